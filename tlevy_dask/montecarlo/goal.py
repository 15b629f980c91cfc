"""When an estimate stops, and what there is to say against it then."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.tally import Ledger, Tally
from tlevy_dask.samplers.stream import MAX_PATHS

CAP_PATHS = 10**8  # the default cap is this many paths ...
CAP_NUMBERS = 10**10  # ... or this many numbers drawn, which is a few minutes of one core

FEWEST_PATHS = 4096  # a run to a tolerance trusts no variance from fewer
_FEWEST_EFFECTIVE = 10  # nor one that fewer paths carry ...
_PATIENT_PATHS = 2**20  # ... until this many have shown that it is no rare event yet to be seen
_SOBOL_POWER = 1.0  # the error may fall as 1 / paths, and a forecast that is short costs little
_SLACK = 1e-9  # for rounding


@dataclass(frozen=True)
class Goal:
    """When to stop: at ``most`` paths, or sooner if a tolerance is met."""

    most: int
    atol: float
    rtol: float
    confidence: float

    @property
    def fixed(self) -> bool:
        return not (self.atol or self.rtol)

    def half_width(self, tally: Tally) -> Floats:
        return -special.stdtrit(tally.freedom, (1 - self.confidence) / 2) * tally.stderr

    def excess(self, tally: Tally) -> float:
        """The largest ratio of a half width to what is allowed."""
        half, allowed = self.half_width(tally), np.maximum(self.atol, self.rtol * abs(tally.mean))
        with np.errstate(all="ignore"):
            return float(np.where(half > 0, half / allowed, 0).max())

    def within_tolerance(self, tally: Tally) -> bool:
        # A payoff that was always 0 has shown no scale for a relative tolerance to refer to.
        return self.excess(tally) <= 1 and bool(self.atol or tally.extremes.any())

    def met(self, tally: Tally) -> bool:
        if self.fixed or tally.count < FEWEST_PATHS or not self.within_tolerance(tally):
            return False
        return tally.count >= _PATIENT_PATHS or tally.effective_paths.min() >= _FEWEST_EFFECTIVE

    def may_be_met(self, running: Ledger) -> bool:
        """False only if none of these running tallies meets the goal, whatever their extremes."""
        if self.fixed:
            return False
        least = -special.stdtrit(running[-1].freedom, (1 - self.confidence) / 2) * (1 - _SLACK)
        allowed = np.maximum(self.atol, self.rtol * abs(running.means))
        near = (least * running.stderrs <= allowed).all(axis=1)
        return bool((near & (allowed + running.spreads).any(axis=1)).any())

    def forecast(self, tally: Tally) -> int:
        """How many paths the run will take in all, by what is known so far."""
        if self.fixed:
            return self.most
        excess = min(self.excess(tally), self.most)
        power = _SOBOL_POWER if len(tally.sums) else 2
        growth = excess**power if excess > 1 else 2  # within tolerance, but not yet trusted
        return math.ceil(min(max(growth * tally.count, FEWEST_PATHS), self.most))


def make_goal(
    n_paths: Any, atol: Any, rtol: Any, max_paths: Any, confidence: Any, width: int
) -> Goal:
    confidence = _checks.within("confidence", confidence, 0, 1)
    if (n_paths is None) == (atol is None and rtol is None):
        raise ValueError(
            f"Give either n_paths or a tolerance, but {n_paths=}, {atol=} and {rtol=}. "
            "To cap a run to a tolerance, give max_paths."
        )
    if n_paths is not None:
        if max_paths is not None:
            raise ValueError(f"max_paths caps a run to a tolerance, but {n_paths=}. Leave it out.")
        return Goal(_path_count("n_paths", n_paths), 0.0, 0.0, confidence)
    absolute = 0.0 if atol is None else _checks.non_negative("atol", atol)
    relative = 0.0 if rtol is None else _checks.non_negative("rtol", rtol)
    if not (absolute or relative):
        raise ValueError(f"atol or rtol must be positive, but {atol=} and {rtol=}.")
    if max_paths is None:
        max_paths = min(CAP_PATHS, CAP_NUMBERS // width)
    return Goal(_path_count("max_paths", max_paths), absolute, relative, confidence)


def _path_count(name: str, value: Any) -> int:
    count = _checks.count(name, value, least=2)
    if count > MAX_PATHS:
        raise ValueError(f"{name} must be at most {MAX_PATHS:,}, but {name}={count}.")
    return count


def doubts(tally: Tally, goal: Goal, converged: bool, tail: str | None) -> Iterator[str]:
    weighted, remedy = "", "Bound the payoff, or estimate a quantile instead."
    if tail:
        weighted, remedy = (
            "weighted ",
            f"See that the payoff lives where {tail=} says, or bound it.",
        )
    if heavy := tally.heavy_tails():
        worst = min(heavy, key=heavy.__getitem__)
        which = f" in component {worst}" if tally.shape else ""
        yield (
            f"The {weighted}payoff's tail is too heavy for the standard error to be trusted"
            f"{which}: its index is about {heavy[worst]:.2g}, and a variance needs more than 2. "
            f"{remedy}"
        )
    constant = np.flatnonzero(tally.extremes[0] == tally.extremes[-1])
    if constant.size:
        way_out = "see that tail names its side" if tail else 'tail="upper" or "lower"'
        which = f"Component {constant[0]} of the" if tally.shape else "The"
        yield (
            f"{which} payoff was {tally.mean[constant[0]]:g} on all {tally.count:,} paths, so its "
            "standard error of 0 says nothing. Unless it is meant to be constant, its mean may "
            f"rest on an event too rare to have been seen: give a larger n_paths, or {way_out}."
        )
    if not converged and constant.size < tally.mean.size:
        yield (
            f"The run reached its cap of max_paths={goal.most:,} with an interval "
            f"{goal.excess(tally):.3g} times as wide as the tolerance allows. Raise max_paths, "
            "or loosen atol or rtol."
        )
