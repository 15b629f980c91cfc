"""The search for the maximum of the likelihood, in a global stage and a local stage.

`LikelihoodSearch.global_search` ascends from the best starting values. It uses a smoothed
likelihood, because the true one is infinite wherever a pole of the density lies on a datum.
`LikelihoodSearch.refine` then maximises the true likelihood nearby, and checks the fast densities
against the accurate tables. `estimation` calls both stages, and decides what happens between them.

A *point* of the sample is a distinct pair of an increment and its step, weighted by its number of
data. The optimiser moves in dimensionless *coordinates* ``u``, which a `Reparametrization` maps to
laws. The drift's coordinate gives the *location* arg(phi(z)) / z, where phi is the characteristic
function over the median step and z is the *reference frequency*. ``adapted_to`` chooses the z that
best locates a given law. The *smoothing* is the standard deviation of a normal noise that is added
to the law over the median step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.likelihood import FINE_SPACING, FftLikelihood, TableLikelihood
from tlevy_dask.fitting.maximize import LocalMaximum, Objective
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.reparametrization import Reparametrization
from tlevy_dask.fitting.sample import Mask, WeightedSample
from tlevy_dask.fitting.starting_values import best_rescaled_guess, guess_indices
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Process

Likelihood = Callable[[TrialLaw], Floats]

# The global stage ascends from this many of the best starting values, to find a second maximum.
_N_STARTS = 2
# It skips a start whose log-likelihood is this far, for each datum, below a maximum already found.
_MAX_DEFICIT_PER_DATUM = 0.1
# An ascent runs in rounds of a few iterations, and adapts the coordinates to its law between them.
_MAX_ROUNDS, _ITERATIONS_PER_ROUND = 5, 15
# It stops at this predicted gain in log-likelihood, and leaves the rest to the local stage.
_GLOBAL_STAGE_TOL = 1e-2
# The iterations of one ascent in the local stage.
MAX_LOCAL_ITERATIONS = 60
# The FFT agrees with the tables if the root sum of squares of its errors in log density is below
# this. That is roughly the shift, in standard errors, that those errors can cause in the estimate.
_TABLE_AGREEMENT_TOL = 0.02
# A law is nonregular if n |phi(z)| exceeds this at z = 3 / smoothing. Single data then make local
# maxima in the likelihood of the drift.
_NONREGULAR_THRESHOLD = 0.03


class FittedMaximum(NamedTuple):
    """A local maximum, the coordinates in which it was found, and its log-likelihood."""

    reparam: Reparametrization
    maximum: LocalMaximum
    loglik: float

    @property
    def process(self) -> Process:
        """The process at the maximum."""
        return self.reparam.law_at(self.maximum.u).process


@dataclass(frozen=True)
class LikelihoodSearch:
    """The search over ``model`` for a ``sample``, whose points in ``on_atom`` lie on an atom."""

    model: ModelSpec
    sample: WeightedSample
    on_atom: Mask

    @cached_property
    def reparam(self) -> Reparametrization:
        """Coordinates whose reference frequency suits the sample, before any law is known."""
        return Reparametrization(self.model, self.sample, 1 / self.sample.peak_width)

    @cached_property
    def smoothed_likelihood(self) -> FftLikelihood:
        """A likelihood that no pole makes infinite, and that hardly differs for a smooth law.

        The smoothing is one standard error of the location. It is needed only if a pole can meet a
        datum: if the drift is free, or if a datum that is not on an atom has the fixed drift.
        """
        sample, model = self.sample, self.model
        pole_can_meet_datum = (
            model.drift_is_free or (sample.has_drift(model.fixed_drift) & ~self.on_atom).any()
        )
        smoothing = sample.location_stderr if pole_can_meet_datum else 0.0
        return FftLikelihood(sample, self.on_atom, smoothing)

    def global_search(self, start: dict[str, Any]) -> Process:
        """Return the best maximum of the smoothed likelihood that the best guesses lead to.

        The guesses are the family's starting values, with the caller's ``start`` in place of those
        that it names. Raise if no guess has a finite likelihood.
        """

        def loglik(law: TrialLaw) -> float:
            logliks = logliks_if_feasible(self.smoothed_likelihood, lambda: law)
            return -math.inf if logliks is None else float(self.sample.weights @ logliks)

        # Both dicts are keyed by log-likelihood, so guesses that give the same law count once.
        guesses = dict(
            best_rescaled_guess(self.reparam, start, index, loglik)
            for index in guess_indices(self.model)
        )
        maxima: dict[float, Process] = {}
        for guess_loglik in sorted(guesses.keys() - {-math.inf}, reverse=True)[:_N_STARTS]:
            law = guesses[guess_loglik]
            cutoff = max(maxima, default=-math.inf) - _MAX_DEFICIT_PER_DATUM * self.sample.n
            if law and guess_loglik > cutoff:
                reached, process = self.ascend_smoothed(law.process)
                maxima[reached] = process
        if not maxima:
            raise ValueError(
                f"No law of {self.model.family.__name__} that was tried gives these data a "
                "likelihood. Check the values in fixed and start, and their units."
            )
        return maxima[max(maxima)]

    def ascend_smoothed(self, process: Process) -> tuple[float, Process]:
        """Ascend the smoothed likelihood from ``process``; return its last value and process."""
        loglik = -math.inf
        for _ in range(_MAX_ROUNDS):
            reparam = self.reparam.adapted_to(process)
            objective, u = objective_and_start(reparam, self.smoothed_likelihood, process)
            if (logliks := objective.pointwise(u)) is None:
                break
            u, logliks, finished = objective.ascend(
                u, logliks, _ITERATIONS_PER_ROUND, _GLOBAL_STAGE_TOL
            )
            loglik, process = float(self.sample.weights @ logliks), reparam.law_at(u).process
            if finished:
                break
        return loglik, process

    def is_nonregular(self, process: Process) -> bool:
        """Tell whether the density has a cusp, a pole or a spike that is finer than the smoothing.

        Such a feature keeps the characteristic function phi from decaying. The test sums |phi| over
        the data, at a frequency that the smoothing all but removes. Without smoothing, no such
        feature can meet a datum, and the answer is False.
        """
        smoothing = self.smoothed_likelihood.smoothing
        if not smoothing:
            return False
        sample = self.sample
        steps = sample.t / sample.median_step
        # |phi| is computed at 50 steps at most, and interpolated. The noise is proportional to the
        # step, and multiplies phi by exp(-4.5) at the frequency that is tested.
        step_grid = np.unique(np.geomspace(steps[0], steps[-1]))
        law = TrialLaw(process, sample.median_step)
        log_cf, _ = law.log_cf_and_origin(3 / (smoothing * step_grid))
        abs_cf = np.interp(steps, step_grid, np.exp(step_grid * log_cf.real))
        return bool(sample.weights @ abs_cf > _NONREGULAR_THRESHOLD)

    def refine(self, process: Process) -> FittedMaximum:
        """Return the maximum of the unsmoothed likelihood near ``process``.

        The coarse FFT, the fine FFT and the tables are maximised in turn, each from the last
        result, until one agrees with the tables at its maximum. The log-likelihood of the result
        always comes from the tables. A result that does not agree counts as not converged. Raise if
        the tables can evaluate none of the maxima.
        """
        sample = self.sample
        tables = TableLikelihood(sample, self.on_atom)
        coarse = FftLikelihood(sample, self.on_atom)
        fine = FftLikelihood(sample, self.on_atom, spacing=FINE_SPACING)
        reparam = self.reparam.adapted_to(process)
        result = None
        for likelihood in (coarse, fine, tables):
            objective, u = objective_and_start(reparam, likelihood, process)
            if (logliks := objective.pointwise(u)) is None:
                continue
            maximum = objective.maximize(u, logliks, MAX_LOCAL_ITERATIONS)
            law = reparam.law_at(maximum.u)
            table_logliks = logliks_if_feasible(tables, lambda: law)  # noqa: B023
            if table_logliks is None:
                process = self._nearby_feasible_process(law.process)
                continue
            squared_error = sample.weights @ (table_logliks - maximum.logliks) ** 2
            agrees = bool(squared_error < _TABLE_AGREEMENT_TOL**2)
            maximum = maximum._replace(converged=maximum.converged and agrees)
            result = FittedMaximum(reparam, maximum, float(sample.weights @ table_logliks))
            process = law.process
            if agrees:
                break
        if result is None:
            raise ValueError(
                f"The search ended at {process!r}, whose density cannot be computed at all of the "
                "data. Try another family, or fix a parameter."
            )
        return result

    def _nearby_feasible_process(self, process: Process) -> Process:
        """Return a process near this one whose tables give every datum a positive density.

        The FFT has a floor under its density, so its maximum may leave a datum outside the support,
        or may be a law too extreme to tabulate. First the parameters are moved, by growing
        fractions, towards the coordinates nearest to 0 that are 0.5 inside their bounds. Then a
        free location is moved either way, by 1/16 to 4 widths of the sample's peak. If nothing
        helps, ``process`` is returned unchanged.
        """
        reparam = self.reparam.adapted_to(process)
        tables = TableLikelihood(self.sample, self.on_atom)
        objective, u = objective_and_start(reparam, tables, process)
        is_drift = np.array(reparam.names) == self.model.drift_name
        lower, upper = objective.bounds
        middle = np.where(is_drift, u, np.clip(0, lower + 0.5, upper - 0.5))
        points = [u + fraction * (middle - u) for fraction in (0.03, 0.1, 0.3, 1)]
        if is_drift.any():
            points += [u + is_drift * sign * 4.0**k for k in range(-2, 2) for sign in (-1, 1)]
        for point in points:
            if objective.pointwise(point) is not None:
                return reparam.law_at(point).process
        return process


def objective_and_start(
    reparam: Reparametrization, likelihood: Likelihood, process: Process
) -> tuple[Objective, Floats]:
    """Return ``likelihood`` as a function of coordinates, and the coordinates of ``process``."""
    u = reparam.coordinates_of(process)
    transforms = reparam.transforms(u)
    bounds = np.reshape([each.bounds for each in transforms], (-1, 2)).T
    attainable = np.reshape([each.attainable for each in transforms], (-1, 2)).T.astype(bool)

    def pointwise(point: Floats) -> Floats | None:
        return logliks_if_feasible(likelihood, lambda: reparam.law_at(point))

    return Objective(pointwise, reparam.sample.weights, bounds, attainable), u


def logliks_if_feasible(likelihood: Likelihood, make_law: Callable[[], TrialLaw]) -> Floats | None:
    """Build a law and return each point's log-likelihood, or return None if the law is infeasible.

    A law is infeasible if the family refuses its parameters, if its density cannot be computed, or
    if the log-likelihood of some point is not finite.
    """
    try:
        logliks = likelihood(make_law())
    except (ValueError, ArithmeticError):
        return None
    return logliks if np.isfinite(logliks).all() else None
