"""The log-likelihood of each point of a sample under a trial law, in two ways.

`FftLikelihood` inverts the characteristic function by one FFT. It is fast and smooth in the
parameters, so the search runs on it. `TableLikelihood` reads the checked tables behind
``process.marginal(t)``. It is slow and accurate, so it verifies the result and gives the reported
value. Both count a datum on an atom of the law by its probability, and any other by its density.

A *point* is a distinct pair of an increment ``x`` and its step ``t``. A *trial law* is the law over
the sample's median step of the process ``law.process``, which is ``law.base`` plus a drift. Its
*origin* is the constant term of its cumulant function, where an atom or a pole may lie. The *mass*
at the distance r from the centre of the FFT's grid is r times the density.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.densities.fourier.terms import total_mass
from tlevy_dask.fitting.data import MAX_DISTINCT_STEPS
from tlevy_dask.fitting.log_fourier import MASS_FLOOR, LogGridDensities, frequency_grid
from tlevy_dask.fitting.sample import Mask, WeightedSample
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Process, cgf_of, density_of

# Spacings of the grid in log frequency. The fine one is used if the coarse one is not accurate.
COARSE_SPACING, FINE_SPACING = 0.04, 0.01
# With many step lengths, densities are computed at nodes that are this many grid spacings apart in
# the log step, and are interpolated by a polynomial through this many nodes.
_NODE_SPACING, _STENCIL_SIZE = 6, 6
# The grid covers distances from this many widths of the sample's peak to this many times its range.
# The width of the peak is the median distance of the data from their mode.
_NEAREST_IN_WIDTHS, _FARTHEST_IN_RANGES = 1e-6, 30.0
# Smaller distances would need frequencies that overflow.
_MIN_DISTANCE = 1e-280
# The cdf integrates the tail, so its grid reaches this many times farther, for a power tail.
_CDF_EXTRA_REACH = 1e6
# A normal characteristic function is exp(-50), or nothing, at this many times 1 / sigma.
_NORMAL_CF_END = 10.0
# The bulk of a law is apart from its origin if it is more than this many of its widths away.
_BULK_APART_WIDTHS = 2.0
# A log mass above this is not changed by the floor on masses.
_MIN_RELIABLE_LOG_MASS = math.log(1e3 * MASS_FLOOR)
# With many step lengths, tables check the FFT at this many of them, to this error in log density.
_N_SPOT_CHECKS, _SPOT_CHECK_TOL = 5, 1e-3


def atom_rate(process: Process) -> float:
    """Return the rate at which the atom of X_t, of mass exp(-rate t), decays; inf if there is none.

    For a compound Poisson process, this is the total rate of its jumps.
    """
    return total_mass(cgf_of(process, 1.0).terms)


class _StepInterpolation(NamedTuple):
    """The steps at which densities are computed, and how each point of a sample combines them.

    ``nodes`` are in units of the median step. ``indices`` into them and their ``weights`` have a
    column for each point, and a row for each node that a point uses.
    """

    nodes: Floats
    indices: Ints
    weights: Floats


@dataclass(frozen=True)
class FftLikelihood:
    """The log-likelihood of each point of ``sample`` by `log_fourier`. Call it with a trial law.

    A positive ``smoothing`` adds normal noise to the drift, with that standard deviation over one
    median step. This bounds the likelihood of a law whose density has a pole. The points in
    ``on_atom`` count by the probability of the atom.
    """

    sample: WeightedSample
    on_atom: Mask
    smoothing: float = 0.0
    spacing: float = COARSE_SPACING

    def __call__(self, law: TrialLaw) -> Floats:
        return self.logliks_and_unreliable(law)[0]

    def logliks_and_unreliable(self, law: TrialLaw) -> tuple[Floats, Mask]:
        """Return the log-likelihoods, and mark those whose density is too small to be accurate."""
        densities, x = self._densities_and_arguments(law, _FARTHEST_IN_RANGES)
        _, indices, weights = self._interpolation
        log_mass, log_distance = densities.log_mass_and_distance(indices, x)
        logliks = (weights * (log_mass - log_distance)).sum(axis=0)
        if self.on_atom.any():
            logliks[self.on_atom] = -atom_rate(law.base) * self.sample.t[self.on_atom]
        return logliks, (log_mass < _MIN_RELIABLE_LOG_MASS).any(axis=0) & ~self.on_atom

    def conditional_cdf(self, law: TrialLaw) -> Floats:
        """Return the cdf at each point that is not on the atom, conditional on missing the atom.

        These values are uniform on (0, 1) if the law is right.
        """
        densities, x = self._densities_and_arguments(law, _FARTHEST_IN_RANGES * _CDF_EXTRA_REACH)
        nodes, indices, weights = self._interpolation
        cdf = densities.cdf(indices, x)
        if self.on_atom.any():
            atom_mass = np.exp(-atom_rate(law.base) * nodes * law.step)[indices]
            cdf = (cdf - atom_mass * (x >= densities.centres[indices])) / (1 - atom_mass)
        return (weights * cdf).sum(axis=0)[~self.on_atom]

    def _densities_and_arguments(
        self, law: TrialLaw, reach: float
    ) -> tuple[LogGridDensities, Floats]:
        """Return the density at each node step, and where each point is to evaluate its nodes.

        The densities are those of X_t minus its origin, out to ``reach`` times the sample's range.
        If the bulk of the law moves with t, a point is moved along with it from its own step to the
        node's step. Its log density then varies slowly between nodes, and interpolates well.
        """
        nodes, indices, _ = self._interpolation
        z = frequency_grid(self._nearest_distance(law), reach * self._sample_range, self.spacing)
        log_cf, origin = self._log_cf_at_nodes(law, z)
        densities = LogGridDensities.from_log_cf(z, self.spacing, log_cf)
        # Each point uses the velocity at a middle node of its stencil.
        velocity = _bulk_velocities(z, log_cf, nodes)[indices[len(indices) // 2]]
        steps = self._relative_steps
        return densities, self.sample.x - origin * steps + velocity * (nodes[indices] - steps)

    def _nearest_distance(self, law: TrialLaw) -> float:
        """Return the smallest distance from the origin that the grid must resolve.

        Without smoothing the density may have a pole there. So if the origin is known before the
        characteristic function is evaluated, the grid also reaches the nearest datum not on it.
        """
        shortest_step = self._interpolation.nodes[0]
        nearest = _NEAREST_IN_WIDTHS * self.sample.peak_width * min(shortest_step, 1)
        if law.known_origin is None or self.smoothing:
            return nearest
        distances = abs(self.sample.x - law.known_origin * self._relative_steps)
        return max(distances.min(initial=nearest, where=distances > 0), _MIN_DISTANCE)

    def _log_cf_at_nodes(self, law: TrialLaw, z: Floats) -> tuple[Complexes, float]:
        """Return the smoothed log characteristic function at each node step, and the law's origin.

        For a Lévy process the log characteristic function is proportional to time, so one
        evaluation serves all nodes. It is taken as -inf at frequencies that the smoothing removes,
        or without smoothing at those beyond the highest that the law can evaluate.
        """
        nodes = self._interpolation.nodes
        if self.smoothing:
            highest = _NORMAL_CF_END / self.smoothing / nodes[0]
        else:
            highest = min(term.highest_frequency for term in law.base_cgf.terms)
        n = np.searchsorted(z, highest)
        one_step, origin = law.log_cf_and_origin(z[:n])
        noise = self.smoothing * np.outer(nodes, z[:n])
        log_cf = np.full((nodes.size, z.size), -np.inf, complex)
        log_cf.real[:, :n] = nodes[:, None] * one_step.real - noise**2 / 2
        log_cf.imag[:, :n] = nodes[:, None] * one_step.imag
        return log_cf, origin

    @cached_property
    def _relative_steps(self) -> Floats:
        """The step of each point, in units of the median step."""
        return self.sample.t / self.sample.median_step

    @cached_property
    def _sample_range(self) -> float:
        """The largest distance of a point from the sample's mode, and at least its scale."""
        sample = self.sample
        return max(float(abs(sample.x - sample.modal_drift * sample.t).max()), sample.scale)

    @cached_property
    def _interpolation(self) -> _StepInterpolation:
        """The Lagrange interpolation of each point between nodes evenly spaced in the log step.

        If that would need as many nodes as there are distinct steps, each step is its own node.
        """
        distinct, distinct_index = np.unique(self._relative_steps, return_inverse=True)
        node_spacing = _NODE_SPACING * self.spacing
        position = np.log(self._relative_steps / distinct[0]) / node_spacing
        stencil = np.arange(_STENCIL_SIZE)
        used, indices = np.unique(position.astype(int) + stencil[:, None], return_inverse=True)
        if distinct.size <= used.size:
            return _StepInterpolation(distinct, distinct_index[None], np.ones((1, position.size)))
        # Each point lies between the two middle nodes of its stencil.
        n_before = _STENCIL_SIZE // 2 - 1
        position_in_stencil = (position % 1 + n_before)[:, None]
        weights = np.empty((_STENCIL_SIZE, position.size))
        for k in stencil:
            others = stencil[stencil != k]
            weights[k] = ((position_in_stencil - others) / (k - others)).prod(axis=1)
        nodes = distinct[0] * np.exp(node_spacing * (used - n_before))
        return _StepInterpolation(nodes, indices.reshape(weights.shape), weights)


