"""Small runs, on points of their own, that fit a source to a payoff and are then dropped.

They depend on the seed and the payoff alone, so an estimate stays a function of its paths.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask.montecarlo.payoff import payoffs_of
from tlevy_dask.montecarlo.schedule import Job
from tlevy_dask.montecarlo.sources import Constructed, Source, power_of_two
from tlevy_dask.montecarlo.tally import Tally, check_same
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.simulation.execution import execute

_PATHS = 2**14
_NUMBERS = 2**24  # at most, since a pilot is one task
_TRIAL_NUMBERS, _FEWEST_TRIED = 2**21, 2**10  # a trial of bridges is shorter, where it can be
# Bridges must divide the variance by this many times their cost in plain steps, which allows for
# the noise of a trial.
_MARGIN = 2
_CHEAP = 1  # a bridge that costs no more is kept untried


def fitted(make: Callable[..., Source], payoff: Callable[..., ArrayLike]) -> Source:
    """``make(bridges=...)``, with its proposals weighed, or with bridges only if they pay."""
    source = make(bridges=True)
    if not isinstance(source, Constructed):
        return source
    most = min(_PATHS, max(_NUMBERS // source.dimensions, 1))
    if source.tilts:
        chances = _run(_chances, Job(source.pilot(), payoff, most))
        return replace(source, tilts=replace(source.tilts, chances=chances))
    paths = max(min(most, power_of_two(_TRIAL_NUMBERS // source.dimensions + 1)), _FEWEST_TRIED)
    cost = source.construction.bridging
    if cost <= _CHEAP or paths > most:
        return source
    if _run(_gain, Job(source.pilot(), payoff, paths)) < _MARGIN * cost:
        with contextlib.suppress(AccuracyError):  # a bridge may do without a grid that is refused
            return make(bridges=False)
    return source


def _run(work: Callable[..., Any], job: Job) -> Any:
    found: list[Any] = []
    execute("pilot", work, [(0, job.most)], lambda _, result: found.append(result), True, job)
    return found[0]


def _draws(paths: tuple[int, int], job: Job) -> tuple[np.ndarray, list[Any]]:
    """The payoffs of all the paths, and the densities of each block."""
    payoffs, densities = [], []
    for block in job.blocks(*paths):
        own, drawn = payoffs_of(job.payoff, job.source, block)
        payoffs.append(own)
        check_same(payoffs[0].shape[1:], own.shape[1:])
        densities.append(drawn.densities)
    return np.concatenate(payoffs).reshape(job.most, -1), densities


def _chances(paths: tuple[int, int], shared: Job) -> Any:
    assert isinstance(shared.source, Constructed)
    assert shared.source.tilts
    payoffs, densities = _draws(paths, shared)
    sizes = abs(payoffs)
    # Each component counts by its relative error.
    with np.errstate(under="ignore"):
        sizes = np.hypot.reduce(sizes / np.where(sizes.any(axis=0), sizes.sum(axis=0), 1), axis=1)
    return shared.source.tilts.tuned(sizes, np.concatenate(densities)).chances


def _gain(paths: tuple[int, int], shared: Job) -> float:
    """The variance of random points over that of these, for the component that gains least."""
    tally = Tally.of(_draws(paths, shared)[0], shared.source.groups)
    varies = tally.spread > 0
    gains = tally.spread[varies] / tally.stderr[varies] / tally.count
    return float(gains.min()) ** 2 if gains.size else 0.0
