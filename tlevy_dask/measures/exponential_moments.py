"""Whether a Lévy measure has an exponential moment, and from which sizes of jump that comes."""

import math
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import LARGEST_OCTAVE, NEGLIGIBLE_MASS, Measure
from tlevy_dask.piecewise.curve import End

_PER_OCTAVE = 16
_UNDERFLOW = -600.0  # a log mass that ends below this was ended by underflow, not by its law
_EXACT = -1e6  # a log mass down to which adding s x leaves ten digits
_SUMMED = -80.0  # the log of an integrand that has died out
_EXPONENTIAL = 0.95  # a log mass that bends less than x**this falls slower than any exponential
_AT_THE_EDGE = 1e-4  # a change in the log integrand, over all that is known, that is none


def exponential_parts(measure: Measure, s: float) -> tuple[Measure, Measure | None] | None:
    """For s > 0, the parts of the integral of exp(s x); None if it is infinite or overflows.

    They are the measure up to some size and, if it matters, exp(s x) times the rest of it.
    """
    x = 2.0 ** np.arange(math.log2(measure.edges[0]), LARGEST_OCTAVE, 1 / _PER_OCTAVE)
    x = np.union1d(x, measure.panels.nodes)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        logs = measure.log_mass(x)
        tilted = logs + s * x
    last = np.flatnonzero(logs > _EXACT)[-1]
    stops = last + 1 < x.size and logs[last + 1] == -np.inf
    cut = stops and logs[last] > _UNDERFLOW
    if stops and not cut:
        last = np.flatnonzero(logs > _UNDERFLOW)[-1]
    known = slice(0, last + 1)
    if tilted[known][s * x[known] > 1].max(initial=0) > -_UNDERFLOW:
        return None
    rest = None
    if cut or tilted[last] < _SUMMED:
        if not cut and _is_subexponential(measure, float(x[last])):
            return None
        last = min(np.flatnonzero(tilted[known] > _SUMMED).max(initial=0) + 1, x.size - 1)
    elif (rest := _tilted_rest(measure, float(x[last]), s)) is None:
        return None
    more = 2.0 ** np.arange(math.log2(measure.edges[-1]), math.log2(x[last]), 0.25)[1:]
    if rest is None:
        return replace(measure, edges=np.union1d(measure.edges, [*more, x[last]])), None
    edges = np.append(np.union1d(measure.edges[measure.edges < x[last]], more), x[last])
    return replace(measure, edges=edges, breaks=np.union1d(measure.breaks, edges[-1:])), rest


def _is_subexponential(measure: Measure, end: float) -> bool:
    far, near, value = measure.log_mass(end * np.exp([-0.4, -0.2, 0]))
    smooth = not ((measure.breaks > end / 2) & (measure.breaks < 2 * end)).any()
    return smooth and far > near > value and End.through(far, near, value, 0.2).bend < _EXPONENTIAL


def _tilted_rest(measure: Measure, start: float, s: float) -> Measure | None:
    """exp(s x) times the measure beyond ``start``, as a power times an exponential."""
    v = np.array([0.25, 0.5, 1.0])
    first, second, level = measure.log_mass(start * v) + s * start * v
    rate = -4 * (level - 2 * second + first)
    rate = 0.0 if abs(rate) < _AT_THE_EDGE else rate
    power = (second - level - rate / 2) / math.log(2)
    if rate < 0 or (rate == 0 and power < _AT_THE_EDGE) or _is_subexponential(measure, start):
        return None

    def log_mass(x: Floats) -> Floats:
        return level - rate * (x / start - 1) - power * np.log(x / start)

    edges = start * 2.0 ** np.arange(LARGEST_OCTAVE - max(math.log2(start), 0))
    with np.errstate(over="ignore"):
        count = np.count_nonzero(log_mass(edges) > NEGLIGIBLE_MASS) + 1
    return Measure(log_mass, edges[: max(count, 2)], -math.inf, start, edges[:1])
