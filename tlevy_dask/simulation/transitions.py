"""The second stage of the pipeline: how the noise of each step becomes the values of a path.

The noise of step j is its *innovation* E_j. A Lévy process adds the innovations up,
Y_j = Y_(j-1) + E_j. An Ornstein–Uhlenbeck process first shrinks its value, Y_j = a_j Y_(j-1) + E_j.
`transition_of` picks the rule for a process. Simulation, estimates, storage and statistics then ask
that `Transition`, and never which kind of process they have.

A block is a range of paths by a range of columns, which are the times of the mesh. A recipe is the
JSON of a run's arguments.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.portable import decay_factor
from tlevy_dask.kernels.recursions import accumulate, accumulate_vectors, autoregress
from tlevy_dask.processes import Process, reversion_of
from tlevy_dask.simulation.time.mesh import Mesh


class Transition(ABC):
    """The initial value of a path, and the rule by which a block of innovations advances it.

    A transition is small and immutable, since it travels with every block. A subclass needs only
    `write_values`. The arrays of a block are paths by times (by components).
    """

    #: The value at time 0, or None if each path draws its own from `initial_law`.
    start: float | None = 0.0
    #: Whether the increments of a path are its innovations, and so do not depend on its value.
    increments_are_noise: ClassVar[bool] = False
    #: Whether a step is Y_j = a_j Y_(j-1) + E_j with a known a_j. The blocks of a long path can
    #: then be drawn in parallel and joined afterwards. Any other path is kept whole, in one block.
    is_affine: ClassVar[bool] = False

    @property
    def recipe(self) -> dict[str, Any]:
        """The entries of a run's recipe from which `transition_from_recipe` makes this again."""
        return {}

    def initial_law(self, process: Process) -> Process | None:
        """Return a process whose law at time 1 is that of a random start; None for a fixed one."""
        return None

    def coefficients(self, mesh: Mesh, columns: range) -> Floats:
        """Return what `write_values` must know about each of some columns of the mesh."""
        return np.empty(0)

    @abstractmethod
    def write_values(
        self, innovations: Floats, coefficients: Floats, starts: Floats, out: np.ndarray
    ) -> None:
        """Write into ``out`` the values of paths that enter the block at ``starts``.

        ``out`` is float32 or float64, and may be ``innovations`` itself. The arithmetic is done in
        float64, and ``starts`` may be overwritten. A column at time 0 has the innovation 0. Once a
        value is not finite no later one may be, since callers may check only the last column.
        """

    def write_increments(
        self, innovations: Floats, coefficients: Floats, starts: Floats, out: np.ndarray
    ) -> None:
        """As `write_values`, for the change of each path over each step."""
        values = np.empty(innovations.shape)
        self.write_values(innovations, coefficients, starts.copy(), values)
        out[...] = np.diff(values, axis=1, prepend=starts[:, None])

    def carry(self, coefficients: Floats) -> float:
        """Return the product of a block's a_j: the share of its start that is left at its end."""
        raise NotImplementedError("Only an affine transition has factors a_j.")

    def decay_exponents(self, lengths: Floats) -> Floats:
        """Return -log a_j for steps of these lengths, so that values can give back their noise."""
        raise NotImplementedError("Only an affine transition has factors a_j.")


@dataclass(frozen=True)
class RunningSum(Transition):
    """A Lévy process: paths start at 0, and each value is the sum of the increments so far."""

    increments_are_noise = True
    is_affine = True

    def write_values(
        self, innovations: Floats, coefficients: Floats, starts: Floats, out: np.ndarray
    ) -> None:
        kernel = accumulate if innovations.ndim == 2 else accumulate_vectors
        totals = np.empty_like(starts)  # the kernel also writes each path's sum, which is not used
        kernel(innovations, starts, totals, out)

    def carry(self, coefficients: Floats) -> float:
        return 1.0

    def decay_exponents(self, lengths: Floats) -> Floats:
        return np.zeros_like(lengths)


@dataclass(frozen=True)
class MeanReversion(Transition):
    """The Ornstein–Uhlenbeck recursion, with a_j = exp(-rate t_j) for a step of length t_j."""

    rate: float
    start: float | None

    is_affine = True

    @property
    def recipe(self) -> dict[str, Any]:
        return {"reversion": {"rate": self.rate, "start": self.start}}

    def initial_law(self, process: Process) -> Process | None:
        reversion = reversion_of(process)
        return reversion.start if reversion and isinstance(reversion.start, Process) else None

    def coefficients(self, mesh: Mesh, columns: range) -> Floats:
        """Return the factor a_j of each column. That of a column at time 0 is 1."""
        steps = mesh.steps_of(columns)
        exponents = np.zeros(len(columns))
        exponents[len(columns) - len(steps) :] = self.decay_exponents(mesh.lengths_of(steps))
        return decay_factor(exponents)

    def write_values(
        self, innovations: Floats, coefficients: Floats, starts: Floats, out: np.ndarray
    ) -> None:
        # The kernel writes (a_j - c) Y + E_j, where c is its third argument.
        autoregress(innovations, coefficients, 0.0, starts, out)

    def write_increments(
        self, innovations: Floats, coefficients: Floats, starts: Floats, out: np.ndarray
    ) -> None:
        # The kernel writes (a_j - 1) Y + E_j, which loses fewer digits than a difference of values.
        autoregress(innovations, coefficients, 1.0, starts, out)

    def carry(self, coefficients: Floats) -> float:
        # cumprod multiplies from left to right, and so rounds alike on every machine.
        with np.errstate(under="ignore"):
            return float(np.cumprod(coefficients)[-1])

    def decay_exponents(self, lengths: Floats) -> Floats:
        return self.rate * lengths


def transition_of(process: Process) -> Transition:
    """Return the transition of a process."""
    reversion = reversion_of(process)
    if reversion is None:
        return RunningSum()
    start = reversion.start if isinstance(reversion.start, float) else None
    return MeanReversion(reversion.rate, start)


def transition_from_recipe(recipe: Mapping[str, Any], shape: tuple[int, ...]) -> Transition:
    """Return the transition that a stored recipe describes, for values of this ``shape``.

    Anybody may have written the recipe, so its entries are checked.
    """
    if "reversion" not in recipe:
        return RunningSum()
    entry = recipe["reversion"]
    if entry.keys() != {"rate", "start"} or shape:
        raise ValueError("only a rate and a start make a one-dimensional process revert")
    if type(entry["rate"]) is not float or entry["rate"] <= 0:
        raise ValueError("its rate of reversion is not a positive number")
    if entry["start"] is not None and type(entry["start"]) is not float:
        raise ValueError("its start is neither a number nor drawn by a sampler")
    return MeanReversion(entry["rate"], entry["start"])
