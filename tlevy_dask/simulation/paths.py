"""Join noise and a transition into blocks of paths. Every kind of run makes its paths here.

A `PathGenerator` is given ranges of paths and of columns, and returns a `PathBlock`. The block
holds the noise and all that its transition needs. The values are left for an output to compute,
because a later block of a split path does not yet know where its paths start, and because the
increments of a Lévy process need no values at all.

A column is one time of the mesh, and a step ends at each time after 0. The noise is the random part
of each step (its innovation), and the transition is the rule that turns it into values: a running
sum, or mean reversion.
"""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask._version import __version__
from tlevy_dask.simulation.layout import EXTREMES, Layout
from tlevy_dask.simulation.noise import Noise, NoiseSource
from tlevy_dask.simulation.transitions import Transition


class PathBlock(NamedTuple):
    """A block of paths by columns, whose ``noise`` has an entry for every column.

    It is a tuple so that Dask can measure its size.
    """

    paths: range
    noise: Noise
    transition: Transition
    coefficients: Floats  # what the transition needs for each column, such as a decay factor
    #: The values before the first column; None stands for 0. In a block that does not begin its
    #: paths they are None, until a caller that knows them uses `starting_at`.
    starts: Floats | None

    def starting_at(self, starts: Floats) -> "PathBlock":
        """Return the same block, for paths that enter it at these values."""
        return self._replace(starts=starts)

    def write_values(self, out: np.ndarray) -> None:
        """Write the values into ``out``, which may be the array of innovations itself."""
        innovations = self.noise.innovations
        self.transition.write_values(innovations, self.coefficients, self._copy_of_starts(), out)

    def write_increments(self, out: np.ndarray) -> None:
        """Write the change over each step into ``out``, as `write_values` does the values."""
        innovations, starts = self.noise.innovations, self._copy_of_starts()
        self.transition.write_increments(innovations, self.coefficients, starts, out)

    def _copy_of_starts(self) -> Floats:
        """Return the starts as a new array, since a transition may overwrite it."""
        if self.starts is None:
            return np.zeros((len(self.paths), *self.noise.innovations.shape[2:]))
        return np.array(self.starts)


@dataclass(frozen=True, eq=False)
class PathGenerator:
    """Draws any block of a layout. Workers get it once, and call `draw` for each block."""

    layout: Layout
    source: NoiseSource
    transition: Transition
    client_version: str = field(default=__version__, kw_only=True)

    def draw(self, paths: range, columns: range) -> PathBlock:
        """Return the block of these paths and columns."""
        self.check_version()
        mesh = self.layout.mesh
        steps = mesh.steps_of(columns)
        noise = self.source.draw(paths, steps)
        if len(steps) < len(columns):
            noise = _with_column_at_time_0(noise)
        starts = self._initial_values(paths) if columns.start == 0 else None
        coefficients = self.transition.coefficients(mesh, columns)
        return PathBlock(paths, noise, self.transition, coefficients, starts)

    def check_version(self) -> None:
        """Refuse to work for a client with another release, whose numbers might differ."""
        if self.client_version != __version__:
            raise RuntimeError(
                f"A worker ({sys.executable}) has tlevy_dask {__version__}, but the client has "
                f"{self.client_version}. Install the same version on every machine."
            )

    def _initial_values(self, paths: range) -> Floats | None:
        """Return the value of each path at time 0, or None if all are 0."""
        start = self.transition.start
        if start is None:  # each path draws its own
            return self.source.draw_initial_values(paths)
        return np.full(len(paths), start) if start else None


def needs_starts(variable: str, transition: Transition) -> bool:
    """Tell whether a block of a variable depends on the values at which its paths enter it."""
    if variable == "increment":
        return not transition.increments_are_noise
    return variable in ("value", *EXTREMES)


def _with_column_at_time_0(noise: Noise) -> Noise:
    """Put a column of zeros first, for a mesh that begins at time 0, where no step ends.

    The ``excesses`` get one too, if the run has extremes. An excess is the distance by which the
    continuous path goes beyond both ends of a step, and at time 0 the extreme is the start itself.
    """

    def padded(array: Floats) -> Floats:
        return np.concatenate([np.zeros((len(array), 1, *array.shape[2:])), array], axis=1)

    excesses = None if noise.excesses is None else padded(noise.excesses)
    return noise._replace(innovations=padded(noise.innovations), excesses=excesses)
