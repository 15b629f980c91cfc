"""The base classes of the rejection samplers, which divide a long step into equal pieces.

Tempering removes jumps from an original process at a total rate eta. Rejection sampling draws the
tempered increment over a time t from proposals of the original increment, and takes ``exp(eta t)``
proposals on average. A step that is drawn as the sum of n independent pieces of length t / n takes
``n exp(eta t / n)`` proposals, which for the best n grows only linearly in t.

The samplers of `rejection` and `tilted` derive from these classes, which hold the number of pieces
and report the cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.portable import portable_log
from tlevy_dask.samplers.attempts import MAX_PROPOSALS
from tlevy_dask.samplers.fixed_step import FixedStepSampler
from tlevy_dask.samplers.sampler import DRAW_METHODS, Costs
from tlevy_dask.samplers.step_range import RangeSampler

# The largest eta t of a piece. It is log 4, at which two pieces cost as much as one.
MAX_PIECE_ETA_T = 1.3862943611198906


class SubdividedSampler(FixedStepSampler):
    """Draws an increment as the sum of ``pieces`` accepted proposals.

    ``eta_t`` is eta times the length of one piece. Each subclass declares both as its own fields.
    """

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

    def _check_pieces(self) -> None:
        """Check ``pieces`` and ``eta_t``, and refuse more proposals than a kernel can count."""
        pieces = _checks.count("pieces", self.pieces)
        eta_t = _checks.non_negative("eta_t", self.eta_t)
        if math.log(pieces) + eta_t > math.log(MAX_PROPOSALS):
            raise ValueError(
                f"pieces * exp(eta_t) must be at most {MAX_PROPOSALS}, but pieces={pieces} and "
                f'eta_t={eta_t:g}. Use method="inversion", or shorter steps.'
            )
        self._set_fields(pieces=pieces, eta_t=eta_t)


@dataclass(frozen=True, eq=False)
class SubdividedRange(RangeSampler):
    """Draws each step in the number of pieces that takes the fewest proposals for its length."""

    eta: float

    def __post_init__(self) -> None:
        self._set_fields(eta=_checks.non_negative("eta", self.eta))

    def costs(self, lengths: Floats) -> Costs:
        pieces, piece_lengths, _ = self._subdivide(lengths)
        proposals = pieces * np.exp(self.eta * piece_lengths)
        return Costs(DRAW_METHODS.index("rejection"), pieces, proposals)

    def _subdivide(self, lengths: Floats) -> tuple[Ints, Floats, float]:
        """Choose the number of pieces n that minimises ``n exp(eta t / n)`` for each length t.

        Over the real numbers the minimum is at ``n = eta t``, so the best whole number is its
        floor n, taken as at least 1, or else n + 1. The latter is cheaper exactly if
        ``eta t > n (n + 1) log(1 + 1 / n)``. `portable_log` has the same bits on every machine.

        Returns the numbers of pieces, the lengths of the pieces, and a bound on the mean number of
        proposals for any one of the steps. The bound is ``e (eta t + 1)``, which holds already for
        ``n = ceil(eta t)``. Raises ValueError if it is more than a kernel can count.
        """
        eta_t = self.eta * lengths
        max_proposals = math.e * (float(eta_t.max()) + 1)
        if max_proposals > MAX_PROPOSALS:
            raise ValueError(
                f"A step may take {MAX_PROPOSALS} proposals, but not {max_proposals:.3g}."
            )
        if eta_t.max() <= MAX_PIECE_ETA_T:
            return np.ones(len(lengths), np.int64), lengths, max_proposals
        n = np.maximum(np.floor(eta_t), 1)
        pieces = n + (eta_t > n * (n + 1) * portable_log(1 + 1 / n))
        return pieces.astype(np.int64), lengths / pieces, max_proposals
