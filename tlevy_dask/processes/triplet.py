"""The Lévy triplet of a process on the line, and what follows from it by quadrature.

A family on the line defines itself by a `Triplet`: a Lévy measure, a Gaussian variance and a shift.
The Lévy–Khintchine formula then gives the cumulant function ``log E exp(w X_t)``, and Fourier
inversion in ``densities/`` gives the density. Marginals, samplers and fits all get their tables
from `density_of`. The triplets that have closed forms are in ``triplets/``.

``measures`` maps each sign, 1 or -1, to the `Measure` of the sizes |x| on that side. Its
``log_mass`` is the log of x times its density, which goes as ``x**-index`` toward 0, so a negative
``index`` means a finite mass. Its ``unit`` is a typical size of jump, and ``moment(n, low, high)``
integrates ``x**n`` between two sizes.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from types import MappingProxyType
from typing import cast

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.fourier.closed_forms import FixedJumps
from tlevy_dask.densities.fourier.combine import signed_terms
from tlevy_dask.densities.fourier.quadrature import QuadratureJumps
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, CumulantFunction, Gaussian
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.process import CACHE_SIZE, Definition, JumpSizes, Measures, Process
from tlevy_dask.processes.steps.base import DensityAt, SamplerT, StableLaw, Steps


class Triplet(Definition):
    """Lévy ``measures`` and ``atoms``, a Gaussian ``variance``, and a ``shift``.

    The linear term of the Lévy–Khintchine formula depends on which jumps are compensated, and two
    conventions are in use. ``shift`` is the user's: the jumps up to the size ``cutoff`` are
    compensated. ``drift`` is the quadrature's: if ``compensated`` is true, the jumps up to each
    measure's ``unit`` are compensated, and otherwise none are. Atoms are never compensated.

    A subclass gives ``measures``. If it has closed forms, it also overrides ``cgf``, ``cumulant``
    or ``specific_candidates``.
    """

    shift = 0.0
    cutoff = 1.0
    variance = 0.0
    atoms: Mapping[float, float] = MappingProxyType({})  # the rate of the jumps of each fixed size
    symmetric = False  # whether the Lévy measure is the same on both sides

    @cached_property
    @abstractmethod
    def measures(self) -> Measures:
        """The part of the Lévy measure that has a density."""

    @cached_property
    def compensated(self) -> bool:
        """Whether quadrature compensates the small jumps, whose sum is else huge or divergent."""
        return any(measure.index > COMPENSATED_ABOVE for measure in self.measures.values())

    @cached_property
    def drift(self) -> float:
        """The linear term under the compensation that quadrature uses."""
        return self.shift - self.compensation(self.cutoff)

    def compensation(self, cutoff: float) -> float:
        """Return by how much the shift with jumps compensated up to ``cutoff`` exceeds `drift`."""
        return 0.0 if self.symmetric else self._first_moment_up_to(cutoff)

    def _first_moment_up_to(self, size: float) -> float:
        """Integrate x over the jumps from where quadrature stops compensating up to ``size``.

        That lower limit is each measure's ``unit`` if `compensated` is true, and else 0. If
        ``size`` is the smaller of the two limits, the integral changes its sign.
        """
        return sum(
            sign * measure.moment(1, measure.unit if self.compensated else 0.0, size)
            for sign, measure in self.measures.items()
        )

    def drift_between_jumps(self) -> float:
        """Return the linear term with no jump compensated, for jumps of finite variation."""
        return self.drift + self._first_moment_up_to(0.0)

    def drift_from_cgf(self) -> float:
        """Return the `drift` that agrees with a `cgf` that is given in closed form.

        The closed form and the quadrature with no drift differ by ``drift w``, so one point w gives
        the drift. The point is imaginary, where both exist, and of the size 1 / unit. No point is
        needed if neither form compensates any jump, that is, if each term of the closed form is the
        plain sum of its jumps. The drift is then the closed form's constant ``location``.
        """
        cgf = self.cgf(1.0)
        if not self.compensated and all(term.is_sum_of_jumps for term in cgf.terms):
            return cgf.location
        w = np.array([1j / min(measure.unit for measure in self.measures.values())])
        difference = cgf(w) - self.cgf_by_quadrature(1.0, 0.0)(w)
        return float((difference / w)[0].real)

    def cgf(self, t: float) -> CumulantFunction:
        """Return the cumulant function of X_t."""
        return self.cgf_by_quadrature(t, self.drift)

    def cgf_by_quadrature(self, t: float, drift: float) -> CumulantFunction:
        """Return the cumulant function of X_t from the Lévy measure, with the given drift."""
        jumps = {
            sign: QuadratureJumps(measure.times(t), self.compensated)
            for sign, measure in self.measures.items()
        }
        gaussian = (Gaussian(self.variance * t),) if self.variance else ()
        atoms = (FixedJumps(rate * t, size) for size, rate in self.atoms.items())
        terms = *signed_terms(jumps), *gaussian, *atoms
        return CumulantFunction(terms, drift * t, self.symmetric, self.user_defined)

    @cached_property
    def _unit_time_cgf(self) -> CumulantFunction:
        return self.cgf(1.0)

    def exponent(self, z: Complexes) -> Complexes:
        # w = i z. A complex product would turn an infinite part of z into NaN.
        w = np.empty(z.size, complex)
        w.real, w.imag = -z.imag.ravel(), z.real.ravel()
        return self._unit_time_cgf(w).reshape(z.shape)[()]

    def cumulant(self, order: int) -> float:
        """Return a cumulant of X_1."""
        of_atoms = sum(rate * size**order for size, rate in self.atoms.items())
        if order == 1:
            return of_atoms + self.drift + self._first_moment_up_to(math.inf)
        of_density = sum(
            sign**order * measure.moment(order) for sign, measure in self.measures.items()
        )
        return of_atoms + of_density + (self.variance if order == 2 else 0.0)

    def support(self) -> tuple[float, float]:
        """Return the ends of the support of X_1.

        An end is finite only if X is a drift plus jumps of one sign and of finite variation.
        """
        if self.variance or any(measure.index >= 1 for measure in self.measures.values()):
            return -math.inf, math.inf
        edge = self.shift if self.cutoff == 0 else self.drift_between_jumps()
        low = -math.inf if -1 in self.signs else edge
        high = math.inf if 1 in self.signs else edge
        return low, high

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that the jumps have. Brownian motion has none."""
        of_atoms = [1 if size > 0 else -1 for size in self.atoms]
        return tuple(dict.fromkeys([*self.measures, *of_atoms]))

    def levy_density(self, x: Floats) -> Floats:
        """Return the density of the Lévy measure; 0 at 0, where that measure has no mass."""
        out = np.where(np.isnan(x), np.nan, 0.0)
        for sign, measure in self.measures.items():
            on_side = (sign * x > 0) & np.isfinite(x)
            sizes = abs(x[on_side])
            with np.errstate(over="ignore", under="ignore"):
                out[on_side] = np.exp(measure.log_mass(sizes) - np.log(sizes))
        return out

    @property
    def stable_law(self) -> StableLaw | None:
        """This law if it is stable, so that rejection can propose from it without a grid."""
        return None

    def jump_components(self) -> list[tuple[float, JumpSizes]]:
        """Return the rate and the sizes of the jumps with a density, and those of each atom.

        The first rate is infinite unless the measures have a finite mass.
        """
        density_rate = sum(
            measure.moment(0) if measure.index < 0 else math.inf
            for measure in self.measures.values()
        )
        atoms = [(rate, size) for size, rate in self.atoms.items()]
        return [(density_rate, self.measures), *atoms] if density_rate else [*atoms]

    def density_without_brownian_part(self, abs_tol: float, t: float) -> Density:
        """Return the table of the density of the drift and the jumps of X_t."""
        cgf = self.cgf(t)
        jumps = tuple(term for term in cgf.terms if type(term) is not Gaussian)
        return tabulate(replace(cgf, terms=jumps), abs_tol)

    def map_measures(self, transform: Callable[[Measure], Measure | None]) -> Measures:
        """Return the transformed measure of each side, leaving out a side that gives None.

        The two sides of a symmetric triplet share one result.
        """
        sides: dict[int, Measure | None] = {}
        for sign, measure in self.measures.items():
            sides[sign] = sides[-sign] if self.symmetric and -sign in sides else transform(measure)
        return {sign: measure for sign, measure in sides.items() if measure}


