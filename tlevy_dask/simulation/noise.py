"""The first stage of the pipeline: the noise of a block of steps.

A `NoiseSource` is given ranges of paths and of steps, and returns their `Noise`. `SamplerNoise`
calls samplers with the counter-based stream of a seed, so the noise of path i at step j does not
depend on the block in which it is drawn. `plan` chooses the samplers. Two more sources live beside
their users: Sobol and tilted points in `montecarlo.point_noise`, and large jumps in
`decomposition`.

The mesh is the run's times. ``mesh.lengths`` holds its distinct step lengths, and ``mesh.groups``
each step's index among them, or None if there is one length. A sampler's ``fill`` writes increments
into its first argument, adds the draws that rejection sampling made (the proposals) to its second,
and returns the `Noise.excesses`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.samplers.fixed_step import FixedStepSampler
from tlevy_dask.samplers.sampler import Costs, Sampler
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation.time.mesh import Mesh
from tlevy_dask.simulation.time.step_lengths import members_of_groups

# Names the child stream from which random starts are drawn. No sampler uses so large a label.
_INITIAL_VALUES_LABEL = 2**41


class Noise(NamedTuple):
    """The random part of a block of steps, in float64."""

    #: Paths by steps (by components), in a new C-ordered array. For a Lévy process, the increments.
    innovations: Floats
    #: How many proposals each path took under rejection sampling.
    proposals: Ints
    #: How far the continuous path goes beyond the farther end of each step; None stands for 0.
    excesses: Floats | None = None
    #: The likelihood ratio of each path under importance sampling; None stands for 1.
    weights: Floats | None = None
    #: In a pilot run of importance sampling, the density of each path under each proposal law.
    proposal_densities: Floats | None = None


class NoiseSource(ABC):
    """Draws the noise of any block, as a pure function of its paths and its steps."""

    @abstractmethod
    def draw(self, paths: range, steps: range) -> Noise:
        """Return the noise of a block. ``steps`` may be empty."""

    def draw_initial_values(self, paths: range) -> Floats:
        """Return the value at time 0 of each path, for a transition whose start is random."""
        raise NotImplementedError("This source was made for paths with a fixed start.")


@dataclass(frozen=True, eq=False)
class SamplerNoise(NoiseSource):
    """Noise from samplers that a store can hold.

    Either one sampler serves the whole mesh, or ``samplers[k]`` draws the steps whose length is
    ``mesh.lengths[k]``.
    """

    samplers: tuple[Sampler, ...]
    mesh: Mesh
    stream: Stream
    initial_sampler: Sampler | None = None  # of the value at time 0, if that is random

    @property
    def all_samplers(self) -> tuple[Sampler, ...]:
        """The samplers of the steps, and then that of the initial value, if there is one."""
        return (*self.samplers, self.initial_sampler) if self.initial_sampler else self.samplers

    @property
    def shares_one_sampler(self) -> bool:
        """Whether steps of different lengths are all drawn by one sampler."""
        return len(self.samplers) < len(self.mesh.lengths)

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Tell whether samplers from a store suit the mesh, and values of this ``shape``.

        There must be one sampler for each step length if all are made for a fixed length, and
        otherwise one in all.
        """
        all_fixed = all(isinstance(sampler, FixedStepSampler) for sampler in self.samplers)
        count = len(self.mesh.lengths) if all_fixed else 1
        return [sampler.shape for sampler in self.samplers] == [shape] * count

    def costs(self) -> Costs:
        """Return the method, and the proposals, that a step of each of ``mesh.lengths`` takes."""
        if len(self.samplers) == 1:
            return self.samplers[0].costs(self.mesh.lengths)
        pairs = zip(self.samplers, self.mesh.lengths[:, None], strict=True)
        rows = [sampler.costs(length) for sampler, length in pairs]
        methods, acceptances, proposals = map(np.array, zip(*rows, strict=True))
        return Costs(methods, acceptances, proposals)

    def draw(self, paths: range, steps: range) -> Noise:
        shape = self.samplers[0].shape
        if self.mesh.groups is None:  # a view, since a copy would slow down one long path
            lengths = np.broadcast_to(self.mesh.lengths, len(steps))
        else:
            lengths = self.mesh.lengths_of(steps)
        out, proposals = np.empty((len(paths), len(steps), *shape)), np.zeros(len(paths), np.int64)
        if len(self.samplers) == 1 or self.mesh.groups is None:
            excesses = self.samplers[0].fill(
                out, proposals, self.stream, paths.start, steps.start, lengths
            )
            return Noise(out, proposals, excesses)
        # A sampler fills only a contiguous array, so the steps of each length are drawn apart.
        for group, members in members_of_groups(self.mesh.groups[steps.start : steps.stop]):
            part = np.empty((len(paths), len(members), *shape))
            self.samplers[group].fill(
                part, proposals, self.stream, paths.start, members + steps.start, lengths[members]
            )
            out[:, members] = part
        return Noise(out, proposals)

    def draw_initial_values(self, paths: range) -> Floats:
        assert self.initial_sampler is not None
        out, proposals = np.empty((len(paths), 1)), np.zeros(len(paths), np.int64)
        stream = self.stream.child(_INITIAL_VALUES_LABEL)
        # The initial value is drawn as step 0, of length 1, of the process that has its law.
        self.initial_sampler.fill(out, proposals, stream, paths.start, 0, np.ones(1))
        return out[:, 0]
