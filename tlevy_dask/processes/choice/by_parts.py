"""Drawing a step on the line as a combination of simpler, independent parts.

The density of a short step can be hard to tabulate. With a Brownian part it has a narrow peak, wide
tails from the jumps, and a deep minimum between them. That of variance gamma has a pole. The parts
have no such trouble. ``selection.py`` lists this sampler for the very short steps that extremes
take, and for laws whose own table misses the tolerance.

The methods of ``steps`` take a law for one unit of time, and return its sampler for the step
lengths. ``steps.linear(parts, weights, drift)`` draws a weighted sum of independent parts, plus
``drift t``.
"""

import math
from functools import partial

import numpy as np

from tlevy_dask.processes.jump_sizes import jump_by_jump
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.normal_mixture import NormalMixtureTriplet

_FEW_JUMPS = 30  # in a step, on average; more take longer to draw one by one than from a table


def sampler_by_parts(triplet: Triplet, steps: Steps[SamplerT], tol: float) -> SamplerT | None:
    """Return a sampler that combines simpler parts, or None if the law has no such parts."""
    if isinstance(triplet, NormalMixtureTriplet):
        return _on_gamma_clock(triplet, steps)
    return _jumps_plus_brownian_motion(triplet, steps, tol)


def _on_gamma_clock(triplet: NormalMixtureTriplet, steps: Steps[SamplerT]) -> SamplerT | None:
    """Draw variance gamma exactly, as a Brownian motion at a gamma time. Other clocks give None.

    The clock is the subordinator that gives the time. Its Lévy density is
    ``c s**(-1 - alpha) exp(-rate s)``, so it is a gamma process just if alpha = 0.
    """
    mixture = triplet.mixture
    if mixture.alpha:
        return None
    clock = steps.gamma(mixture.c, mixture.rate)
    return steps.normal_mixture(clock, mixture.skew, math.sqrt(mixture.variance), triplet.location)


def _jumps_plus_brownian_motion(
    triplet: Triplet, steps: Steps[SamplerT], tol: float
) -> SamplerT | None:
    """Draw the jumps and the Brownian motion separately, and add them.

    Up to `_FEW_JUMPS` jumps in the longest step, on average, are drawn one by one. Their
    components, which are the jumps with a density and those of each fixed size, share ``tol``. More
    jumps, or infinitely many, are drawn from the table of their sum. With many jumps and no
    Brownian motion that table would be the whole law's, so the result is None.
    """
    components = triplet.jump_components()
    if sum(rate for rate, _ in components) * steps.longest <= _FEW_JUMPS:
        component_tol = tol / max(len(components), 1)
        parts = [
            steps.jumps(jump_by_jump(rate, sizes, steps.longest, component_tol))
            for rate, sizes in components
        ]
        drift = triplet.drift_between_jumps()
    elif triplet.variance:
        density = partial(triplet.density_without_brownian_part, steps.table_abs_tol)
        parts, drift = [steps.inversion(density, tol)], 0.0  # the table includes the drift
    else:
        return None
    if triplet.variance:
        parts.append(steps.normal(0.0, triplet.variance))
    return steps.linear(parts, np.ones(len(parts)), drift)
