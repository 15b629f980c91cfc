"""Dimensionless coordinates for the free parameters of a family.

Each parameter declares its domain, and its natural unit for data of a given scale and step. Its
coordinate is the parameter in that unit, or a logarithm of that if the domain is a half-line. The
optimiser thus sees a box of coordinates of order 1, whatever the family and the units of the data.
`search` and `nonregular_mle` use a `Reparametrization` to go between coordinates and laws.

The sample gives three lengths, all over its median step: ``scale`` is a robust standard deviation,
``peak_width`` is the median distance from the mode, and ``location_stderr`` is that width divided
by sqrt(n).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Parameter, Process, parameters_of

# A domain with a lower end that is at least this many units long is treated as a half-line.
_HALF_LINE_LENGTH = 1e3
# A logarithmic coordinate is searched within this distance of 0, a factor of 5e8 either way.
_MAX_LOG = 20.0
# Within this many units of a closed end, a logarithmic coordinate turns linear, to reach that end.
_LINEAR_ZONE = 0.03
# A bound stays this far inside an open end of a domain.
_OPEN_END_MARGIN = 1e-4
# The reference frequency is chosen among this many, which are spaced geometrically.
_N_FREQUENCIES = 40


class ParameterTransform(NamedTuple):
    """The map between one parameter and its coordinate, and the coordinate's bounds.

    ``attainable`` says of each bound whether it is a closed end of the parameter's domain.
    """

    to_value: Callable[[float], float]
    to_coordinate: Callable[[float], float]
    bounds: tuple[float, float]
    attainable: tuple[bool, bool]


class LazyParameters(dict[str, Any]):
    """Parameter values, of which the missing ones are computed by ``compute`` on first use.

    The unit or the domain of one parameter may depend on others. Computing them on demand resolves
    those dependencies in the right order.
    """

    def __init__(
        self, known: Mapping[str, Any], compute: Callable[[str, "LazyParameters"], float]
    ) -> None:
        super().__init__(known)
        self._compute = compute

    def __missing__(self, name: str) -> float:
        self[name] = self._compute(name, self)
        return self[name]


@dataclass(frozen=True)
class Reparametrization:
    """The map between a vector ``u`` of coordinates and a law of ``model``, scaled to ``sample``.

    The coordinate of a free drift does not give that parameter. It gives the offset of the law's
    location from the sample's mode, in widths of the sample's peak. The location is
    arg(phi(z)) / z, where phi is the characteristic function over the median step and z is
    ``reference_frequency``. If z is None, it is the constant term of the cumulant function.
    """

    model: ModelSpec
    sample: WeightedSample
    reference_frequency: float | None

    @cached_property
    def names(self) -> list[str]:
        """The name of the parameter for each coordinate."""
        return list(self.model.free)

    def transforms(self, u: Floats) -> list[ParameterTransform]:
        """Return the transform of each coordinate at ``u``, since one may depend on the others."""
        values = self._parameter_values(u)
        return [self._transform(name, values) for name in self.names]

    def law_at(self, u: Floats) -> TrialLaw:
        """Return the law with the coordinates ``u``."""
        values = self._parameter_values(u)
        return self.law_with(self.model.fixed | {name: values[name] for name in self.names})

    def law_with(self, values: dict[str, Any]) -> TrialLaw:
        """Return the law with these parameters, where the value of a free drift is the location."""
        model, step = self.model, self.sample.median_step
        drift = model.drift_name
        if drift is None or not model.drift_is_free:
            return TrialLaw(model.family(**values), step)
        base = model.family(**values | {drift: 0.0})
        return TrialLaw(base, step, drift, values[drift], self.reference_frequency)

    def coordinates_of(self, process: Process) -> Floats:
        """Return the coordinates of a process of the family, clipped to their bounds."""
        values = {name: getattr(process, name) for name in parameters_of(self.model.family)}
        if self.model.drift_name in self.names:
            law = TrialLaw(process, self.sample.median_step)
            values[self.model.drift_name] = law.location_at(self.reference_frequency)
        u = []
        for name in self.names:
            transform = self._transform(name, values)
            u.append(np.clip(transform.to_coordinate(values[name]), *transform.bounds))
        return np.array(u)

    def adapted_to(self, process: Process) -> "Reparametrization":
        """Return a copy whose reference frequency says the most about the location of ``process``.

        That frequency maximises z**3 |phi(z)|**2, which by Parseval's identity is the contribution
        of each log frequency to the integral of the squared slope of the density. The location at
        that frequency is nearly uncorrelated with the other parameters. The candidates run from a
        tenth of the inverse of the data's spread up to 1 / ``location_stderr``.
        """
        sample = self.sample
        lowest = 0.1 / max(sample.scale, sample.peak_width)
        z = np.geomspace(lowest, 1 / sample.location_stderr, _N_FREQUENCIES)
        log_cf, _ = TrialLaw(process, sample.median_step).log_cf_and_origin(z)
        log_contribution = 3 * np.log(z) + 2 * log_cf.real
        return replace(self, reference_frequency=float(z[np.argmax(log_contribution)]))

    def _transform(self, name: str, values: Mapping[str, Any]) -> ParameterTransform:
        """Return the transform of the free parameter ``name``, given the other ``values``."""
        sample = self.sample
        if name != self.model.drift_name:
            parameter = self.model.free[name]
            return _transform_for_domain(parameter, sample.scale, sample.median_step, values)
        mode, width = sample.modal_drift * sample.median_step, sample.peak_width
        return ParameterTransform(
            to_value=lambda u: mode + u * width,
            to_coordinate=lambda location: (location - mode) / width,
            bounds=(-math.inf, math.inf),
            attainable=(False, False),
        )

    def _parameter_values(self, u: Floats) -> LazyParameters:
        """Return the fixed parameters, and the free ones that the coordinates ``u`` give."""
        coordinates = dict(zip(self.names, u.tolist(), strict=True))

        def compute(name: str, others: LazyParameters) -> float:
            return self._transform(name, others).to_value(coordinates[name])

        return LazyParameters(self.model.fixed, compute)


def _transform_for_domain(
    parameter: Parameter, scale: float, step: float, values: Mapping[str, Any]
) -> ParameterTransform:
    """Return the transform for a parameter's domain and data of this ``scale`` and ``step``.

    On a short interval, or one with no lower end, the value is ``unit * u``. On a half-line above
    ``low`` it is ``low + unit * exp(u)``. If ``low`` itself is allowed, sinh replaces exp, so that
    u = 0 reaches it, and the unit is multiplied by `_LINEAR_ZONE`. The unit and the domain may
    depend on ``values``, which holds the other parameters.
    """
    assert parameter.scale
    unit = parameter.scale.unit(scale, step, values)
    domain = parameter.domain.search_interval(values)
    assert domain
    low, high = domain.low, domain.high
    low_is_closed, high_is_closed = domain.ends[0] == "[", domain.ends[1] == "]"
    if low == -math.inf or high - low < _HALF_LINE_LENGTH * unit:
        lower_bound = low / unit + _OPEN_END_MARGIN * (not low_is_closed)
        upper_bound = high / unit - _OPEN_END_MARGIN * (not high_is_closed)
        return ParameterTransform(
            to_value=lambda u: u * unit,
            to_coordinate=lambda value: value / unit,
            bounds=(lower_bound, upper_bound),
            attainable=(low_is_closed, high_is_closed),
        )
    forward, inverse = (math.sinh, math.asinh) if low_is_closed else (math.exp, math.log)
    if low_is_closed:
        unit *= _LINEAR_ZONE
    upper_bound = min(inverse((high - low) / unit) - _OPEN_END_MARGIN, _MAX_LOG)
    return ParameterTransform(
        to_value=lambda u: low + unit * forward(u),
        to_coordinate=lambda value: inverse((value - low) / unit),
        bounds=(0.0 if low_is_closed else -_MAX_LOG, upper_bound),
        attainable=(low_is_closed, False),
    )
