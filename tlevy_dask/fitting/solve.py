"""From a model and a sample to estimates: what becomes of tied data, and the standard errors."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.chart import Model, Trial
from tlevy_dask.fitting.likelihood import Exact, atom_rate
from tlevy_dask.fitting.sample import Mask, Sample
from tlevy_dask.fitting.search import Search, Summit
from tlevy_dask.fitting.sharp import blurred_summit, sharp_summit
from tlevy_dask.fitting.starts import guess, guesses
from tlevy_dask.processes import Process, parameters_of, shape_of

AT_END, UNDETERMINED, AT_POLE = "at the edge", "not determined", "at a pole"

_ATOM_SHARE = 0.1  # of equal data, from which they are an atom of a family that can have one
_TIED_SHARE, _TIED = 0.01, 5  # from which equal data may drive a fit
_ROUNDED = 3  # a value is tied if it is this many times as common as those beside it
_UNDER_PEAK = 3  # resolutions, within which a tie holds the peak of a law
_ROUNDING = 1e-12  # a relative gap between data that only a pole explains
_DIFFERENCE = 1e-6
_FLAT_REACH = 10.0  # how far a flat direction is taken to go, at the least


@dataclass(frozen=True)
class Solution:
    """``cov`` is over ``names``, with NaN for those that have a reason in ``lacking``."""

    model: Model
    process: Process
    loglik: float
    names: list[str]
    cov: Floats
    lacking: dict[str, str]
    converged: bool
    atom: Mask
    warning: str = ""


@np.errstate(all="ignore")
def solve(model: Model, sample: Sample, start: dict[str, Any]) -> Solution:
    """The maximum of the likelihood; or if ties leave it none, that without them."""
    search = _search(model, sample, start)
    start = {name: value for name, value in start.items() if name in search.model.free}
    found = search.explore(start)
    tied = _under_peak(search, found)
    if not tied.any():
        return replace(_finish(search, found), warning=_warning(search))
    if _tied_by_rounding(sample, tied):
        solution = _at_pole(_solution(search, blurred_summit(search, found)))
        how = "the parameters are those of a law blurred beyond the rounding of floats"
    else:
        rest = Search(search.model, sample.without(tied), search.atom[~tied])
        found = rest.explore(start)
        _, again = search.climb(found)
        if not search.is_sharp(again):
            return replace(_finish(search, again), warning=_warning(search))
        solution, how = _finish(rest, found), "the parameters are fitted without them"
    loglik = sample.weights @ Exact(sample, search.atom)(Trial(solution.process, sample.step))
    warning = (
        f"{_ties(sample, tied)} Such tied values draw a pole of the density onto themselves, where "
        f"the likelihood has no maximum. So {how}; loglik is that of all the data."
    )
    return replace(
        solution, loglik=float(loglik), converged=False, atom=search.atom, warning=warning
    )


def _tied_by_rounding(sample: Sample, tied: Mask) -> bool:
    """Whether other data crowd in on the tie as closely as floats allow, as at a true pole."""
    drifts = sample.x / sample.t
    tie = drifts[tied][0]
    return bool(
        abs(drifts[~tied] - tie).min() < _ROUNDING * max(abs(tie), sample.width / sample.step)
    )


def _search(model: Model, sample: Sample, start: dict[str, Any]) -> Search:
    """Decide whether the commonest value is an atom, and check the support."""
    plain = Search(model, sample, np.zeros(sample.x.size, bool))
    laws = _first_laws(plain, start)
    movable = model.drift in model.free
    drift = sample.tie if movable else model.fixed.get(model.drift or "", 0.0)
    on = sample.on(drift)
    count, atoms = sample.count(on), [atom_rate(law) < math.inf for law in laws]
    at_end = not movable and np.ptp(np.sign(sample.x - drift * sample.t)[~on]) == 0
    common = count >= max(_ATOM_SHARE * sample.n, _TIED)
    if not movable:
        _check_support(laws, sample)
    if not (any(atoms) and count > movable and (common or at_end or all(atoms))):
        return plain
    if movable:
        assert model.drift
        model = model.holding(model.drift, drift, f"it puts the atom on {count:,} equal data")
    return Search(model, sample, on)


def _first_laws(search: Search, start: dict[str, Any]) -> list[Process]:
    """A law for each guess. If there is none, the family's own message says why."""
    laws, errors = [], []
    for size in (0, -3, -8):
        for i in guesses(search.chart):
            try:
                laws.append(guess(search.chart, start, i, size).base)
            except (ValueError, TypeError, ArithmeticError) as error:
                errors.append(error)
        if laws and shape_of(laws[0]):
            raise ValueError(f"fit needs a process on the line, but fixed gives {laws[0]!r}.")
        if laws:
            return laws
    _check_given(search.model, start)
    raise errors[0]


