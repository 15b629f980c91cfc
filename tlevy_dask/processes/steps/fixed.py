"""Samplers for steps of one length.

`FixedStep` turns the parameters of a law for one unit of time into those for a step of length t,
builds any grids that the sampler needs, and checks their total-variation error. The candidates in
``choice/`` call it. `Steps` says what each method draws.

"Algorithm 1" is the rejection sampler of Grabchak, arXiv:1806.00671. It proposes from the original,
untempered process, and takes ``exp(eta t)`` proposals on average, where eta is the rate of the
removed jumps. A long step is therefore drawn as a sum of equal *pieces*, whose number
`cheapest_pieces` gives. A grid is a table of quantiles, or of the probabilities with which
proposals are accepted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tlevy_dask._types import Floats
from tlevy_dask.densities.grids.acceptance import acceptance_grid
from tlevy_dask.densities.grids.quantiles import check_tolerance, quantile_grid
from tlevy_dask.processes.stable_scale import stable_scale
from tlevy_dask.processes.steps.base import (
    SUGGEST_INVERSION,
    Coefficient,
    DensityAt,
    RejectionDensities,
    SamplerFactory,
    StableLaw,
    Steps,
    cheapest_pieces,
    tilted_eta,
)
from tlevy_dask.samplers.fixed_step import FixedStepSampler
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.jumps import JumpsRange, JumpsSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler
from tlevy_dask.samplers.normal import NormalSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import RadialRejectionSampler, RejectionSampler
from tlevy_dask.samplers.spherical import SphericalSampler
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.tilted import TiltedSampler


@dataclass(frozen=True)
class FixedStep(Steps[FixedStepSampler]):
    """Steps of the one length ``t``."""

    t: float

    def __post_init__(self) -> None:
        vars(self).update(shortest=self.t, longest=self.t)

    def normal(self, drift: float, variance: float) -> NormalSampler:
        return NormalSampler(drift * self.t, math.sqrt(variance * self.t))

    def gamma(self, c: float, rate: float) -> GammaSampler:
        return GammaSampler(c * self.t, rate)

    def inverse_gaussian(self, delta: float, gamma: float) -> InverseGaussianSampler:
        level = delta * self.t
        return InverseGaussianSampler(level / gamma, level**2)

    def stable(self, law: StableLaw) -> StableSampler:
        return law.fixed_sampler(self.t, origin=0.0)

    def tilted(self, alpha: float, c: float, lam: float) -> TiltedSampler:
        eta_t = tilted_eta(alpha, c, lam) * self.t
        pieces = cheapest_pieces(eta_t)
        scale = stable_scale(alpha, c * self.t / pieces)
        return TiltedSampler(alpha, scale, lam, pieces, eta_t / pieces)

    def inversion(self, density: DensityAt, tol: float, anchor: float = 1.0) -> QuantileSampler:
        return QuantileSampler(quantile_grid(density(self.t), tol))

    def inversion_with_decayed_drift(
        self, density: DensityAt, tol: float, drift: float, rate: float
    ) -> QuantileSampler:
        grid = quantile_grid(density(self.t), tol)
        location = grid.location + drift * (-math.expm1(-rate * self.t) / rate)
        return QuantileSampler(replace(grid, location=location))

    def rejection(
        self, densities: RejectionDensities, stable: StableLaw | None, tol: float
    ) -> RejectionSampler:
        """Algorithm 1 on the line, as a sum of equal pieces.

        Proposals are drawn as offsets from the origin of the original's density, where a density
        may be singular, and the origins are added at the end. Each piece gets an equal share of
        ``tol``: half of that share goes to the grid of acceptance probabilities, and a quarter to
        the grid of the proposals, of which a piece takes ``exp(eta_t)`` on average.
        """
        pieces = cheapest_pieces(densities.eta * self.t)
        length = self.t / pieces
        eta_t = densities.eta * length
        original = densities.original(length)
        proposal: StableSampler | QuantileSampler
        if stable:
            proposal = stable.fixed_sampler(length, original.origin)
        else:
            grid = quantile_grid(original, tol / pieces / math.exp(eta_t) / 4)
            proposal = QuantileSampler(replace(grid, location=0.0))
        tempered = densities.tempered(length)
        acceptance, acceptance_error = acceptance_grid(tempered, original, eta_t, tol / pieces / 2)
        error = pieces * (acceptance_error + math.exp(eta_t) * proposal.tv_error)
        check_tolerance(error, tol, SUGGEST_INVERSION)
        location = pieces * original.origin
        return RejectionSampler(proposal, acceptance, location, pieces, eta_t, error)

    def radial_rejection(
        self, densities: RejectionDensities, proposals: SamplerFactory, tol: float
    ) -> RadialRejectionSampler:
        """Algorithm 1 in R^d, which tests only the radius of a proposal.

        ``proposals`` makes the sampler of the original for the length of one piece. The grid of
        acceptance probabilities is asked for an eighth of a piece's share of ``tol``.
        """
        pieces = cheapest_pieces(densities.eta * self.t)
        length = self.t / pieces
        eta_t = densities.eta * self.t / pieces
        proposal = proposals(FixedStep(length))
        assert isinstance(proposal, NormalMixtureSampler)
        tempered, original = densities.tempered(length), densities.original(length)
        acceptance, piece_error = acceptance_grid(tempered, original, eta_t, tol / pieces / 8)
        error = pieces * piece_error
        check_tolerance(error, tol, SUGGEST_INVERSION)
        return RadialRejectionSampler(proposal, acceptance, pieces, eta_t, error)

    def jumps(self, jumps: JumpsRange) -> JumpsSampler:
        return JumpsSampler(jumps, self.t)

    def linear(
        self, parts: Sequence[FixedStepSampler], loadings: Floats, drift: Coefficient
    ) -> FixedStepSampler:
        return LinearSampler(tuple(parts), loadings, drift * self.t)

    def normal_mixture(
        self, clock: FixedStepSampler, skew: Coefficient, root: Coefficient, drift: Coefficient
    ) -> FixedStepSampler:
        return NormalMixtureSampler(clock, skew, root, drift * self.t)

    def spherical(self, radius: FixedStepSampler, dim: int) -> FixedStepSampler:
        return SphericalSampler(radius, dim)
