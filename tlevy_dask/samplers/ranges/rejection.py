"""Algorithm 1 for steps of any length, each cut into its own number of pieces."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.acceptance import TiltTest
from tlevy_dask.kernels.batch import LANES
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.kernels.radial_rejection import Mixture, Radii
from tlevy_dask.kernels.ranges.acceptance import SurfaceTest
from tlevy_dask.kernels.ranges.powers import logs_of
from tlevy_dask.kernels.ranges.surface import Sheets, place
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.blocks import MAX_PROPOSALS
from tlevy_dask.samplers.ranges.base import (
    METHODS,
    Cells,
    Costs,
    RangeSampler,
    fill_by_rejection,
    own_rows,
)
from tlevy_dask.samplers.ranges.composite import NormalMixtureRange
from tlevy_dask.samplers.ranges.direct import Proposing, StableRange
from tlevy_dask.samplers.ranges.sheets import check_surface, rows_of, sheets_of
from tlevy_dask.samplers.stream import Stream

LONGEST_PIECE = 1.3862943611198906  # its eta t: at log 4, two pieces cost as much as one
_RATIO_ROWS = 4
_SLACK = 0.03  # under the ratio at the centre; so much more is looked up, and a floor reaches far
_ROUNDING = 2.0**-40  # far above what rounding can do to a polynomial's value


@dataclass(frozen=True, eq=False)
class _InPieces(RangeSampler):
    """Rejection of jumps at the rate ``eta``, in as many pieces as take the fewest proposals."""

    eta: float

    def __post_init__(self) -> None:
        self._settle(eta=_checks.non_negative("eta", self.eta))

    def _cut(self, lengths: Floats) -> tuple[Ints, Floats, float]:
        """The number of pieces of each step, their length, and a bound on the mean proposals."""
        eta_t = self.eta * lengths
        expected = math.e * (float(eta_t.max()) + 1)
        if expected > MAX_PROPOSALS:
            raise ValueError(f"A step may take {MAX_PROPOSALS} proposals, but not {expected:.3g}.")
        if eta_t.max() <= LONGEST_PIECE:
            return np.ones(len(lengths), np.int64), lengths, expected
        fewer = np.maximum(np.floor(eta_t), 1)
        pieces = fewer + (eta_t > fewer * (fewer + 1) * logs_of(1 + 1 / fewer))
        return pieces.astype(np.int64), lengths / pieces, expected

    def costs(self, lengths: Floats) -> Costs:
        pieces, steps, _ = self._cut(lengths)
        return Costs(METHODS.index("rejection"), pieces, pieces * np.exp(self.eta * steps))


@dataclass(frozen=True, eq=False)
class TiltedRange(_InPieces):
    """Sums of proposals y from a stable subordinator that are accepted with ``exp(-lam y)``."""

    proposal: StableRange
    lam: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.proposal, StableRange):
            raise TypeError("proposal must be a StableRange.")
        self._settle(lam=_checks.non_negative("lam", self.lam))

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        pieces, steps, expected = self._cut(cells.lengths)
        constants = TiltTest(self.proposal.constants(own_rows()), self.lam)
        table, _ = self.proposal.table(steps)
        fill_by_rejection(constants, table, out, stream, cells, pieces, expected)


@dataclass(frozen=True, eq=False)
class RejectionRange(_InPieces):
    """Sums of proposals, each accepted with the ratio at their offset, or in R^d their length."""

    proposal: Proposing | NormalMixtureRange
    acceptance: Surface
    grid_error: float  # of a whole increment, at the worst

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self._source, Proposing):
            raise TypeError(
                "proposal must be a StableRange or a QuantileRange, or a mixture over one."
            )
        check_surface("acceptance", self.acceptance)
        self._settle(grid_error=_checks.non_negative("grid_error", self.grid_error))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.proposal.shape

    @property
    def tv_error(self) -> float:
        return self.grid_error

    @property
    def _source(self) -> Any:
        return self.proposal.subordinator if self.shape else self.proposal  # type: ignore[union-attr]

    @cached_property
    def _tables(self) -> tuple[Sheets, Floats]:
        return sheets_of(self.acceptance), _floors(self.acceptance)

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        pieces, steps, expected = self._cut(cells.lengths)
        (sheets, floors), own = self._tables, own_rows()
        rows, centres = self._source.table(steps)
        table = *rows_of(place, sheets, steps)[:_RATIO_ROWS], *rows
        proposal, vectors = self._source.constants(own[_RATIO_ROWS:]), None
        if isinstance(self.proposal, NormalMixtureRange):  # centred, as an isotropic law is
            weights = self.proposal.weights
            keys = np.array([stream.child(k).key for k in range(weights.shape[1])], np.int64)
            mixture = Mixture(proposal, NormalConstants(), weights, np.zeros(self.shape), keys)
            proposal = Radii(mixture, vectors := np.empty((len(weights) + 1, LANES)))
        constants = SurfaceTest(proposal, sheets, floors, own[-2:], *own[:_RATIO_ROWS])
        fill_by_rejection(
            constants, table, out, stream, cells, pieces, expected, pieces * centres, vectors
        )


def _floors(surface: Surface) -> Floats:
    """For each sheet: a v, and a bound under the ratio up to it. They cannot change a decision."""
    first, size = surface.coefficients[:, 0, 0], abs(surface.coefficients).sum(axis=(1, 2))
    stops = np.cumsum(surface.counts).astype(int)[:-1]
    bounds = np.split(first + abs(first) - size * (1 + _ROUNDING), stops)
    floors = []
    for bound, ends in zip(bounds, np.split(surface.pieces[:, 1], stops), strict=True):
        last = np.logical_and.accumulate(bound >= bound[0] - _SLACK).sum() - 1
        floors += [ends[last], bound[: last + 1].min()]
    return np.array(floors)
