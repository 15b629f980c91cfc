"""Algorithm 1, and the large jumps of Theorem 1, for any process that has a `Tempering`."""

import math
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.acceptance import log_acceptance
from tlevy_dask.processes.jump_sizes import sizes_sampler
from tlevy_dask.processes.process import Process, Tempering, not_levy, reversion_of, tempering_of
from tlevy_dask.processes.steps import Ratio, Steps, cheapest_pieces
from tlevy_dask.processes.triplet import densities_of, density_of, triplet_of
from tlevy_dask.samplers.jumps import CompoundPoisson

REJECTION_UP_TO = 2.0  # the eta * dt at which "auto" turns to inversion


def are_short(steps: Steps, eta: float) -> bool:
    """Whether "auto" draws these steps by rejection."""
    return steps.satisfy(lambda t: eta * t <= REJECTION_UP_TO)


def _require_finite_eta(tempering: Tempering, what: str, way_out: str) -> None:
    if math.isinf(tempering.eta):
        raise ValueError(f"{what} needs {tempering.obstacle}, so eta is infinite. {way_out}")


def rejection_sampler(process: Process, steps: Steps, tol: float) -> Any:
    """Algorithm 1 for a tempered process on the line."""
    tempering = triplet_of(process).tempering
    assert tempering
    _require_finite_eta(tempering, 'method="rejection"', 'Use method="inversion".')
    cheapest_pieces(tempering.eta * steps.longest)  # which refuses too many
    if tempering.rejection:
        return tempering.rejection(steps)
    original = tempering.original()
    ratio = Ratio(tempering.eta, densities_of(process, steps), densities_of(original, steps))
    return steps.rejection(ratio, triplet_of(original).stable_law, tol)


def acceptance(process: Process, t: float) -> RealFunction:
    """The chance that Algorithm 1 accepts a proposal. An untempered process accepts them all."""
    tempering = tempering_of(process)
    if tempering is None:
        return lambda x: np.where(np.isnan(x), np.nan, 1.0)
    _require_finite_eta(tempering, "acceptance", "This law cannot be drawn by rejection.")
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
    if reversion_of(process):
        raise ValueError(not_levy("decompose", "Decompose its driver, or use simulate."))
    tempering = tempering_of(process)
    if tempering is None:
        raise ValueError(
            f"{type(process).__name__} is not the tempering of another process, so it has no "
            "decomposition. Use a tempered family, or temper(original, g)."
        )
    _require_finite_eta(tempering, "decompose", "Use simulate.")
    removed = tempering.removed() if tempering.eta else []
    distinct = {id(sizes): (sizes, rate) for rate, sizes, _ in removed}  # equal terms share theirs
    made = {key: sizes_sampler(sizes, rate, tol) for key, (sizes, rate) in distinct.items()}
    return [CompoundPoisson(rate, made[id(sizes)], jump_map) for rate, sizes, jump_map in removed]
