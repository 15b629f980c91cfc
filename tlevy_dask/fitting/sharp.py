"""The maximum for a law with a cusp or a pole, whose likelihood has a bump at each datum.

The blurred likelihood has no bumps. It gives the information, and says how the other parameters
follow the drift. The drift itself is chosen among a list of places.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.chart import Trial
from tlevy_dask.fitting.likelihood import Exact, Quick, atom_rate
from tlevy_dask.fitting.sample import Sample
from tlevy_dask.fitting.search import SUMMIT_STEPS, Search, Summit, hill_of, terms_of
from tlevy_dask.processes import Process, density_of

_PLACES = 40  # that are tried at a time
_WIDE, _NARROW = 2.0, 0.25  # standard errors over which they are spread, at first and at last
_POLE = 1.0  # by this much, the log density at a pole is above that at the nearest datum


def blurred_summit(search: Search, process: Process) -> Summit:
    """The peak of the blurred likelihood, on a chart whose drift is the law's rough point."""
    chart = replace(search.chart, anchor=None)
    hill, u = hill_of(chart, search.blurred, process)
    logs = hill.terms(u)
    assert logs is not None  # it was climbed to
    peak = hill.summit(u, logs, SUMMIT_STEPS)
    return Summit(chart, peak, float(search.sample.weights @ peak.logs))


def sharp_summit(search: Search, process: Process) -> tuple[Summit, bool]:
    """The maximum at a cusp; or that with a pole between two data, which the flag tells."""
    name, sample = search.model.drift, search.sample
    assert name
    chart, smooth, _ = blurred_summit(search, process)
    i, ends = chart.names.index(name), hill_of(chart, search.blurred, process)[0].ends
    variance = smooth.cov[i, i] or 1 / sample.n
    follow = smooth.cov[i] / variance if smooth.converged else np.eye(smooth.u.size)[i]
    data, quick = sample.drifts[0] * sample.step, Quick(sample, search.atom)

    def best(places: Floats, u: Floats, errors: float) -> tuple[Floats, Trial]:
        middle = chart.trial(u).place

        def moved(place: float) -> tuple[Floats, Trial]:
            v = np.clip(u + follow * (place - middle) / sample.width, *ends)
            return v, replace(chart.trial(v), place=place)  # which has more digits than v

        def height(place: float) -> float:
            logs = terms_of(quick, lambda: moved(place)[1])
            return -math.inf if logs is None else float(sample.weights @ logs)

        return moved(_highest(places, middle, errors * math.sqrt(variance) * sample.width, height))

    process = best((data[1:] + data[:-1]) / 2, smooth.u, _WIDE)[1].process
    model = search.model.holding(name, getattr(process, name), "")
    pinned = replace(search, model=model).summit(process)
    if _has_pole(pinned.process, sample):
        return pinned, True
    u = chart.locate(pinned.process)
    u, _ = best(np.union1d(data, chart.trial(u).place), u, _NARROW)  # a cusp is highest at a datum
    logs = terms_of(Exact(sample, search.atom), lambda: chart.trial(u))
    if logs is None:
        return pinned, True
    peak = smooth._replace(u=u, converged=pinned.peak.converged)
    return Summit(chart, peak, float(sample.weights @ logs)), False


def _highest(
    places: Floats, middle: float, reach: float, height: Callable[[float], float]
) -> float:
    """The highest of the sorted ``places`` about ``middle``, by ever finer looks."""
    low, high = np.searchsorted(places, [middle - reach, middle + reach])
    while True:
        low, high = max(low - 1, 0), min(high + 1, places.size)
        stride = math.ceil((high - low) / _PLACES)
        best = max(range(low, high, stride), key=lambda index: height(float(places[index])))
        if stride == 1:
            return float(places[best])
        low, high = best - stride, best + stride


def _has_pole(process: Process, sample: Sample) -> bool:
    step = float(sample.t[0])
    origin = Trial(process, step).cgf.location
    gap = abs(sample.x - origin * sample.t / step).min()
    on, *beside = density_of(process, step).deep_logpdf(origin + np.array([0, gap, -gap]))
    return atom_rate(process) < math.inf or bool(on > max(beside) + _POLE)
