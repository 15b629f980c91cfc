"""The definition of a process that reverts, and its law at one time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.jump_sizes import jump_by_jump
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.process import Definition, Process, Reversion, not_levy, reversion_of
from tlevy_dask.processes.sampling import sampler_of
from tlevy_dask.processes.steps import Length, Steps
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.decayed import clock, fluctuation, plain_drift
from tlevy_dask.processes.triplets.sharp import Apart, sharp_apart
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet
from tlevy_dask.samplers.decayed import DecayedJumpsRange
from tlevy_dask.samplers.jumps import MOST_JUMPS

# A cut or an atom in a Lévy measure leaves two breaks in that of E, rate t e-folds apart. The
# closer they are the longer their transform rings, so such jumps are drawn one by one while:
_CLOSE = 2.0  # rate t is at most this,
_FEW = 1e3  # and a step has at most this many on average. More smooth one another out.
# So are any jumps of finite rate that are this rare in a step, whose table is slow to make.
_RARE = 1e-2
_FOREVER = 1e100  # times 1 / rate; nothing that floats can hold remembers so long


class Reverting(Definition):
    """A step takes Y to a Y + E, with a = exp(-rate t). Its samplers are those of E."""

    reversion: Reversion

    def __init__(self, driver: Triplet, reversion: Reversion) -> None:
        self.driver, self.reversion, self.rough = driver, reversion, driver.rough

    def exponent(self, z: Any) -> NoReturn:
        raise TypeError(not_levy("An exponent", "Use marginal(t).cf."))

    @cached_property
    def _sharp(self) -> Apart:
        return sharp_apart(self.driver)

    @cached_property
    def _finite(self) -> Apart:
        return sharp_apart(self.driver, finite=True)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        if method == "rejection":
            raise ValueError(not_levy('method="rejection"', 'Use method="auto".'))
        rate, sharp, finite = self.reversion.rate, _rate(self._sharp), _rate(self._finite)
        if finite > sharp and steps.satisfy(lambda t: finite * t <= _RARE):
            return self._one_by_one(self._finite, steps, tol)
        if sharp and steps.satisfy(lambda t: t <= min(_CLOSE / rate, _FEW / sharp)):
            return self._one_by_one(self._sharp, steps, tol)
        try:
            return self._by_table(self.driver, steps, tol)
        except AccuracyError:
            if isinstance(self.driver, StableTriplet) and isinstance(steps, Length):
                # With a tiny alpha, the law is beyond a table and yet within floats.
                own = fluctuation(self.driver, rate, steps.t).sampler(Length(1.0), method, tol)
                moved = self.driver.shift * clock(1, rate, steps.t)
                return replace(own, location=own.location + moved)
            if not sharp:
                raise
        return self._one_by_one(self._sharp, steps, tol)

    def _by_table(self, driver: Triplet, steps: Steps, tol: float) -> Any:
        rate = self.reversion.rate

        def density(t: float) -> Density:
            return tabulate(fluctuation(driver, rate, t).cgf(1.0), steps.faint)

        return steps.with_decayed_drift(steps.quantiles(density, tol), plain_drift(driver), rate)

    def _one_by_one(self, apart: Apart, steps: Steps, tol: float) -> Any:
        (smooth, sharp), rate = apart, self.reversion.rate
        if (count := _rate(apart) * steps.longest) > MOST_JUMPS:
            raise AccuracyError(
                f"A step has no table, and {count:.3g} jumps to draw one by one, of which the "
                f"limit is {MOST_JUMPS:.0e}. Use shorter steps."
            )
        parts = [self._by_table(smooth, steps, tol / 2)]
        for jumps in sharp:
            own = jump_by_jump(jumps.rate, jumps.sizes, steps.longest, tol / 2 / len(sharp))
            parts.append(steps.jumps(DecayedJumpsRange(**vars(own), decay=rate)))
        return steps.linear(parts, np.array([1.0, *(jumps.weight for jumps in sharp)]), 0.0)


def _rate(apart: Apart) -> float:
    return math.fsum(jumps.rate for jumps in apart[1])


@dataclass(frozen=True)
class ValueAt(OnLine):
    """The Lévy process whose law at time 1 is that of Y_t, for a ``process`` with a fixed start.

    A ``t`` of None stands for the limit, since a recipe cannot hold an infinity.
    """

    process: Any
    t: float | None

    _formula: ClassVar = "the law of an Ornstein–Uhlenbeck process at time t"

    def _define(self) -> Triplet:
        return _Value(self.process, self.t or _FOREVER / self.process.rate)


class _Value(SumTriplet):
    """What is left of the start, plus the innovation of one step from there."""

    def __init__(self, process: Any, t: float) -> None:
        self._process, self._t = process, t
        self._driver, self._rate = process._definition.driver, process.rate
        self._left = process.start * math.exp(-self._rate * t)
        drift = plain_drift(self._driver) * clock(1, self._rate, t)
        super().__init__([fluctuation(self._driver, self._rate, t)], shift=self._left + drift)

    def cumulant(self, order: int) -> float:
        own = self._driver.cumulant(order) * clock(order, self._rate, self._t)
        return own + (self._left if order == 1 else 0.0)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        step = sampler_of(self._process, Length(self._t), method, tol)
        return steps.linear([step], np.ones(1), self._left) if self._left else step


@dataclass(frozen=True, repr=False)
class ValueMarginal(Marginal):
    """The law of ``of`` at the time ``at``, which is that of the Lévy ``process`` at ``t`` = 1."""

    of: Process
    at: float

    def __repr__(self) -> str:
        return f"Marginal(process={self.of!r}, t={self.at!r})"


def as_levy(process: Any, t: float) -> tuple[Process, float]:
    """A Lévy process and a time at which it has the law that ``process`` has at ``t``."""
    if not reversion_of(process):
        return process, _checks.magnitude("t", t)
    return process.marginal(t).process, 1.0


def step_law(process: Any, t: float) -> Any:
    """The law of what a step draws: the innovation E, which for a Lévy process is its increment."""
    return (replace(process, start=0.0) if reversion_of(process) else process).marginal(t)
