"""Samplers for steps of any length in a range.

`StepRange` makes a `RangeSampler`, which takes the length of each step as a number. Where a sampler
of one length has a grid, this one has a surface: grids at some lengths, and checked interpolation
between them. The candidates in ``choice/`` call it. `Steps` says what each method draws.

"Algorithm 1" is the rejection sampler of Grabchak, arXiv:1806.00671. It proposes from the original,
untempered process, and takes ``exp(eta t)`` proposals on average, where eta is the rate of the
removed jumps. A long step is therefore drawn as a sum of equal *pieces*, whose number
`cheapest_pieces` gives. The lengths of a surface are divided into panels, whose ends are ``anchor``
times the powers of a fixed ratio. So the draws for a length do not depend on the range.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.grids.acceptance_surface import acceptance_surface
from tlevy_dask.densities.grids.quantile_surface import quantile_surface
from tlevy_dask.densities.grids.quantiles import check_tolerance
from tlevy_dask.processes.stable_scale import scale_per_intensity, stable_scale
from tlevy_dask.processes.steps.base import (
    SUGGEST_INVERSION,
    Coefficient,
    DensityAt,
    LengthTest,
    RejectionDensities,
    SamplerFactory,
    StableLaw,
    Steps,
    cheapest_pieces,
    tilted_eta,
)
from tlevy_dask.samplers.decayed_drift import DecayedDriftRange
from tlevy_dask.samplers.gamma import GammaRange
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianRange
from tlevy_dask.samplers.jumps import JumpsRange
from tlevy_dask.samplers.linear import LinearRange
from tlevy_dask.samplers.mixture import NormalMixtureRange
from tlevy_dask.samplers.normal import NormalRange
from tlevy_dask.samplers.quantile import QuantileRange
from tlevy_dask.samplers.rejection import RejectionRange
from tlevy_dask.samplers.spherical import SphericalRange
from tlevy_dask.samplers.split import SplitRange
from tlevy_dask.samplers.stable import StableRange, StableSampler
from tlevy_dask.samplers.step_range import RangeSampler
from tlevy_dask.samplers.subdivision import MAX_PIECE_ETA_T
from tlevy_dask.samplers.tilted import TiltedRange

# A surface takes dozens of density tables, whose far tails would be most of the work without this.
_SURFACE_TABLE_ABS_TOL = 1e-16


@dataclass(frozen=True)
class StepRange(Steps[RangeSampler]):
    """Steps of any length from ``shortest`` to ``longest``."""

    shortest: float
    longest: float
    law_only: bool = False

    @property
    def table_abs_tol(self) -> float:
        return _SURFACE_TABLE_ABS_TOL

    def split_sampler(
        self, test: LengthTest, choose: Callable[[Steps[RangeSampler]], RangeSampler]
    ) -> RangeSampler | None:
        if test(self.shortest) == test(self.longest):
            return None
        short, long = self.split(test)
        return SplitRange(short.longest, choose(short), choose(long))

    def split(self, test: LengthTest) -> tuple["StepRange", "StepRange"]:
        """Return the two ranges on either side of the length at which ``test`` changes its answer.

        Bisection goes on until the two lengths are adjacent floats, so that every length falls on
        the side where it would fall alone. It halves the log of the length while the bracket is
        wide, and the length itself after that.
        """
        low, high = self.shortest, self.longest
        answer_at_low = test(low)
        while (after_low := math.nextafter(low, high)) < high:
            middle = math.sqrt(low * high) if high > 2 * low else max((low + high) / 2, after_low)
            if test(middle) == answer_at_low:
                low = middle
            else:
                high = middle
        return replace(self, longest=low), replace(self, shortest=high)

    def normal(self, drift: float, variance: float) -> NormalRange:
        return NormalRange(drift, variance)

    def gamma(self, c: float, rate: float) -> GammaRange:
        return GammaRange(c, rate)

    def inverse_gaussian(self, delta: float, gamma: float) -> InverseGaussianRange:
        return InverseGaussianRange(delta, gamma)

    def stable(self, law: StableLaw) -> StableRange:
        sampler = law.range_sampler(self.longest, origin=0.0)
        # The location of ``standard`` serves only the test of rejection, and leaves the law alone.
        return replace(sampler, standard=replace(sampler.standard, location=0.0))

    def tilted(self, alpha: float, c: float, lam: float) -> TiltedRange:
        eta = tilted_eta(alpha, c, lam)
        pieces, _ = self._pieces(eta)
        for t in (pieces.shortest, pieces.longest):
            stable_scale(alpha, c * t)  # raises AccuracyError if the scale is no float
        log_scale = math.log(c * scale_per_intensity(alpha)) / alpha
        standard = StableSampler(alpha, beta=1, scale=1, location=0)
        return TiltedRange(eta, StableRange(standard, log_scale, drift=0.0), lam)

    def inversion(self, density: DensityAt, tol: float, anchor: float = 1.0) -> QuantileRange:
        return QuantileRange(quantile_surface(density, (self.shortest, self.longest), tol, anchor))

    def inversion_with_decayed_drift(
        self, density: DensityAt, tol: float, drift: float, rate: float
    ) -> DecayedDriftRange:
        return DecayedDriftRange(self.inversion(density, tol), drift, rate)

    def rejection(
        self, densities: RejectionDensities, stable: StableLaw | None, tol: float
    ) -> RejectionRange:
        pieces, max_pieces = self._pieces(densities.eta)
        if stable:
            origin = densities.original(pieces.longest).location
            exact = stable.range_sampler(pieces.longest, origin)
            return self._with_acceptance(densities, exact, proposal_error=0.0, tol=tol)
        # The proposals of one increment share half of the tolerance.
        n_proposals = max_pieces * math.exp(densities.eta * pieces.longest)
        anchor = _longest_piece(densities.eta)
        proposal = pieces.inversion(densities.original, tol / n_proposals / 2, anchor)
        return self._with_acceptance(densities, proposal, n_proposals * proposal.tv_error, tol)

    def radial_rejection(
        self, densities: RejectionDensities, proposals: SamplerFactory, tol: float
    ) -> RejectionRange:
        pieces, _ = self._pieces(densities.eta)
        proposal = proposals(pieces)
        assert isinstance(proposal, NormalMixtureRange)
        return self._with_acceptance(densities, proposal, proposal_error=0.0, tol=tol)

    def _pieces(self, eta: float) -> tuple["StepRange", int]:
        """Return the range of the pieces that Algorithm 1 cuts, and the most pieces in one step.

        A step longer than `_longest_piece` is cut into equal pieces, none of which is shorter than
        half of that length. ValueError is raised if the longest step would take too many proposals.
        """
        max_pieces = cheapest_pieces(eta * self.longest)
        if max_pieces == 1:
            return self, 1
        longest = _longest_piece(eta)
        return replace(self, shortest=min(self.shortest, longest / 2), longest=longest), max_pieces

    def _with_acceptance(
        self,
        densities: RejectionDensities,
        proposal: StableRange | QuantileRange | NormalMixtureRange,
        proposal_error: float,
        tol: float,
    ) -> RejectionRange:
        """Complete Algorithm 1 with a surface of acceptance probabilities, and check its error.

        ``proposal_error`` is the total-variation error that the proposals add to one increment. The
        surface gets half of ``tol`` if there is such an error, and else all of it. `AccuracyError`
        is raised if the two errors add up to more than ``tol``.
        """
        pieces, max_pieces = self._pieces(densities.eta)
        anchor = _longest_piece(densities.eta)

        def pieces_per_step(length: float) -> int:
            """How often the error of a piece of this length may add up in one increment.

            A length under half of the longest piece is never cut from a longer step, so it counts
            once.
            """
            return max_pieces if length >= anchor / 2 else 1

        ends = pieces.shortest, pieces.longest
        surface_tol = tol / 2 if proposal_error else tol
        surface = acceptance_surface(*densities, pieces_per_step, ends, surface_tol, anchor)
        error = proposal_error + surface.error
        check_tolerance(error, tol, SUGGEST_INVERSION)
        return RejectionRange(densities.eta, proposal, surface, error)

    def jumps(self, jumps: JumpsRange) -> JumpsRange:
        return jumps

    def linear(
        self, parts: Sequence[RangeSampler], loadings: Floats, drift: Coefficient
    ) -> RangeSampler:
        return LinearRange(tuple(parts), loadings, np.asarray(drift))

    def normal_mixture(
        self, clock: RangeSampler, skew: Coefficient, root: Coefficient, drift: Coefficient
    ) -> RangeSampler:
        return NormalMixtureRange(clock, np.asarray(skew), np.asarray(root), np.asarray(drift))

    def spherical(self, radius: RangeSampler, dim: int) -> RangeSampler:
        return SphericalRange(radius, dim)


def _longest_piece(eta: float) -> float:
    """Return the longest step that Algorithm 1 leaves uncut. A panel of each surface ends there.

    That step has ``eta t = log 4``, at which two pieces cost as many proposals as one. With eta = 0
    no step is cut, and the panels end at 1 as they do by default.
    """
    return MAX_PIECE_ETA_T / eta if eta else 1.0
