"""The rejection sampler for any tempered process on the line.

It is Algorithm 1 of Grabchak, arXiv:1806.00671. The algorithm proposes an increment x of the
original, untempered process, and accepts it with probability ``exp(-eta t) f~(x) / f(x)``, where f~
is the tempered density, f the original's, and eta the rate of the jumps that tempering removes. It
takes ``exp(eta t)`` proposals on average. ``selection.py`` lists it as a candidate, and
`Marginal.acceptance` shows its acceptance probability.
"""

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.grids.acceptance import log_acceptance
from tlevy_dask.processes.process import Process, tempering_of
from tlevy_dask.processes.steps.base import RejectionDensities, SamplerT, Steps, cheapest_pieces
from tlevy_dask.processes.triplet import densities_of, density_of, triplet_of

REJECTION_UP_TO = 2.0  # the eta * dt above which "auto" takes inversion; a draw has 5.4 proposals


def is_short_for_rejection(eta: float, t: float) -> bool:
    """Whether "auto" draws a step of length ``t`` by rejection."""
    return eta * t <= REJECTION_UP_TO


def rejection_sampler(process: Process, steps: Steps[SamplerT], tol: float) -> SamplerT:
    """Return Algorithm 1, in closed form if the law has one, and else from two density tables."""
    tempering = tempering_of(process)
    if tempering is None:
        raise ValueError(
            f'method="rejection" needs a tempered process, but {type(process).__name__} has no '
            'original to propose from. Use method="inversion", or temper(original, g).'
        )
    tempering.require_finite_eta('method="rejection"', 'Use method="inversion".')
    cheapest_pieces(tempering.eta * steps.longest)  # raises if a draw takes too many proposals
    if tempering.exact_rejection:
        return tempering.exact_rejection(steps)
    original = tempering.original()
    densities = RejectionDensities(
        tempering.eta, densities_of(process, steps), densities_of(original, steps)
    )
    return steps.rejection(densities, triplet_of(original).stable_law, tol)


def acceptance_function(process: Process, t: float) -> RealFunction:
    """Return the probability that Algorithm 1 accepts a proposal, as a function of the proposal.

    A process that is not tempered accepts every proposal.
    """
    tempering = tempering_of(process)
    if tempering is None:
        return lambda x: np.where(np.isnan(x), np.nan, 1.0)
    tempering.require_finite_eta("acceptance", "This law cannot be drawn by rejection.")
    if tempering.exact_acceptance:
        return tempering.exact_acceptance(t)
    original = density_of(tempering.original(), t)
    log_ratio = log_acceptance(density_of(process, t), original, tempering.eta * t)

    def probability(x: Floats) -> Floats:
        with np.errstate(under="ignore", over="ignore"):
            ratio = np.minimum(np.exp(log_ratio(x - original.origin)), 1)
        outside_support = np.isnan(ratio) & ~np.isnan(x)  # where the ratio is 0 / 0
        return np.where(outside_support, 0, ratio)

    return probability
