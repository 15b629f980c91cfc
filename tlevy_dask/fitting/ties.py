"""Equal values in the data, and the checks that come before a search.

Data are *tied* if they have the same drift x / t, as zero returns do. Ties may be an atom of the
law, which `prepare_search` decides. Otherwise they can attract a pole of the density, where the
likelihood is unbounded, which `ties_at_singularity` detects. `estimation` calls this module.

A *guess* is one of the sets of starting values that a family declares. A process has an atom if its
`atom_rate` is finite. It is *nonregular* if its density has a cusp, a pole or a very narrow spike.
``sample.has_drift(d)`` marks the points, which are distinct pairs (x, t), with x = d t.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from tlevy_dask.fitting.likelihood import atom_rate
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.sample import Mask, WeightedSample
from tlevy_dask.fitting.search import LikelihoodSearch
from tlevy_dask.fitting.starting_values import guess_indices, guessed_law
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Process, parameters_of, shape_of

# Fewer equal data than this may be chance.
_MIN_TIES = 5
# Equal data are an atom, in a family that can have one, if they are this fraction of all data.
_ATOM_FRACTION = 0.1
# Equal data get a warning from this fraction on. A fifth of it is enough to attract a pole.
_WARNING_FRACTION = 0.01
# Rounded data repeat every value. A tie must be this many times as common as the values beside it.
_TIE_TO_NEIGHBOUR_RATIO = 3
# The peak of a law is on a tie if it is within this many standard errors of the location.
_PEAK_ON_TIE_STDERRS = 3
# Only a true pole puts distinct data within this relative distance of each other.
_POLE_RELATIVE_GAP = 1e-12
# If a family refuses every guess, the guesses are narrowed by these powers of 3 in turn.
_GUESS_SCALE_POWERS = 0, -3, -8


def prepare_search(
    model: ModelSpec, sample: WeightedSample, start: dict[str, Any]
) -> LikelihoodSearch:
    """Check that the model can give the data, and return the search, with any atom marked.

    An atom can lie at the fixed drift, or for a free drift at the commonest value, which must be
    repeated. The data there are taken for an atom if some guess of the family has one, and if they
    are numerous, or every guess has an atom, or the drift is fixed and all other data lie on one
    side of it. A free drift is then fixed at the atom. The support is checked only for a fixed
    drift, since a free one can move it.
    """
    without_atom = LikelihoodSearch(model, sample, np.zeros(sample.x.size, bool))
    processes = _guessed_processes(without_atom, start)
    has_atom = [atom_rate(process) < math.inf for process in processes]
    is_free = model.drift_is_free
    drift = sample.commonest_drift if is_free else model.fixed_drift
    on_atom = sample.has_drift(drift)
    count = sample.count(on_atom)
    others_on_one_side = not is_free and np.ptp(np.sign(sample.x - drift * sample.t)[~on_atom]) == 0
    numerous = count >= max(_ATOM_FRACTION * sample.n, _MIN_TIES)
    if not is_free:
        _check_support(processes, sample)
    atom_is_possible = any(has_atom) and count >= (2 if is_free else 1)
    if not (atom_is_possible and (numerous or others_on_one_side or all(has_atom))):
        return without_atom
    if is_free:
        assert model.drift_name
        reason = f"it puts the atom on {count:,} equal data"
        model = model.with_fixed(model.drift_name, drift, reason)
    return LikelihoodSearch(model, sample, on_atom)


def ties_at_singularity(search: LikelihoodSearch, process: Process) -> Mask:
    """Mark the tied points on which a cusp or a pole of ``process`` lies, if there are any.

    With a fixed drift, these are all the points that have that drift, even a single datum. With a
    free drift, they are the points with the commonest drift, if that stands out and the peak of the
    law lies on it.
    """
    sample, model = search.sample, search.model
    no_points = np.zeros(sample.x.size, bool)
    if not search.is_nonregular(process):
        return no_points
    if not model.drift_is_free:
        return sample.has_drift(model.fixed_drift)
    # The peak is located by arg(phi(z)) / z, where phi is the characteristic function. At so high
    # a frequency z, only the sharpest feature of the density contributes to phi.
    peak = TrialLaw(process, sample.median_step).location_at(1 / sample.location_stderr)
    distance = abs(peak - sample.commonest_drift * sample.median_step)
    peak_is_on_tie = distance < _PEAK_ON_TIE_STDERRS * sample.location_stderr
    if peak_is_on_tie and _has_outstanding_tie(sample, _WARNING_FRACTION / 5):
        return sample.has_drift(sample.commonest_drift)
    return no_points


def tied_by_float_rounding(sample: WeightedSample, tied: Mask) -> bool:
    """Tell whether other data lie almost as near to the tie as floats allow.

    The ties are then distinct draws from a true pole, which were rounded to the same float.
    """
    drifts = sample.x / sample.t
    tie = drifts[tied][0]
    magnitude = max(abs(tie), sample.peak_width / sample.median_step)
    return bool(abs(drifts[~tied] - tie).min() < _POLE_RELATIVE_GAP * magnitude)


def describe_ties(sample: WeightedSample, tied: Mask) -> str:
    """Return the sentence that opens a warning about the ``tied`` points."""
    return f"{sample.count(tied):,} of the {sample.n:,} data are exactly {sample.x[tied][0]:g}."


def tie_warning(search: LikelihoodSearch) -> str:
    """Return a warning if one value stands out and is not fitted as an atom, and else ""."""
    sample = search.sample
    if search.on_atom.any() or not _has_outstanding_tie(sample, _WARNING_FRACTION):
        return ""
    return (
        f"{describe_ties(sample, sample.has_drift(sample.commonest_drift))} Such tied values may "
        "be driving the fit. If they are days without trading, leave them out and fit again."
    )


def _has_outstanding_tie(sample: WeightedSample, min_fraction: float) -> bool:
    """Tell whether the commonest drift holds ``min_fraction`` of the data, and stands out.

    Rounding and binning repeat all values alike. So the commonest must be much more common than
    the median of its two neighbours on each side, unless it is common enough to be an atom. In
    either case it needs `_MIN_TIES` data.
    """
    _, counts = sample.drift_counts
    top = int(np.argmax(counts))
    neighbours = np.append(counts[max(top - 2, 0) : top], counts[top + 1 : top + 3])
    usual = min(_TIE_TO_NEIGHBOUR_RATIO * np.median(neighbours), _ATOM_FRACTION * sample.n)
    return bool(counts[top] > usual and counts[top] >= max(min_fraction * sample.n, _MIN_TIES))


def _guessed_processes(search: LikelihoodSearch, start: dict[str, Any]) -> list[Process]:
    """Return a process for each guess that the family accepts, as examples of the model.

    The caller's ``start`` values replace guessed ones, and a free drift is otherwise 0. If the
    family accepts none, even when they are narrowed, its own error is raised. A process in R^d
    raises too.
    """
    processes, errors = [], []
    for scale_power in _GUESS_SCALE_POWERS:
        for index in guess_indices(search.model):
            try:
                processes.append(guessed_law(search.reparam, start, index, scale_power).base)
            except (ValueError, TypeError, ArithmeticError) as error:
                errors.append(error)
        if processes and shape_of(processes[0]):
            raise ValueError(f"fit needs a process on the line, but fixed gives {processes[0]!r}.")
        if processes:
            return processes
    _check_given_values(search.model, start)
    raise errors[0]


def _check_given_values(model: ModelSpec, start: dict[str, Any]) -> None:
    """Raise if a value in ``fixed`` or ``start`` is outside its domain.

    Such a value can spoil the guess of another parameter, which the family would then blame.
    """
    given = model.fixed | start
    for name, parameter in parameters_of(model.family).items():
        if name in given:
            with suppress(KeyError):  # the domain depends on a parameter that is not given
                parameter.domain.check(name, given[name], given)


def _check_support(processes: list[Any], sample: WeightedSample) -> None:
    """Raise if some datum lies outside the support of every one of ``processes``.

    An end of the support counts as inside only for a law that has an atom.
    """
    drifts = sample.x / sample.t
    outside = np.ones(sample.x.size, bool)
    for process in processes:
        low, high = process.marginal().support()  # at time 1, so it bounds x / t
        inside = (low < drifts) & (drifts < high)
        if atom_rate(process) < math.inf:
            inside |= sample.has_drift(low) | sample.has_drift(high)
        outside &= ~inside
    if outside.any():
        support = f"{low * sample.median_step:g} < x < {high * sample.median_step:g}"
        raise ValueError(
            f"{sample.count(outside):,} of the data, such as {sample.x[outside][0]:g}, lie outside "
            f"the support of {type(processes[0]).__name__}, which with what is fixed is {support}. "
            "Use a family with jumps of both signs, or free a parameter."
        )
