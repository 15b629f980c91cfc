"""The Lévy triplet of a process on the line, and what follows from it by quadrature."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.fourier.closed import FixedJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.quadrature import Jumps
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, CumulantFunction, Gaussian
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.processes.jump_sizes import jump_by_jump
from tlevy_dask.processes.process import CACHED, Definition, Measures, Process
from tlevy_dask.processes.steps import DensityAt, StableLaw, Steps

_FEW_JUMPS = 30  # in a step, on average; more take longer to draw one by one than from tables


class Triplet(Definition):
    """Lévy ``measures``, a Gaussian ``variance``, and a ``shift``.

    The shift is that under the truncation function h = 1[|x| <= ``cutoff``]. The atoms of the Lévy
    measure are ``fixed``, as a rate for each size, and are never compensated. A triplet that has
    closed forms overrides ``cgf``, ``cumulant`` or ``sampler``.
    """

    shift = 0.0
    cutoff = 1.0
    variance = 0.0
    fixed: Mapping[float, float] = MappingProxyType({})
    symmetric = False  # whether the Lévy measure is the same on both sides

    @cached_property
    @abstractmethod
    def measures(self) -> Measures:
        """The part of the Lévy measure that has a density."""

    @cached_property
    def compensated(self) -> bool:
        """Whether quadrature compensates the jumps under each measure's unit, or none."""
        return any(measure.index > COMPENSATED_ABOVE for measure in self.measures.values())

    @cached_property
    def drift(self) -> float:
        """The shift under the truncation that quadrature uses."""
        return self.shift - self.compensation(self.cutoff)

    def compensation(self, cutoff: float) -> float:
        """By how much the shift under h = 1[|x| <= cutoff] exceeds ``drift``."""
        return 0.0 if self.symmetric else self._from_truncation(cutoff)

    def _from_truncation(self, size: float) -> float:
        """The sum of the jumps from where quadrature stops compensating up to ``size``."""
        return sum(
            sign * measure.moment(1, measure.unit if self.compensated else 0.0, size)
            for sign, measure in self.measures.items()
        )

    def drift_of_cgf(self) -> float:
        """The ``drift`` that agrees with a ``cgf`` in closed form."""
        cgf = self.cgf(1.0)
        if not self.compensated and all(term.pure_jump for term in cgf.terms):
            return cgf.location
        w = np.array([1j / min(measure.unit for measure in self.measures.values())])
        return float(((cgf(w) - self.by_quadrature(1.0, 0.0)(w)) / w)[0].real)

    def cgf(self, t: float) -> CumulantFunction:
        """The cumulant function of X_t."""
        return self.by_quadrature(t, self.drift)

    def by_quadrature(self, t: float, drift: float) -> CumulantFunction:
        """The cumulant function of X_t from the Lévy measure, were this its drift."""
        jumps = {sign: Jumps(m.times(t), self.compensated) for sign, m in self.measures.items()}
        gaussian = (Gaussian(self.variance * t),) if self.variance else ()
        fixed = (FixedJumps(rate * t, size) for size, rate in self.fixed.items())
        terms = *signed(jumps), *gaussian, *fixed
        return CumulantFunction(terms, drift * t, self.symmetric, self.rough)

    @cached_property
    def _unit_cgf(self) -> CumulantFunction:
        return self.cgf(1.0)

    def exponent(self, z: Complexes) -> Any:
        w = np.empty(z.size, complex)
        w.real, w.imag = -z.imag.ravel(), z.real.ravel()
        return self._unit_cgf(w).reshape(z.shape)[()]

    def cumulant(self, order: int) -> float:
        """A cumulant of X_1."""
        fixed = sum(rate * size**order for size, rate in self.fixed.items())
        if order == 1:
            return fixed + self.drift + self._from_truncation(math.inf)
        jumps = sum(sign**order * m.moment(order) for sign, m in self.measures.items())
        return fixed + jumps + (self.variance if order == 2 else 0.0)

    def support(self) -> tuple[float, float]:
        """The support of X_1. It has an end if X is a drift plus summable jumps of one sign."""
        if self.variance or any(measure.index >= 1 for measure in self.measures.values()):
            return -math.inf, math.inf
        edge = self.shift if self.cutoff == 0 else self.drift + self._from_truncation(0.0)
        return -math.inf if -1 in self.signs else edge, math.inf if 1 in self.signs else edge

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that its jumps have."""
        return tuple(dict.fromkeys([*self.measures, *(1 if x > 0 else -1 for x in self.fixed)]))

    def levy_density(self, x: Floats) -> Floats:
        """The density of the Lévy measure; 0 at 0, where that measure has no mass."""
        out = np.where(np.isnan(x), np.nan, 0.0)
        for sign, measure in self.measures.items():
            where = (sign * x > 0) & np.isfinite(x)
            with np.errstate(over="ignore", under="ignore"):
                out[where] = np.exp(measure.log_mass(abs(x[where])) - np.log(abs(x[where])))
        return out

    @property
    def stable_law(self) -> StableLaw | None:
        """Itself if it is stable, so that Algorithm 1 can propose from it without a grid."""
        return None

    def in_parts(self, steps: Steps, tol: float) -> Any:
        """Brownian motion and jumps apart: between the two, a short step has a deep trough."""
        if terms := super().in_parts(steps, tol):
            return terms
        sources = self._sources()
        if sum(rate for rate, _ in sources) * steps.longest <= _FEW_JUMPS:
            share = tol / max(len(sources), 1)
            parts = [steps.jumps(jump_by_jump(*own, steps.longest, share)) for own in sources]
            drift = self.drift + self._from_truncation(0.0)
        elif self.variance:
            parts, drift = [steps.quantiles(partial(self._of_jumps, steps.faint), tol)], 0.0
        else:
            return None
        parts += [steps.normal(0.0, self.variance)] if self.variance else []
        return steps.linear(parts, np.ones(len(parts)), drift)

    def _sources(self) -> list[tuple[float, Measures | float]]:
        """The rate and the sizes of each kind of jump."""
        rate = sum(m.moment(0) if m.index < 0 else math.inf for m in self.measures.values())
        fixed = [(rate, size) for size, rate in self.fixed.items()]
        return [(rate, self.measures), *fixed] if rate else [*fixed]

    def _of_jumps(self, faint: float, t: float) -> Density:
        cgf = self.cgf(t)
        jumps = tuple(term for term in cgf.terms if type(term) is not Gaussian)
        return tabulate(replace(cgf, terms=jumps), faint)


class GivenTriplet(Triplet):
    """A triplet that is no more than its parts."""

    def __init__(
        self,
        measures: Measures,
        shift: float,
        *,
        cutoff: float,
        variance: float = 0.0,
        fixed: Mapping[float, float] = Triplet.fixed,
        symmetric: bool = False,
        rough: bool = False,
    ) -> None:
        self._measures, self.shift, self.cutoff = measures, shift, cutoff
        self.variance, self.fixed, self.symmetric, self.rough = variance, fixed, symmetric, rough

    @cached_property
    def measures(self) -> Measures:
        return self._measures


def stable_cutoff(alpha: float) -> float:
    """The cutoff of the paper's truncation function for the index ``alpha``."""
    return 0.0 if alpha < 1 else 1.0 if alpha == 1 else math.inf


def triplet_of(process: Process) -> Triplet:
    """The definition of a process on the line."""
    return process._definition


def cgf_of(process: Process, t: float) -> CumulantFunction:
    """The cumulant function of X_t on the line."""
    return triplet_of(process).cgf(t)


@lru_cache(maxsize=CACHED)
def density_of(process: Process, t: float, faint: float = 0.0) -> Density:
    """The checked table of X_t on the line; equal processes share one."""
    return tabulate(triplet_of(process).cgf(t), faint)


def densities_of(process: Process, steps: Steps) -> DensityAt:
    """The tables from which to make the grids of these steps."""
    faint = {"faint": steps.faint} if steps.faint else {}  # so that marginals share the full ones
    return partial(density_of, process, **faint)