def _bulk_velocities(z: Floats, log_cf: Complexes, steps: Floats) -> Floats:
    """Return, for each row of ``log_cf``, the distance of its bulk from 0 divided by its step.

    The first frequency z at which log |phi| falls below -1/2 is about 1 / width. The bulk lies at
    phase / z, so the phase there is its distance in widths. A bulk that is near 0 gets the velocity
    0, because a singularity at 0, which does not move, may then dominate the density.
    """
    at_width = np.argmax(log_cf.real < -0.5, axis=1)
    phases = log_cf.imag[np.arange(steps.size), at_width]
    return np.where(abs(phases) > _BULK_APART_WIDTHS, phases / z[at_width] / steps, 0)


@dataclass(frozen=True)
class TableLikelihood:
    """The log-likelihood of each point of ``sample`` by the tables of ``marginal(t)``.

    Each distinct step needs a table. With more than `MAX_DISTINCT_STEPS` of them, tables are built
    only for a few spot checks and for the points at which the fine FFT is unreliable. The FFT gives
    the other points if it passes the checks. Otherwise all tables are built.
    """

    sample: WeightedSample
    on_atom: Mask

    def __call__(self, law: TrialLaw) -> Floats:
        t = self.sample.t
        steps, logliks = np.unique(t), np.full(t.size, np.nan)
        if steps.size > MAX_DISTINCT_STEPS:
            by_fft, unreliable = self._fine_fft.logliks_and_unreliable(law)
            spot_checks = steps[np.linspace(0, steps.size - 1, _N_SPOT_CHECKS).astype(int)]
            self._fill_from_tables(logliks, law, np.union1d(t[unreliable], spot_checks))
            if not (abs(logliks - by_fft)[~unreliable] > _SPOT_CHECK_TOL).any():
                return np.where(np.isnan(logliks), by_fft, logliks)
        self._fill_from_tables(logliks, law, np.unique(t[np.isnan(logliks)]))
        return logliks

    @cached_property
    def _fine_fft(self) -> FftLikelihood:
        return FftLikelihood(self.sample, self.on_atom, spacing=FINE_SPACING)

    def _fill_from_tables(self, logliks: Floats, law: TrialLaw, steps: Floats) -> None:
        """Write into ``logliks`` the entries of all points whose step is among ``steps``.

        A point gets its log probability if it lies on an atom, and otherwise its log density.
        ``logpmf`` takes offsets from the table's origin. ``extended_logpdf`` takes x itself, and
        approximates a tail in which the density underflows.
        """
        rate = atom_rate(law.base)
        for step in steps.tolist():
            # The sample is sorted by step, so the points with one step are a slice.
            points = slice(*np.searchsorted(self.sample.t, [step, math.nextafter(step, math.inf)]))
            table, x = density_of(law.process, step), self.sample.x[points]
            log_pmf = np.where(self.on_atom[points], -rate * step, table.logpmf(x - table.origin))
            logliks[points] = np.where(log_pmf > -np.inf, log_pmf, table.extended_logpdf(x))
