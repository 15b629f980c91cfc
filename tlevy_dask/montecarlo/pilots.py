"""Pilot runs: small runs, on points of their own, that adapt a source of noise to a payoff.

A pilot is one task, and its paths are not part of the estimate. It depends on the seed and the
payoff alone, so the estimate stays the same on any scheduler. `variance_reduction` calls these.

A *source* computes each path from a point of the unit cube with ``dimensions`` coordinates. Its
*tilts* are the mixture of proposal densities for importance sampling. A *bridge* builds a path from
its end by bisection, which suits Sobol points but is slower than plain steps. An `Estimator` holds
a source, the payoff and the number of paths. A *scrambling* is one independent randomisation of
the Sobol points.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.estimator import Estimator
from tlevy_dask.montecarlo.moments import RunningMoments
from tlevy_dask.montecarlo.partition import floor_power_of_two
from tlevy_dask.montecarlo.point_noise import PointNoise
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation.payoff import check_same_shape
from tlevy_dask.simulation.scheduling.execution import execute

_PILOT_LABELS = 2, 1  # name a pilot's stream, as a child of the stream of the estimate's points
_MOST_PATHS = 2**14
_MOST_COORDINATES = 2**24  # over all paths, since a pilot is one task
# A trial of bridges is shorter where it can be, but says nothing with fewer paths than this.
_TRIAL_COORDINATES, _FEWEST_TRIAL_PATHS = 2**21, 2**10
# Bridges must divide the variance by this many times their cost in plain steps. The margin allows
# for the noise of a trial.
_GAIN_MARGIN = 2
_CHEAP_BRIDGE_COST = 1  # a bridge that costs no more plain steps is kept without a trial

MakeEstimator = Callable[[PointNoise, int], Estimator]  # from a source and a number of paths
_Result = TypeVar("_Result")


def tune_tilts(source: PointNoise, make_estimator: MakeEstimator) -> PointNoise:
    """Return the source with its proposals weighted so as to minimise the payoff's variance."""
    assert source.tilts
    pilot = replace(source.with_points(_pilot_stream(source), sobol=False), keeps_densities=True)
    best = _run_on_worker(_best_probabilities, make_estimator(pilot, _most_paths(source)))
    return replace(source, tilts=replace(source.tilts, probabilities=best))


def bridges_pay(source: PointNoise, make_estimator: MakeEstimator) -> bool:
    """Tell whether a Sobol source should keep its bridges.

    It does if they are cheap, or if no trial can be afforded. Otherwise it does unless a trial with
    bridges reduces the variance, against random points, by less than `_GAIN_MARGIN` times their
    cost.
    """
    cost, most = source.sampler.bridge_cost, _most_paths(source)
    n_paths = min(most, floor_power_of_two(_TRIAL_COORDINATES // source.dimensions + 1))
    n_paths = max(n_paths, _FEWEST_TRIAL_PATHS)
    if cost <= _CHEAP_BRIDGE_COST or n_paths > most:
        return True
    pilot = source.with_points(_pilot_stream(source), sobol=True)
    gain = _run_on_worker(_variance_ratio, make_estimator(pilot, n_paths))
    return not gain < _GAIN_MARGIN * cost


def _most_paths(source: PointNoise) -> int:
    """Return the most paths that a pilot may have, within the limits on paths and coordinates."""
    return min(_MOST_PATHS, max(_MOST_COORDINATES // source.dimensions, 1))


def _pilot_stream(source: PointNoise) -> Stream:
    """Return the random stream for a pilot's points, which differ from those of the estimate."""
    return source.points.stream.child(*_PILOT_LABELS)


def _run_on_worker(function: Callable[[Estimator], _Result], pilot: Estimator) -> _Result:
    """Return ``function(pilot)``, computed as one task on the current Dask scheduler.

    So the payoff runs on a worker, as it will in the estimate itself. The one job, 0, is a dummy.
    """
    results: list[_Result] = []
    work = partial(_call_on_shared, function)
    execute(
        "pilot", work, [0], lambda _, result: results.append(result), results=True, shared=pilot
    )
    return results[0]


def _call_on_shared(function: Callable[[Estimator], _Result], _: int, shared: Estimator) -> _Result:
    """Call ``function`` on the pilot, which `execute` passes as ``shared`` after the dummy job."""
    return function(shared)


def _draw_all(pilot: Estimator) -> tuple[Floats, list[Any]]:
    """Return a pilot's payoffs as paths by components, and the proposal densities of each block.

    Under importance sampling, the payoffs are already weighted, and a block's densities are those
    of each of its paths under each proposal. Otherwise the densities are None.
    """
    payoffs, densities = [], []
    for paths in pilot.blocks(0, pilot.partition.n_paths):
        block = pilot.draw(paths)
        payoffs.append(pilot.payoff(block))
        check_same_shape(payoffs[0].shape[1:], payoffs[-1].shape[1:])
        densities.append(block.noise.proposal_densities)
    return np.concatenate(payoffs).reshape(pilot.partition.n_paths, -1), densities


def _best_probabilities(pilot: Estimator) -> Floats:
    """Return the probabilities of the proposals that minimise the variance on the pilot's paths.

    A vector payoff is reduced to one size for each path: the Euclidean norm of its components, each
    divided by its sum over the pilot. So each component counts by its relative error.
    """
    source = pilot.generator.source
    assert isinstance(source, PointNoise)
    assert source.tilts
    payoffs, densities = _draw_all(pilot)
    sizes = abs(payoffs)
    totals = np.where(sizes.any(axis=0), sizes.sum(axis=0), 1)
    with np.errstate(under="ignore"):
        norms = np.hypot.reduce(sizes / totals, axis=1)
    return source.tilts.tuned(norms, np.concatenate(densities)).probabilities


def _variance_ratio(pilot: Estimator) -> float:
    """Return the variance of a mean over random points, divided by that over the pilot's points.

    The first is estimated from the scatter of single paths, and the second from the scatter between
    scramblings. ``deviation_norm`` is the root of the sum of squared deviations from the mean, so
    the first is ``(deviation_norm / count)**2``. Of a vector payoff the least ratio among the
    components that vary is returned, and of a constant payoff 0.
    """
    payoffs, _ = _draw_all(pilot)
    moments = RunningMoments.of(payoffs, pilot.n_groups)
    varies = moments.deviation_norm > 0
    ratios = moments.deviation_norm[varies] / moments.stderr[varies] / moments.count
    return float(ratios.min()) ** 2 if ratios.size else 0.0
