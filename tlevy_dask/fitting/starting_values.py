"""Starting values for the search, from the guesses that a family declares for its parameters.

A guess is a multiple of the parameter's natural unit, which depends on a scale of the data and on a
step of time. Guess i takes the i-th value of every parameter, and a shorter list of values repeats.
The sample's own scale and step may suit a guess badly, so a greedy search rescales both by powers
of 3. `search` starts from the results, and `ties` uses the plain guesses to learn the support and
the atoms of a family.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from tlevy_dask import _checks
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.reparametrization import LazyParameters, Reparametrization
from tlevy_dask.fitting.trial_law import TrialLaw

# One move of the greedy search multiplies the scale or the step by a power of this factor.
_RESCALING_FACTOR = 3.0
# The moves, as powers of that factor for the scale and the step. The first two widen or narrow the
# law. The others keep its variance, with fewer and larger jumps or with more and smaller ones.
_MOVES = (1, 0), (-1, 0), (1, 2), (-1, -2)
# So many moves can change the scale by a factor of 5e5.
_MAX_MOVES = 12
# A move must gain this much log-likelihood. Smaller gains lead on towards the normal limit of a
# family, where all gradients vanish and the optimiser could not leave.
_MIN_GAIN = 3.0


def guess_indices(model: ModelSpec) -> range:
    """Return the indices of the guesses: as many as any free parameter declares."""
    counts = [len(parameter.scale.guesses) for parameter in model.free.values() if parameter.scale]
    return range(max(counts, default=1))


def guessed_law(
    reparam: Reparametrization,
    start: dict[str, Any],
    index: int,
    scale_power: int = 0,
    step_power: int = 0,
) -> TrialLaw:
    """Return the law of guess ``index``, with the caller's ``start`` values in place of guesses.

    The units are those for the sample's scale times 3**scale_power and its median step times
    3**step_power. Unless ``start`` gives the drift, a free drift puts the law on the sample's mode.
    """
    model, sample = reparam.model, reparam.sample
    scale = sample.scale * _RESCALING_FACTOR**scale_power
    step = sample.median_step * _RESCALING_FACTOR**step_power

    def guess(name: str, others: LazyParameters) -> float:
        parameter_scale = model.free[name].scale
        assert parameter_scale
        if name == model.drift_name:
            return sample.modal_drift * sample.median_step
        guesses = parameter_scale.guesses
        return guesses[index % len(guesses)] * parameter_scale.unit(scale, step, others)

    given = {name: _checks.real(f"{name} in start", value) for name, value in start.items()}
    # A unit may depend on other parameters, so each missing value is guessed when it is first read.
    values = LazyParameters(model.fixed | given, guess)
    parameters = model.fixed | {name: values[name] for name in model.free}
    if model.drift_name in start:  # the caller's drift is the parameter, and not a location
        return TrialLaw(model.family(**parameters), sample.median_step)
    return reparam.law_with(parameters)  # takes a free drift's value as the location of the bulk


def best_rescaled_guess(
    reparam: Reparametrization,
    start: dict[str, Any],
    index: int,
    loglik: Callable[[TrialLaw], float],
) -> tuple[float, TrialLaw | None]:
    """Rescale guess ``index`` greedily, and return the best log-likelihood found and its law.

    The law is None, with a log-likelihood of -inf, if the family refuses its parameters.
    """

    @cache
    def evaluate(powers: tuple[int, int]) -> tuple[float, TrialLaw | None]:
        try:
            law = guessed_law(reparam, start, index, *powers)
        except (ValueError, ArithmeticError):
            return -math.inf, None
        return loglik(law), law

    def loglik_at(powers: tuple[int, int]) -> float:
        return evaluate(powers)[0]

    current = 0, 0
    anything_is_guessed = bool(reparam.model.free.keys() - start.keys())
    for _ in range(_MAX_MOVES if anything_is_guessed else 0):
        neighbours = [(current[0] + scale, current[1] + step) for scale, step in _MOVES]
        best = max([current, *neighbours], key=loglik_at)
        if loglik_at(best) == -math.inf:  # a fixed parameter may admit only a narrower law
            best = current[0] - 1, current[1]
        elif loglik_at(best) < loglik_at(current) + _MIN_GAIN:
            break
        current = best
    return evaluate(current)
