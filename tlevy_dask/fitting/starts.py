"""Where a search begins: the guesses of a family, in the units that suit the data best."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from tlevy_dask import _checks
from tlevy_dask.fitting.chart import Chart, Trial, Values

_FACTOR = 3.0  # between the sizes, and between the steps, that are tried as units
_MOST_MOVES = 12
_WORTH_A_MOVE = 3.0  # smaller gains lead to the normal limit, where every slope is 0
# A smaller or larger law; and one with as much variance, in fewer or more jumps.
_MOVES = (1, 0), (-1, 0), (1, 2), (-1, -2)


def guesses(chart: Chart) -> range:
    """The numbers of the family's guesses. Guess i takes the i-th value of each parameter."""
    roles = [parameter.role for parameter in chart.model.free.values()]
    return range(max((len(role.guesses) for role in roles if role), default=1))


def guess(chart: Chart, start: dict[str, Any], i: int, size: int = 0, step: int = 0) -> Trial:
    """Guess ``i``, in units so many factors from the sample's own, with ``start`` in it."""
    model, sample = chart.model, chart.sample
    units = sample.size * _FACTOR**size, sample.step * _FACTOR**step

    def find(name: str, known: Values) -> float:
        role = model.free[name].role
        assert role
        if name == model.drift:
            return sample.mode * sample.step
        return role.guesses[i % len(role.guesses)] * role.unit(*units, known)

    given = {name: _checks.real(f"{name} in start", value) for name, value in start.items()}
    values = Values(model.fixed | given, find)
    chosen = model.fixed | {name: values[name] for name in model.free}
    if model.drift in start:
        return Trial(model.family(**chosen), sample.step)
    return chart.trial_of(chosen)


def best_guess(
    chart: Chart, start: dict[str, Any], i: int, score: Callable[[Trial], float]
) -> tuple[float, Trial | None]:
    """Guess ``i`` in the units that a greedy search finds best, and its score."""

    @cache
    def tried(size: int, step: int) -> tuple[float, Trial | None]:
        try:
            trial = guess(chart, start, i, size, step)
        except (ValueError, ArithmeticError):
            return -math.inf, None
        return score(trial), trial

    at = 0, 0
    for _ in range(_MOST_MOVES if chart.model.free.keys() - start.keys() else 0):
        near = [at, *((at[0] + size, at[1] + step) for size, step in _MOVES)]
        best = max(near, key=lambda units: tried(*units)[0])
        if tried(*best)[0] == -math.inf:  # a fixed parameter may need a narrower law
            best = at[0] - 1, at[1]
        elif tried(*best)[0] < tried(*at)[0] + _WORTH_A_MOVE:
            break
        at = best
    return tried(*at)
