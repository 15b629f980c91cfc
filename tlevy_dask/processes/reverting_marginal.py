"""The law of an Ornstein–Uhlenbeck process at one time.

From a fixed start, ``Y_t = exp(-rate t) Y_0 + E``, where E is the innovation of a single step of
length t. That law is infinitely divisible, so it is the law at time 1 of some Lévy process.
`ValueAt` is that process, through which Y_t gets all the methods of a `Marginal`.
`OrnsteinUhlenbeck.marginal` calls it. `as_levy` and `step_law` let other layers treat Lévy and
mean-reverting processes alike.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.choice.selection import sampler_of
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.methods import UnivariateProcess, marginal_on_line
from tlevy_dask.processes.process import Process, reversion_of
from tlevy_dask.processes.reverting import RevertingDefinition
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.steps.fixed import FixedStep
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.innovation import (
    decay_integral,
    innovation_triplet,
    separated_drift,
)
from tlevy_dask.processes.triplets.sum import SumTriplet

_LIMIT_RATE_TIME = 1e100  # the ``rate t`` that stands for t = inf; every float has decayed by then


@dataclass(frozen=True)
class ValueAt(UnivariateProcess):
    """The Lévy process whose law at time 1 is that of Y_t, for a ``process`` with a fixed start.

    A ``t`` of None stands for the limit, since a recipe cannot hold an infinity.
    """

    process: Process
    t: float | None

    _formula: ClassVar = "the law of an Ornstein–Uhlenbeck process at time t"

    def _define(self) -> Triplet:
        return _ValueTriplet(self.process, self.t)


class _ValueTriplet(SumTriplet):
    """The triplet of the decayed start plus the innovation of one step of length ``t``.

    A ``t`` of None stands for the limit. `innovation_triplet` leaves out the driver's
    `separated_drift`, which is added here. ``decay_integral(n, rate, t)`` is the integral of
    ``exp(-n rate s)`` over the step, by which the driver's cumulant of order n is multiplied.
    """

    def __init__(self, process: Process, t: float | None) -> None:
        definition = cast(RevertingDefinition, process._definition)
        rate, start = definition.reversion
        assert not isinstance(start, Process)
        t = t or _LIMIT_RATE_TIME / rate
        self._process, self._driver, self._rate, self._t = process, definition.driver, rate, t
        self._decayed_start = start * math.exp(-rate * t)
        drift = separated_drift(self._driver) * decay_integral(1, rate, t)
        innovation = innovation_triplet(self._driver, rate, t)
        super().__init__([innovation], added_drift=self._decayed_start + drift)

    def cumulant(self, order: int) -> float:
        of_innovation = self._driver.cumulant(order) * decay_integral(order, self._rate, self._t)
        return of_innovation + (self._decayed_start if order == 1 else 0.0)

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        """Yield the reverting process's own sampler, if ``steps`` are of the one length 1.

        X_1 is the decayed start plus one innovation of length t, which that sampler draws. Other
        lengths have no such form, and are left to the general samplers.
        """

        def one_step() -> SamplerT:
            whole = cast(Steps[SamplerT], FixedStep(self._t))
            innovation = sampler_of(self._process, whole, method, tol)
            if not self._decayed_start:
                return innovation
            return steps.linear([innovation], np.ones(1), self._decayed_start)

        if steps == FixedStep(1.0):
            yield Candidate("one Ornstein–Uhlenbeck step", one_step)


@dataclass(frozen=True, repr=False)
class RevertingMarginal(Marginal):
    """The law of ``reverting`` at ``time``, which is that of the Lévy ``process`` at ``t`` = 1."""

    reverting: Process
    time: float

    def __repr__(self) -> str:
        return f"Marginal(process={self.reverting!r}, t={self.time!r})"


def as_levy(process: Process, t: float) -> tuple[Process, float]:
    """Return a Lévy process, and a time at which it has the law that ``process`` has at ``t``."""
    if not reversion_of(process):
        return process, _checks.magnitude("t", t)
    return marginal_on_line(process, t).process, 1.0


def step_law(process: Process, t: float) -> Marginal:
    """Return the law that is drawn for a step on the line: its increment, or its innovation."""
    if reversion_of(process):
        process = replace(process, start=0.0)  # type: ignore[type-var]
    return marginal_on_line(process, t)
