"""Algorithm 1: proposals from the original law, accepted with the ratio of the two densities."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.acceptance import GridTest, TiltTest
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.arrays import check_grid
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import MAX_PROPOSALS, checked_block, fill_by_rejection
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.squeeze import squeeze
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.stream import Stream


class PiecewiseRejection(Sampler):
    """An increment as the sum of ``pieces`` accepted proposals, each with its own ``eta_t``."""

    pieces: int
    eta_t: float

    @property
    def method(self) -> str:
        return "rejection"

    @property
    def acceptances(self) -> int:
        return self.pieces

    @property
    def expected_proposals(self) -> float:
        return self.pieces * math.exp(self.eta_t)

    def _check_cost(self) -> None:
        pieces = _checks.count("pieces", self.pieces)
        eta_t = _checks.non_negative("eta_t", self.eta_t)
        if math.log(pieces) + eta_t > math.log(MAX_PROPOSALS):
            raise ValueError(
                f"pieces * exp(eta_t) must be at most {MAX_PROPOSALS}, but pieces={pieces} and "
                f'eta_t={eta_t:g}. Use method="inversion", or shorter steps.'
            )
        self._settle(pieces=pieces, eta_t=eta_t)


@dataclass(frozen=True, eq=False)
class RejectionSampler(PiecewiseRejection):
    """``location`` plus the sum of proposals y that are accepted with ``acceptance(y)``."""

    proposal: StableSampler | QuantileSampler
    acceptance: Grid
    location: float
    pieces: int
    eta_t: float
    grid_error: float  # of the whole increment

    def __post_init__(self) -> None:
        if not isinstance(self.proposal, StableSampler | QuantileSampler):
            raise TypeError(
                "proposal must be a StableSampler or a QuantileSampler, "
                f"but it is a {type(self.proposal).__name__}."
            )
        check_grid("acceptance", self.acceptance)
        self._check_cost()
        self._settle(
            location=_checks.real("location", self.location),
            grid_error=_checks.non_negative("grid_error", self.grid_error),
        )

    @property
    def tv_error(self) -> float:
        return self.grid_error

    @cached_property
    def constants(self) -> GridTest:
        """The constants and tables that kernels read."""
        return GridTest(self.proposal.constants, squeeze(self.acceptance, *self.proposal.bulk))

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block((), out, proposals, stream, first_path, steps)
        expected = self.expected_proposals
        fill_by_rejection(
            self.constants, out, proposals, block, expected, self.pieces, self.location
        )


@dataclass(frozen=True)
class TiltedSampler(PiecewiseRejection):
    """The sum of positive stable proposals y that are accepted with ``exp(-lam y)``."""

    alpha: float
    scale: float
    lam: float
    pieces: int
    eta_t: float
    proposal: StableSampler = field(init=False, repr=False)

    def __post_init__(self) -> None:
        proposal = StableSampler(_checks.within("alpha", self.alpha, 0, 1), 1, self.scale, 0)
        lam = _checks.non_negative("lam", self.lam)
        self._settle(alpha=proposal.alpha, scale=proposal.scale, lam=lam, proposal=proposal)
        self._check_cost()

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block((), out, proposals, stream, first_path, steps)
        constants = TiltTest(self.proposal.constants, self.lam)
        fill_by_rejection(constants, out, proposals, block, self.expected_proposals, self.pieces)
