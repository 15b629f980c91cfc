"""Bridge constructions of Brownian motion and of the gamma process.

The first coordinate of a point gives the end of the path. The second gives the value at the middle
step, conditionally on the end, and each further coordinate bisects another stretch of steps. So the
early Sobol dimensions, which are the most even, decide the overall shape of the path. `processes`
uses a bridge for these two processes, whose conditional laws have closed forms.

`invert_grid` replaces coordinates by their quantiles in a table, the *quantile grid*.
``bridge_cost`` is the time that the bridge adds to one step, in units of one such look-up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.qmc.bridges import brownian_bridge, gamma_bridge
from tlevy_dask.samplers.qmc.inversion import invert_grid
from tlevy_dask.samplers.qmc.sampler import QmcRequest, QmcSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.sampler import Sampler


def bisections(n_steps: int) -> Ints:
    """Return the order in which a bridge bisects ``n_steps`` steps, breadth first.

    The result has three rows and ``n_steps - 1`` columns. Column k holds ``(start, middle, end)``:
    bisection k divides the steps ``start <= j < end`` just before the step ``middle``.
    """
    levels = [np.empty((3, 0), np.int64)]
    starts, ends = np.array([0]), np.array([n_steps])
    while (divisible := ends - starts > 1).any():
        starts, ends = starts[divisible], ends[divisible]
        middles = (starts + ends) // 2
        levels.append(np.stack([starts, middles, ends]))
        # Each stretch is replaced by its left half, followed by its right half.
        starts = np.column_stack([starts, middles]).ravel()
        ends = np.column_stack([middles, ends]).ravel()
    return np.hstack(levels)


@dataclass(frozen=True, eq=False)
class QmcBridge(QmcSampler):
    """Builds a path of ``n_steps`` steps from its total, by repeated bisection."""

    n_steps: int

    @cached_property
    def _starts_and_middles(self) -> tuple[Ints, Ints]:
        """The first two rows of `bisections`, which are all that the kernels need."""
        starts, middles, _ = bisections(self.n_steps)
        return starts, middles

    def _fill_coordinates(self, out: Floats, request: QmcRequest) -> None:
        """Fill ``out``, paths by steps, with the next unused coordinates of each path's point.

        Raises ValueError unless ``out`` has as many steps as the bridge.
        """
        if out.shape[1] != self.n_steps:
            raise ValueError(f"The bridge has {self.n_steps} steps, but out has {out.shape[1]}.")
        request.fill_coordinates(out)


@dataclass(frozen=True, eq=False)
class QmcBrownianBridge(QmcBridge):
    """Standard Brownian motion, from the quantile grid of a ``standard`` normal."""

    standard: QuantileSampler

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.standard,) * self.n_steps  # the errors of all coordinates can reach one step

    @property
    def bridge_cost(self) -> float:
        return float(self.n_steps > 1)

    def sample_into(self, out: Floats, request: QmcRequest) -> None:
        self.sample_over(out, np.array([request.lengths]), request)

    def sample_over(self, out: Floats, times: Floats, request: QmcRequest) -> None:
        """Write the increments over ``times``, which has one row, or a row for each path."""
        self._fill_coordinates(out, request)
        invert_grid(self.standard, out)
        brownian_bridge(out, times, *self._starts_and_middles)


@dataclass(frozen=True, eq=False)
class QmcGammaBridge(QmcBridge):
    """A gamma process, in which the first half of a stretch takes a beta-distributed share B.

    ``grids[0]`` is the quantile grid of the total, and ``grids[k + 1]`` is the quantile grid of
    ``log(B / (1 - B))`` for bisection k.
    """

    grids: tuple[QuantileSampler, ...]

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return self.grids

    @property
    def bridge_cost(self) -> float:
        return 2

    def sample_into(self, out: Floats, request: QmcRequest) -> None:
        self._fill_coordinates(out, request)
        draws = out.T.copy()  # a contiguous row for each grid
        for grid, row in zip(self.grids, draws, strict=True):
            invert_grid(grid, row)
        gamma_bridge(draws, *self._starts_and_middles, out, thread_batch())
