"""Increments of an exponentially tempered stable subordinator, by rejection sampling.

The law is the exponential (Esscher) tilt of a positive stable law. So a stable proposal y is
accepted with the probability ``exp(-lam y)``, and the sampler is exact and needs no table. A long
step is cut into equal *pieces*, with one accepted proposal for each, as `subdivision` explains.
A piece takes ``exp(eta_t)`` proposals on average.
"""

from dataclasses import dataclass, field

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.acceptance import TiltTest
from tlevy_dask.samplers import fixed_step, step_range
from tlevy_dask.samplers.fixed_step import FixedStepRequest
from tlevy_dask.samplers.stable import StableRange, StableSampler
from tlevy_dask.samplers.step_range import RangeRequest, lane_parameters
from tlevy_dask.samplers.subdivision import SubdividedRange, SubdividedSampler


@dataclass(frozen=True)
class TiltedSampler(SubdividedSampler):
    """Sums ``pieces`` accepted proposals from the positive stable law of this alpha and scale."""

    alpha: float
    scale: float
    lam: float
    pieces: int
    eta_t: float
    proposal: StableSampler = field(init=False, repr=False)

    def __post_init__(self) -> None:
        proposal = StableSampler(
            _checks.within("alpha", self.alpha, 0, 1), beta=1, scale=self.scale, location=0
        )
        lam = _checks.non_negative("lam", self.lam)
        self._set_fields(alpha=proposal.alpha, scale=proposal.scale, lam=lam, proposal=proposal)
        self._check_pieces()

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        constants = TiltTest(self.proposal.constants, self.lam)
        fixed_step.fill_by_rejection(
            constants, out, request, self.expected_proposals, pieces=self.pieces
        )


@dataclass(frozen=True, eq=False)
class TiltedRange(SubdividedRange):
    """Sums accepted proposals from the stable subordinator ``proposal``, for any step length."""

    proposal: StableRange
    lam: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.proposal, StableRange):
            raise TypeError("proposal must be a StableRange.")
        self._set_fields(lam=_checks.non_negative("lam", self.lam))

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        pieces, piece_lengths, max_proposals = self._subdivide(request.lengths)
        constants = TiltTest(self.proposal.constants(lane_parameters()), self.lam)
        # The centres are not used, because the proposal has neither a drift nor a location.
        table, _ = self.proposal.parameters(piece_lengths)
        step_range.fill_by_rejection(constants, table, out, request, max_proposals, pieces=pieces)
