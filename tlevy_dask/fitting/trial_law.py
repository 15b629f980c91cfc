"""One law that the search evaluates, given by its location in place of its drift.

A drift parameter is a poor coordinate. Its meaning changes at the stability index 1, and near that
index a skewed law moves far when any other parameter changes. So the search uses a *location* that
follows the bulk of the law: arg(phi(z)) / z, where phi is the characteristic function over one step
and z is a *reference frequency*. For a symmetric law, that is the centre at every z.

The *origin* of a law is the constant term of its cumulant function, which `CumulantFunction` calls
``location``. If the jumps have finite variation, the origin is the point at which the density may
have a cusp, a pole or an atom. With no reference frequency, a trial law's location is that origin.

`reparametrization` makes these laws, and `likelihood` evaluates them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.processes import Process, cgf_of


@dataclass(frozen=True)
class TrialLaw:
    """The law of ``base`` over the time ``step``, translated so that it has the given ``location``.

    ``drift_name`` is the parameter that makes the translation, and is 0 in ``base``. If it is None,
    the law is not translated, and ``location`` and ``reference_frequency`` are not used.
    """

    base: Process
    step: float
    drift_name: str | None = None
    location: float = 0.0
    reference_frequency: float | None = None

    @cached_property
    def base_cgf(self) -> CumulantFunction:
        """The cumulant function over ``step``, before the translation."""
        return cgf_of(self.base, self.step)

    @property
    def known_origin(self) -> float | None:
        """The origin of the law, or None if finding it needs a value of the cumulant function."""
        if self.drift_name is None:
            return self.base_cgf.location
        return None if self.reference_frequency else self.location

    def log_cf_and_origin(self, z: Floats) -> tuple[Complexes, float]:
        """Return log E exp(i z (X - origin)) at the frequencies ``z``, and the origin."""
        centred_cgf = replace(self.base_cgf, location=0.0)
        if (origin := self.known_origin) is not None:
            return centred_cgf(np.asarray(1j * z)), origin
        assert self.reference_frequency
        log_cf = centred_cgf(1j * np.append(z, self.reference_frequency))
        return log_cf[:-1], self.location - float(log_cf[-1].imag) / self.reference_frequency

    def location_at(self, frequency: float | None) -> float:
        """Return the law's location at another reference frequency, or its origin for None."""
        log_cf, origin = self.log_cf_and_origin(np.array([frequency or 1.0]))
        return origin + (float(log_cf[0].imag) / frequency if frequency else 0.0)

    @cached_property
    def process(self) -> Process:
        """The process with this law, which is ``base`` with the drift that gives the location."""
        if self.drift_name is None:
            return self.base
        _, origin = self.log_cf_and_origin(np.empty(0))
        drift = (origin - self.base_cgf.location) / self.step
        return replace(self.base, **{self.drift_name: drift})  # type: ignore[type-var]