def _check_given(model: Model, start: dict[str, Any]) -> None:
    """Name a value that is outside its domain, which may have spoilt the guesses of others."""
    given = model.fixed | start
    for name, parameter in parameters_of(model.family).items():
        if name in given:
            with suppress(KeyError):  # its domain rests on a free parameter
                parameter.domain.check(name, given[name], given)


def _check_support(laws: list[Any], sample: Sample) -> None:
    drifts, outside = sample.x / sample.t, np.ones(sample.x.size, bool)
    for law in laws:
        low, high = law.marginal().support()
        inside = (low < drifts) & (drifts < high)
        if atom_rate(law) < math.inf:
            inside |= sample.on(low) | sample.on(high)
        outside &= ~inside
    if outside.any():
        ends = " < x < ".join(f"{end * sample.step:g}" for end in (low, high))
        raise ValueError(
            f"{sample.count(outside):,} of the data, such as {sample.x[outside][0]:g}, lie outside "
            f"the support of {type(laws[0]).__name__}, which with what is fixed is {ends}. Use a "
            "family with jumps of both signs, or free a parameter."
        )


def _under_peak(search: Search, process: Process) -> Mask:
    """The tied data on which a sharp peak of the law sits, if there are any."""
    sample, model = search.sample, search.model
    none = np.zeros(sample.x.size, bool)
    if not search.is_sharp(process):
        return none
    if model.drift not in model.free:
        return sample.on(model.fixed.get(model.drift or "", 0.0))
    tied = sample.on(sample.tie)
    peak = Trial(process, sample.step).place_at(1 / sample.resolution)
    near = abs(peak - sample.tie * sample.step) < _UNDER_PEAK * sample.resolution
    return tied if near and _is_tied(sample, _TIED_SHARE / 5) else none


def _is_tied(sample: Sample, share: float) -> bool:
    """Whether the commonest value is more common than rounding or pooling makes its neighbours."""
    counts = sample.drifts[1]
    top = int(np.argmax(counts))
    beside = np.append(counts[max(top - 2, 0) : top], counts[top + 1 : top + 3])
    stands_out = counts[top] > min(_ROUNDED * np.median(beside), _ATOM_SHARE * sample.n)
    return bool(stands_out and counts[top] >= max(share * sample.n, _TIED))


def _ties(sample: Sample, tied: Mask) -> str:
    return f"{sample.count(tied):,} of the {sample.n:,} data are exactly {sample.x[tied][0]:g}."


def _warning(search: Search) -> str:
    sample = search.sample
    if search.atom.any() or not _is_tied(sample, _TIED_SHARE):
        return ""
    return (
        f"{_ties(sample, sample.on(sample.tie))} Such tied values may be driving the fit. If they "
        "are days without trading, leave them out and fit again."
    )


def _finish(search: Search, found: Process) -> Solution:
    drift = search.model.drift
    if drift not in search.model.free or not search.is_sharp(found):
        return _solution(search, search.summit(found))
    summit, at_pole = sharp_summit(search, found)
    solution = _solution(search, summit)
    return _at_pole(solution) if at_pole else solution


def _at_pole(solution: Solution) -> Solution:
    moved = np.array([name == solution.model.drift for name in solution.names], bool)
    cov = np.where(moved | moved[:, None], np.nan, solution.cov)
    lacking = solution.lacking | dict.fromkeys(np.compress(moved, solution.names).tolist(), AT_POLE)
    return replace(solution, cov=cov, lacking=lacking, converged=False)


def _solution(search: Search, summit: Summit) -> Solution:
    """Carry the covariance of the coordinates over to the parameters."""
    (chart, peak, loglik), process = summit, summit.process
    names = list(search.model.free)

    def values(u: Floats) -> Floats:
        law = chart.trial(u).process
        return np.array([getattr(law, name) for name in names])

    jacobian = np.zeros((len(names), peak.u.size))
    for i, axis in enumerate(chart.axes(peak.u)):
        step = _DIFFERENCE if peak.u[i] + _DIFFERENCE < axis.ends[1] else -_DIFFERENCE
        if not peak.at_end[i]:
            jacobian[:, i] = (
                values(peak.u + step * np.eye(peak.u.size)[i]) - values(peak.u)
            ) / step
    cov = jacobian @ peak.cov @ jacobian.T
    swing = _FLAT_REACH * np.linalg.norm(jacobian @ peak.flat.T, axis=1)
    unsure = ~(swing < np.sqrt(np.diag(cov)))
    lacking = {name: UNDETERMINED for name, lost in zip(names, unsure, strict=True) if lost}
    lacking |= {name: AT_END for name, end in zip(chart.names, peak.at_end, strict=True) if end}
    lost = np.array([name in lacking for name in names], bool)
    cov[lost] = cov[:, lost] = np.nan
    return Solution(search.model, process, loglik, names, cov, lacking, peak.converged, search.atom)
