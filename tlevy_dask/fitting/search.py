"""The search for the maximum of the likelihood: from guesses, to a peak, to its check."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.ascent import Hill, Peak
from tlevy_dask.fitting.chart import Chart, Model, Trial
from tlevy_dask.fitting.likelihood import FINE, Exact, Quick
from tlevy_dask.fitting.sample import Mask, Sample
from tlevy_dask.fitting.starts import best_guess, guesses
from tlevy_dask.processes import Process

Likelihood = Callable[[Trial], Floats]

_CLIMBED = 2  # of the best guesses
_HOPELESS = 0.1  # a guess that is this far behind the best peak, for each datum, is not climbed
_ROUNDS, _STEPS = 5, 15  # of a climb; each round has the chart that suits its law
SUMMIT_STEPS = 60
_NEAR_TOP = 1e-2  # what a climb may leave for the summit
_AGREEMENT = 0.02  # with the tables, in the root of the sum of squares: about standard errors
_SHARP = 0.03  # n |cf| at three over the resolution, from which single data make bumps


class Summit(NamedTuple):
    """A peak on its chart, and the log-likelihood there by the tables."""

    chart: Chart
    peak: Peak
    loglik: float

    @property
    def process(self) -> Process:
        return self.chart.trial(self.peak.u).process


@dataclass(frozen=True)
class Search:
    """The search over a ``model``, for a ``sample`` whose points in ``atom`` count by mass."""

    model: Model
    sample: Sample
    atom: Mask

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.model, self.sample, 1 / self.sample.width)

    @cached_property
    def blurred(self) -> Quick:
        """A likelihood that no pole makes infinite, and that hardly differs for a smooth law."""
        drift = self.model.drift
        movable = drift in self.model.free
        at_risk = (
            movable or (self.sample.on(self.model.fixed.get(drift or "", 0)) & ~self.atom).any()
        )
        return Quick(self.sample, self.atom, self.sample.resolution if at_risk else 0.0)

    def explore(self, start: dict[str, Any]) -> Process:
        """The best of the peaks of the blurred likelihood, from the best guesses."""

        def score(trial: Trial) -> float:
            logs = terms_of(self.blurred, lambda: trial)
            return -math.inf if logs is None else float(self.sample.weights @ logs)

        found = dict(best_guess(self.chart, start, i, score) for i in guesses(self.chart))
        peaks: dict[float, Process] = {}
        for height in sorted(found.keys() - {-math.inf}, reverse=True)[:_CLIMBED]:
            trial = found[height]
            if trial and height > max(peaks, default=-math.inf) - _HOPELESS * self.sample.n:
                peaks.update([self.climb(trial.process)])
        if not peaks:
            raise ValueError(
                f"No law of {self.model.family.__name__} that was tried gives these data a "
                "likelihood. Check the values in fixed and start, and their units."
            )
        return peaks[max(peaks)]

    def climb(self, process: Process) -> tuple[float, Process]:
        """Climb the blurred likelihood, and return the height that is reached and its law."""
        height = -math.inf
        for _ in range(_ROUNDS):
            chart = self.chart.anchored(process)
            hill, u = hill_of(chart, self.blurred, process)
            if (logs := hill.terms(u)) is None:
                break
            u, logs, arrived = hill.climb(u, logs, _STEPS, _NEAR_TOP)
            height, process = float(self.sample.weights @ logs), chart.trial(u).process
            if arrived:
                break
        return height, process

    def is_sharp(self, process: Process) -> bool:
        """Whether the law has a feature so narrow that it matters which datum is next to it."""
        if not self.blurred.blur:
            return False
        sample = self.sample
        steps = sample.t / sample.step
        some = np.unique(np.geomspace(steps[0], steps[-1]))
        exponent, _ = Trial(process, sample.step).exponent(3 / (self.blurred.blur * some))
        return bool(sample.weights @ np.interp(steps, some, np.exp(some * exponent.real)) > _SHARP)

    def summit(self, process: Process) -> Summit:
        """The maximum near a law, by the first likelihood that agrees with the tables there."""
        sample, exact = self.sample, Exact(self.sample, self.atom)
        chart, best = self.chart.anchored(process), None
        for likelihood in (Quick(sample, self.atom), Quick(sample, self.atom, spacing=FINE), exact):
            hill, u = hill_of(chart, likelihood, process)
            if (logs := hill.terms(u)) is None:
                continue
            peak = hill.summit(u, logs, SUMMIT_STEPS)
            trial = chart.trial(peak.u)
            if (checked := terms_of(exact, lambda: trial)) is None:  # noqa: B023
                process = self._with_tables(trial.process)
                continue
            agrees = sample.weights @ (checked - peak.logs) ** 2 < _AGREEMENT**2
            peak = peak._replace(converged=peak.converged and bool(agrees))
            best, process = Summit(chart, peak, float(sample.weights @ checked)), trial.process
            if agrees:
                break
        if best is None:
            raise ValueError(
                f"The search ended at {process!r}, whose density cannot be computed at all of the "
                "data. Try another family, or fix a parameter."
            )
        return best

    def _with_tables(self, process: Process) -> Process:
        """A law near this one, by whose tables every datum has a density."""
        exact, chart = Exact(self.sample, self.atom), self.chart.anchored(process)
        hill, u = hill_of(chart, exact, process)
        is_drift = np.array(chart.names) == self.model.drift
        middle = np.where(is_drift, u, np.clip(0, hill.ends[0] + 0.5, hill.ends[1] - 0.5))
        toward_data = [u + is_drift * sign * 4.0**k for k in range(-2, 2) for sign in (-1, 1)]
        inward = [u + share * (middle - u) for share in (0.03, 0.1, 0.3, 1)]
        tried = inward + toward_data * bool(is_drift.any())
        return next((chart.trial(v).process for v in tried if hill.terms(v) is not None), process)


def hill_of(chart: Chart, likelihood: Likelihood, process: Process) -> tuple[Hill, Floats]:
    """The likelihood over a chart, and the coordinates of a law on it."""
    u = chart.locate(process)
    axes = chart.axes(u)
    ends = np.reshape([axis.ends for axis in axes], (-1, 2)).T
    closed = np.reshape([axis.closed for axis in axes], (-1, 2)).T.astype(bool)
    weights = chart.sample.weights
    return Hill(lambda v: terms_of(likelihood, lambda: chart.trial(v)), weights, ends, closed), u


def terms_of(likelihood: Likelihood, trial: Callable[[], Trial]) -> Floats | None:
    """None where the family or the tables refuse the law, or it rules out a datum."""
    try:
        logs = likelihood(trial())
    except (ValueError, ArithmeticError):
        return None
    return logs if np.isfinite(logs).all() else None
