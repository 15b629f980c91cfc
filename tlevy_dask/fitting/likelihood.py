"""The log-likelihood of each point of a sample: quickly, and by the tables of the marginal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.densities.fourier.terms import total_mass
from tlevy_dask.fitting.chart import Trial
from tlevy_dask.fitting.data import FEW_STEPS
from tlevy_dask.fitting.sample import Mask, Sample
from tlevy_dask.fitting.transform import FLOOR, Densities, frequencies
from tlevy_dask.processes import Process, cgf_of, density_of

COARSE, FINE = 0.04, 0.01  # spacings of the log frequency
_STEP_SPACING = 6  # of the log step, in those
_STENCIL = 6  # steps through which a polynomial passes
_NEAREST, _FARTHEST = 1e-6, 30.0  # widths and ranges of the sample, from the centre of a law
_SMALLEST = 1e-280  # distances below this would need frequencies beyond floats
_TAIL_REACH = 1e6  # how much farther a power tail is followed for its mass
_BLUR_ENDS = 10.0  # deviations of frequency, past which a normal characteristic function is 0
_APART = 2.0  # widths from its rough point, under which a law stays with that point
_SURE = math.log(1e3 * FLOOR)  # the log of a mass per e-fold that the floor leaves alone
_SPOT_CHECKS, _AGREEMENT = 5, 1e-3  # steps whose tables check the transform, and how closely


def atom_rate(process: Process) -> float:
    """The rate of all jumps: the law of X_t has an atom of mass exp(-rate t). Else infinity."""
    return total_mass(cgf_of(process, 1.0).terms)


@dataclass(frozen=True)
class Quick:
    """The likelihood by `transform`, with normal noise in the drift: ``blur`` a median step.

    A blur bounds the likelihood where the law has a pole. Points in ``atom`` count by their mass.
    Many steps share a few densities, between which the log density is a polynomial in the log step.
    """

    sample: Sample
    atom: Mask
    blur: float = 0.0
    spacing: float = COARSE

    def __call__(self, trial: Trial) -> Floats:
        return self.with_doubts(trial)[0]

    def with_doubts(self, trial: Trial) -> tuple[Floats, Mask]:
        """The log-likelihoods, and which lie too far out in a light tail to be right."""
        densities, x = self._densities(trial, _FARTHEST)
        _, rows, shares = self._stencils
        masses, distances = densities.log_masses(rows, x)
        logs = (shares * (masses - distances)).sum(axis=0)
        if self.atom.any():
            logs[self.atom] = -atom_rate(trial.base) * self.sample.t[self.atom]
        return logs, (masses < _SURE).any(axis=0) & ~self.atom

    def levels(self, trial: Trial) -> Floats:
        """The cdf at each point off the atom, given that it is off; uniform if the law fits."""
        densities, x = self._densities(trial, _FARTHEST * _TAIL_REACH)
        steps, rows, shares = self._stencils
        levels = densities.cdf(rows, x)
        if self.atom.any():
            mass = np.exp(-atom_rate(trial.base) * steps * trial.step)[rows]
            levels = (levels - mass * (x >= densities.centres[rows])) / (1 - mass)
        return (shares * levels).sum(axis=0)[~self.atom]

    def _densities(self, trial: Trial, reach: float) -> tuple[Densities, Floats]:
        """The density of each row, and the points at which each datum reads its rows."""
        sample, (steps, rows, _) = self.sample, self._stencils
        nearest = _NEAREST * sample.width * min(steps[0], 1)
        if trial.origin is not None and not self.blur:
            gaps = abs(sample.x - trial.origin * self._steps)
            nearest = max(gaps.min(initial=nearest, where=gaps > 0), _SMALLEST)
        z = frequencies(nearest, reach * self._range, self.spacing)
        highest = min(term.highest_frequency for term in trial.cgf.terms)
        felt = z[: np.searchsorted(z, _BLUR_ENDS / self.blur / steps[0] if self.blur else highest)]
        exponent, origin = trial.exponent(felt)
        blurs = self.blur * np.outer(steps, felt)
        log_cf = np.full((steps.size, z.size), -np.inf, complex)
        log_cf.real[:, : felt.size] = steps[:, None] * exponent.real - blurs**2 / 2
        log_cf.imag[:, : felt.size] = steps[:, None] * exponent.imag
        densities = Densities.of(z, self.spacing, log_cf)
        # From row to row a datum moves with the body of the law, so its density changes slowly.
        body = np.argmax(log_cf.real < -0.5, axis=1)
        phases = log_cf.imag[np.arange(steps.size), body]
        speeds = np.where(abs(phases) > _APART, phases / z[body] / steps, 0)[rows[len(rows) // 2]]
        return densities, sample.x - origin * self._steps + speeds * (steps[rows] - self._steps)

    @cached_property
    def _steps(self) -> Floats:
        return self.sample.t / self.sample.step

    @cached_property
    def _range(self) -> float:
        sample = self.sample
        return max(float(abs(sample.x - sample.mode * sample.t).max()), sample.size)

    @cached_property
    def _stencils(self) -> tuple[Floats, Ints, Floats]:
        """The step of each row; and for each datum, its rows and their shares."""
        distinct, which = np.unique(self._steps, return_inverse=True)
        spacing = _STEP_SPACING * self.spacing
        places = np.log(self._steps / distinct[0]) / spacing
        nodes = np.arange(_STENCIL)
        used, rows = np.unique(places.astype(int) + nodes[:, None], return_inverse=True)
        if distinct.size <= used.size:
            return distinct, which[None], np.ones((1, which.size))
        before = _STENCIL // 2 - 1
        at = (places % 1 + before)[:, None]
        others = [nodes[nodes != node] for node in nodes]
        shares = np.array([((at - o) / (node - o)).prod(axis=1) for node, o in enumerate(others)])
        return distinct[0] * np.exp(spacing * (used - before)), rows.reshape(shares.shape), shares


@dataclass(frozen=True)
class Exact:
    """The likelihood by the tables of ``marginal(t)``.

    Beyond `FEW_STEPS` steps it is the fine transform, with tables where that is in doubt, and at a
    few steps to check it.
    """

    sample: Sample
    atom: Mask

    def __call__(self, trial: Trial) -> Floats:
        t = self.sample.t
        steps, logs = np.unique(t), np.full(t.size, np.nan)
        if steps.size > FEW_STEPS:
            quick, doubts = self._fine.with_doubts(trial)
            checked = steps[np.linspace(0, steps.size - 1, _SPOT_CHECKS).astype(int)]
            self._fill(logs, trial, np.union1d(t[doubts], checked))
            if not (abs(logs - quick)[~doubts] > _AGREEMENT).any():
                return np.where(np.isnan(logs), quick, logs)
        self._fill(logs, trial, np.unique(t[np.isnan(logs)]))
        return logs

    @cached_property
    def _fine(self) -> Quick:
        return Quick(self.sample, self.atom, spacing=FINE)

    def _fill(self, logs: Floats, trial: Trial, steps: Floats) -> None:
        rate = atom_rate(trial.base)
        for step in steps.tolist():
            rows = slice(*np.searchsorted(self.sample.t, [step, math.nextafter(step, math.inf)]))
            table, x = density_of(trial.process, step), self.sample.x[rows]
            masses = np.where(self.atom[rows], -rate * step, table.logpmf(x - table.origin))
            logs[rows] = np.where(masses > -np.inf, masses, table.deep_logpdf(x))
