"""Steps of every length in a range."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.quantiles import require
from tlevy_dask.densities.ranges.acceptance import acceptance_surface
from tlevy_dask.densities.ranges.quantiles import quantile_surface
from tlevy_dask.processes.stable_scale import scale_per_intensity, stable_scale
from tlevy_dask.processes.steps import (
    WAY_OUT,
    DensityAt,
    Ratio,
    StableLaw,
    Steps,
    cheapest_pieces,
    tilted_eta,
)
from tlevy_dask.samplers.decayed import DecayedDriftRange
from tlevy_dask.samplers.ranges.composite import LinearRange, NormalMixtureRange, SphericalRange
from tlevy_dask.samplers.ranges.direct import (
    GammaRange,
    InverseGaussianRange,
    NormalRange,
    StableRange,
)
from tlevy_dask.samplers.ranges.jumps import JumpsRange
from tlevy_dask.samplers.ranges.quantile import QuantileRange
from tlevy_dask.samplers.ranges.rejection import LONGEST_PIECE, RejectionRange, TiltedRange
from tlevy_dask.samplers.stable import StableSampler


class Divided(Exception):
    """A choice of sampler falls one way on the span ``short``, and the other way on ``long``."""

    def __init__(self, short: "Span", long: "Span") -> None:
        self.short, self.long = short, long


@dataclass(frozen=True)
class Span(Steps):
    """Steps of any length from ``shortest`` to ``longest``."""

    shortest: float
    longest: float
    free: bool = False
    faint = 1e-16  # a range takes dozens of tables, whose far tails would be most of the work

    def satisfy(self, test: Callable[[float], bool]) -> bool:
        """Raises `Divided`, at the very float, if the answer is not the same for all lengths."""
        low, high = self.shortest, self.longest
        if (answer := test(low)) == test(high):
            return answer
        while (after := math.nextafter(low, high)) < high:
            middle = math.sqrt(low * high) if high > 2 * low else max((low + high) / 2, after)
            low, high = (middle, high) if test(middle) == answer else (low, middle)
        raise Divided(replace(self, longest=low), replace(self, shortest=high))

    def normal(self, drift: float, variance: float) -> NormalRange:
        return NormalRange(drift, variance)

    def gamma(self, c: float, rate: float) -> GammaRange:
        return GammaRange(c, rate)

    def inverse_gaussian(self, delta: float, gamma: float) -> InverseGaussianRange:
        return InverseGaussianRange(delta, gamma)

    def stable(self, law: StableLaw) -> StableRange:
        sampler = law.scaling(self.longest, 0.0)
        return replace(sampler, standard=replace(sampler.standard, location=0.0))

    def tilted(self, alpha: float, c: float, lam: float) -> TiltedRange:
        pieces, _ = self._pieces(eta := tilted_eta(alpha, c, lam))
        for t in (pieces.shortest, pieces.longest):
            stable_scale(alpha, c * t)  # which must be within floats
        log_scale = math.log(c * scale_per_intensity(alpha)) / alpha
        return TiltedRange(eta, StableRange(StableSampler(alpha, 1, 1, 0), log_scale, 0.0), lam)

    def quantiles(self, density: DensityAt, tol: float, anchor: float = 1.0) -> QuantileRange:
        return QuantileRange(quantile_surface(density, (self.shortest, self.longest), tol, anchor))

    def _pieces(self, eta: float) -> tuple["Span", int]:
        """The lengths of the pieces that Algorithm 1 cuts these steps into, and the most in one."""
        if (most := cheapest_pieces(eta * self.longest)) == 1:
            return self, 1
        longest = LONGEST_PIECE / eta
        return replace(self, shortest=min(self.shortest, longest / 2), longest=longest), most

    def rejection(self, ratio: Ratio, original: StableLaw | None, tol: float) -> RejectionRange:
        pieces, most = self._pieces(ratio.eta)
        if original:
            t = pieces.longest
            return self._tested(ratio, original.scaling(t, ratio.original(t).location), 0.0, tol)
        proposals = most * math.exp(ratio.eta * pieces.longest)
        proposal = pieces.quantiles(ratio.original, tol / proposals / 2, _anchor(ratio.eta))
        return self._tested(ratio, proposal, proposals * proposal.tv_error, tol)

    def radial_rejection(
        self, ratio: Ratio, original: Callable[[Steps], Any], tol: float
    ) -> RejectionRange:
        return self._tested(ratio, original(self._pieces(ratio.eta)[0]), 0.0, tol)

    def _tested(self, ratio: Ratio, proposal: Any, error: float, tol: float) -> RejectionRange:
        """Algorithm 1, with proposals that add this ``error`` to an increment."""
        (pieces, most), anchor = self._pieces(ratio.eta), _anchor(ratio.eta)
        ends, share = (pieces.shortest, pieces.longest), tol / 2 if error else tol

        def uses(t: float) -> int:
            return most if t >= anchor / 2 else 1

        surface = acceptance_surface(*ratio, uses, ends, share, anchor)
        require(error + surface.error, tol, WAY_OUT)
        return RejectionRange(ratio.eta, proposal, surface, error + surface.error)

    def jumps(self, jumps: JumpsRange) -> JumpsRange:
        return jumps

    def with_decayed_drift(self, quantiles: Any, drift: float, rate: float) -> DecayedDriftRange:
        return DecayedDriftRange(quantiles, drift, rate)

    def linear(self, parts: Sequence[Any], loadings: Floats, drift: Any) -> LinearRange:
        return LinearRange(tuple(parts), loadings, np.asarray(drift))

    def normal_mixture(self, clock: Any, skew: Any, root: Any, drift: Any) -> NormalMixtureRange:
        return NormalMixtureRange(clock, skew, root, drift)

    def spherical(self, radius: Any, dim: int) -> SphericalRange:
        return SphericalRange(radius, dim)


def _anchor(eta: float) -> float:
    """No piece is longer than this, so a panel ends there."""
    return LONGEST_PIECE / eta if eta else 1.0
