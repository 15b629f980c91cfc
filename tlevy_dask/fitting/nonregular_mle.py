"""Estimation when the density has a cusp or a pole, and the drift is free.

The likelihood then has a local maximum, or an infinity, wherever the drift puts the singularity on
a datum, so gradients in the drift are useless. The smoothed likelihood has no such features. Its
maximum gives the covariance, and the regression of the other coordinates on the drift. The drift
itself is chosen by a search over a list of locations for the singularity:

1. The best midpoint between neighbouring data is found, where the likelihood is always finite. The
   other parameters are fitted with the drift fixed there.
2. If the density has a pole, the likelihood has no maximum, and that fit is the result.
3. If it has only a cusp, the maximum has the cusp on a datum, so the best nearby datum is found.

`estimation` calls this when `LikelihoodSearch.is_nonregular` holds.

The *smoothed* likelihood is that of the law plus a little normal noise. The search moves in
dimensionless *coordinates* ``u``, which ``reparam`` maps to laws. Here the drift's coordinate gives
the *location* of the singularity over the median step, in units of ``sample.peak_width``.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.likelihood import FftLikelihood, TableLikelihood, atom_rate
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.fitting.search import (
    MAX_LOCAL_ITERATIONS,
    FittedMaximum,
    LikelihoodSearch,
    logliks_if_feasible,
    objective_and_start,
)
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Process, density_of

# Each level of the grid search tries at most this many locations.
_LOCATIONS_PER_LEVEL = 40
# The standard errors of the drift that are searched on each side, in step 1 and in step 3.
_MIDPOINT_SEARCH_STDERRS, _DATUM_SEARCH_STDERRS = 2.0, 0.25
# A singularity is a pole if the log density on it is this much higher than at the nearest datum.
_POLE_LOG_RATIO = 1.0


def smoothed_maximum(search: LikelihoodSearch, process: Process) -> FittedMaximum:
    """Maximise the smoothed likelihood, with the location of the singularity as a coordinate."""
    # With no reference frequency, the drift's coordinate locates the singularity and not the bulk.
    reparam = replace(search.reparam, reference_frequency=None)
    objective, u = objective_and_start(reparam, search.smoothed_likelihood, process)
    logliks = objective.pointwise(u)
    assert logliks is not None  # the global search reached this process on the same likelihood
    maximum = objective.maximize(u, logliks, MAX_LOCAL_ITERATIONS)
    return FittedMaximum(reparam, maximum, float(search.sample.weights @ maximum.logliks))


def nonregular_maximum(search: LikelihoodSearch, process: Process) -> tuple[FittedMaximum, bool]:
    """Fit from ``process`` by the steps in this module's docstring.

    The flag is True if the result is the fit of step 1, which holds the drift fixed. That is so if
    the density has a pole, or if the accurate tables give no finite likelihood after step 3.
    """
    drift_name, sample = search.model.drift_name, search.sample
    assert drift_name
    reparam, smoothed, _ = smoothed_maximum(search, process)
    objective, _ = objective_and_start(reparam, search.smoothed_likelihood, process)
    i = reparam.names.index(drift_name)
    # The covariance is 0 if the data do not determine the drift, and 1 / n then takes its place.
    drift_variance = smoothed.cov[i, i] or 1 / sample.n
    # How each coordinate follows the drift's along the ridge of the smoothed likelihood. If that
    # maximum was not confirmed, only the drift moves.
    if smoothed.converged:
        regression = smoothed.cov[i] / drift_variance
    else:
        regression = np.eye(smoothed.u.size)[i]
    likelihood = FftLikelihood(sample, search.on_atom)

    def best_among(locations: Floats, u: Floats, n_stderrs: float) -> tuple[Floats, TrialLaw]:
        """Return the coordinates and the law for the best location within ``n_stderrs`` of u's."""
        centre = reparam.law_at(u).location

        def moved_to(location: float) -> tuple[Floats, TrialLaw]:
            shift = regression * (location - centre) / sample.peak_width
            point = np.clip(u + shift, *objective.bounds)
            # The coordinate rounds the location, so the law is given the exact one.
            return point, replace(reparam.law_at(point), location=location)

        def loglik(location: float) -> float:
            logliks = logliks_if_feasible(likelihood, lambda: moved_to(location)[1])
            return -math.inf if logliks is None else float(sample.weights @ logliks)

        radius = n_stderrs * math.sqrt(drift_variance) * sample.peak_width
        return moved_to(_coarse_to_fine_argmax(loglik, locations, centre, radius))

    # The locations that meet a datum are the distinct values of x / t, times the median step.
    data = sample.drift_counts[0] * sample.median_step
    midpoints = (data[1:] + data[:-1]) / 2
    _, law = best_among(midpoints, smoothed.u, _MIDPOINT_SEARCH_STDERRS)
    model = search.model.with_fixed(drift_name, getattr(law.process, drift_name), reason="")
    between_data = replace(search, model=model).refine(law.process)
    if _has_pole(between_data.process, sample):
        return between_data, True

    u = reparam.coordinates_of(between_data.process)
    u, _ = best_among(np.union1d(data, reparam.law_at(u).location), u, _DATUM_SEARCH_STDERRS)
    tables = TableLikelihood(sample, search.on_atom)
    logliks = logliks_if_feasible(tables, lambda: reparam.law_at(u))
    if logliks is None:
        return between_data, True
    maximum = smoothed._replace(u=u, converged=between_data.maximum.converged)
    return FittedMaximum(reparam, maximum, float(sample.weights @ logliks)), False


def _coarse_to_fine_argmax(
    function: Callable[[float], float], locations: Floats, centre: float, radius: float
) -> float:
    """Return the best of the sorted ``locations`` within about ``radius`` of ``centre``.

    If there are many, only every k-th is tried, and the search is repeated around the best of
    those with a smaller k. The result is therefore a good location, and not surely the best.
    """
    low, high = np.searchsorted(locations, [centre - radius, centre + radius])
    while True:
        # One more location on each side ensures that the range is never empty.
        low, high = max(low - 1, 0), min(high + 1, locations.size)
        stride = math.ceil((high - low) / _LOCATIONS_PER_LEVEL)
        best = max(range(low, high, stride), key=lambda index: function(float(locations[index])))
        if stride == 1:
            return float(locations[best])
        low, high = best - stride, best + stride


def _has_pole(process: Process, sample: WeightedSample) -> bool:
    """Tell whether moving the singularity onto a datum would raise the likelihood without bound.

    The density at the shortest step, which is the sharpest, is compared at the singularity and at
    the distance of the nearest datum. A law with an atom counts as having a pole.
    """
    step = float(sample.t[0])
    origin = TrialLaw(process, step).base_cgf.location  # where the singularity lies
    gap = abs(sample.x - origin * sample.t / step).min()
    at_origin, *beside = density_of(process, step).extended_logpdf(
        origin + np.array([0, gap, -gap])
    )
    # The atom of X_t has the mass exp(-atom_rate * t), so a finite rate means that there is one.
    return atom_rate(process) < math.inf or bool(at_origin > max(beside) + _POLE_LOG_RATIO)