class ExplicitTriplet(Triplet):
    """A triplet whose parts are all given as arguments, and that has no closed forms."""

    def __init__(
        self,
        measures: Measures,
        shift: float,
        *,
        cutoff: float,
        variance: float = 0.0,
        atoms: Mapping[float, float] = Triplet.atoms,
        symmetric: bool = False,
        user_defined: bool = False,
    ) -> None:
        self._measures, self.atoms = measures, atoms
        self.shift, self.cutoff, self.variance = shift, cutoff, variance
        self.symmetric, self.user_defined = symmetric, user_defined

    @cached_property
    def measures(self) -> Measures:
        return self._measures


def stable_cutoff(alpha: float) -> float:
    """Return the size up to which the jumps of a law of the index ``alpha`` are compensated.

    As in Grabchak, arXiv:1806.00671, none are compensated below alpha = 1, those up to size 1 at
    alpha = 1, and all above.
    """
    if alpha == 1:
        return 1.0
    return 0.0 if alpha < 1 else math.inf


def triplet_of(process: Process) -> Triplet:
    """Return the definition of a process that is known to be a Lévy process on the line."""
    return cast(Triplet, process._definition)


def cgf_of(process: Process, t: float) -> CumulantFunction:
    """Return the cumulant function of X_t, for a Lévy process on the line."""
    return triplet_of(process).cgf(t)


@lru_cache(maxsize=CACHE_SIZE)
def density_of(process: Process, t: float, abs_tol: float = 0.0) -> Density:
    """Return the checked table of the density of X_t on the line. Equal processes share one.

    With ``abs_tol``, the table may miss that much mass per unit of log |x|, and is quicker to make.
    """
    return tabulate(triplet_of(process).cgf(t), abs_tol)


def densities_of(process: Process, steps: Steps[SamplerT]) -> DensityAt:
    """Return the function from a step length to the table from which its grids are made."""
    if steps.table_abs_tol:
        return partial(density_of, process, abs_tol=steps.table_abs_tol)
    return partial(density_of, process)  # the same key in the cache as a marginal's table has
