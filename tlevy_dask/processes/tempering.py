"""Algorithm 1, and the large jumps of Theorem 1, for any process that has a `Tempering`."""

import math
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.acceptance import acceptance_grid, log_acceptance
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.densities.quantiles import quantile_grid, require
from tlevy_dask.densities.tabulate import tabulate, tabulate_jumps
from tlevy_dask.processes.process import Measures, Process, Tempering, tempering_of
from tlevy_dask.processes.triplet import density_of, triplet_of
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.jumps import CompoundPoisson
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import RejectionSampler

REJECTION_UP_TO = 2.0  # the eta * dt at which "auto" turns to inversion
MOST_PROPOSALS = 1e6  # a draw; this many take some 20 ms


def cheapest_pieces(eta_t: float) -> int:
    """The n that minimises the ``n exp(eta_t / n)`` proposals of Section 4, if not too many."""
    proposals = math.e * eta_t
    if proposals > MOST_PROPOSALS:
        raise ValueError(
            f'method="rejection" would take about {proposals:.3g} proposals a draw at '
            f'eta*dt={eta_t:.3g}, and the limit is {MOST_PROPOSALS:,.0f}. Use method="inversion".'
        )
    fewer = max(math.floor(eta_t), 1)
    return min(fewer, fewer + 1, key=lambda n: n * math.exp(eta_t / n))


def _require_finite_eta(tempering: Tempering, what: str, way_out: str) -> None:
    if math.isinf(tempering.eta):
        raise ValueError(f"{what} needs {tempering.obstacle}, so eta is infinite. {way_out}")


def rejection_sampler(process: Process, tempering: Tempering, t: float, tol: float) -> Sampler:
    """Algorithm 1 on the line, for steps of length ``t``."""
    _require_finite_eta(tempering, 'method="rejection"', 'Use method="inversion".')
    pieces = cheapest_pieces(tempering.eta * t)
    if tempering.rejection:
        return tempering.rejection(t)
    step, original = t / pieces, tempering.original()
    proposed, eta_t = density_of(original, step), tempering.eta * step
    proposal = triplet_of(original).proposal(step, proposed.origin) or QuantileSampler(
        replace(quantile_grid(proposed, tol / pieces / math.exp(eta_t) / 4), location=0.0)
    )
    grid, error = acceptance_grid(density_of(process, step), proposed, eta_t, tol / pieces / 2)
    error = pieces * (error + math.exp(eta_t) * proposal.tv_error)
    require(error, tol, ', or method="inversion"')
    return RejectionSampler(proposal, grid, pieces * proposed.origin, pieces, eta_t, error)


def acceptance(process: Process, t: float) -> RealFunction:
    """The chance that Algorithm 1 accepts a proposal. An untempered process accepts them all."""
    tempering = tempering_of(process)
    if tempering is None:
        return lambda x: np.where(np.isnan(x), np.nan, 1.0)
    _require_finite_eta(tempering, "acceptance", "Algorithm 1 does not apply to this law.")
    if tempering.acceptance:
        return tempering.acceptance(t)
    original = density_of(tempering.original(), t)
    log_ratio = log_acceptance(density_of(process, t), original, tempering.eta * t)

    def chance(x: Floats) -> Floats:
        with np.errstate(under="ignore", over="ignore"):
            ratio = np.minimum(np.exp(log_ratio(x - original.origin)), 1)
        return np.where(np.isnan(ratio) & ~np.isnan(x), 0, ratio)  # outside the support

    return chance


def large_jumps(process: Process, tol: float) -> list[CompoundPoisson]:
    """The independent compound Poisson processes that Theorem 1 adds to get the original."""
    tempering = tempering_of(process)
    if tempering is None:
        raise ValueError(
            f"{type(process).__name__} is not the tempering of another process, so it has no "
            "decomposition. Use a tempered family, or temper(original, g)."
        )
    _require_finite_eta(tempering, "decompose", "Theorem 1 does not apply; use simulate.")
    removed = tempering.removed() if tempering.eta else []
    distinct = {id(sizes): (sizes, rate) for rate, sizes, _ in removed}  # equal terms share theirs
    made = {key: _sizes(sizes, rate, tol) for key, (sizes, rate) in distinct.items()}
    return [CompoundPoisson(rate, made[id(sizes)], jump_map) for rate, sizes, jump_map in removed]


def _sizes(sizes: Measures | float, rate: float, tol: float) -> QuantileSampler:
    if isinstance(sizes, dict):
        return QuantileSampler(quantile_grid(tabulate_jumps(sizes, rate, tol), tol))
    return QuantileSampler(quantile_grid(tabulate(CumulantFunction((), sizes)), tol))
