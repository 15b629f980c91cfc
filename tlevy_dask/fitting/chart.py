"""Coordinates without units for the free parameters of a family, from what each declares."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.fitting.sample import Sample
from tlevy_dask.processes import Parameter, Process, cgf_of, parameters_of

_HALF_LINE = 1e3  # an interval that is this many units long is searched by its logarithm
_REACH = 20.0  # of a logarithm, either side of its unit
_LINEAR_UNDER = 0.03  # units from a closed end, so that the end can be reached
_INSET = 1e-4  # units from an open end


@dataclass(frozen=True)
class Model:
    """A family, the values that are ``fixed``, and why each is that the caller left free."""

    family: type[Process]
    fixed: dict[str, Any]
    held: dict[str, str]

    @classmethod
    def of(cls, family: type[Process], fixed: Any, start: Any) -> "Model":
        """Fix what the caller fixes, and what the family holds unless the caller frees it."""
        parameters = parameters_of(family)
        fixed, start = _named("fixed", fixed, family), _named("start", start, family)
        if both := fixed.keys() & start.keys():
            raise ValueError(f"{min(both)} is in both fixed and start. Leave it out of one.")
        held = {}
        for name, parameter in parameters.items():
            role = parameter.role
            if role and np.ndim(fixed.get(name)):
                raise ValueError(f"fit needs a process on the line, so {name} must be one number.")
            if name in fixed:
                continue
            if role is None and (parameter.required or name in start):
                raise ValueError(
                    f"{name} of {family.__name__} is not a number, so it cannot be fitted. In "
                    f'Python, give it as fixed={{"{name}": ...}}; the numbers are then fitted.'
                )
            if role and role.held and name not in start and not fixed.keys() & set(role.unless):
                held[name] = f"{role.held}. To fit it, name it in start"
        return cls(family, fixed | {name: parameters[name].default for name in held}, held)

    def holding(self, name: str, value: float, reason: str) -> "Model":
        """The same with one more parameter fixed."""
        return Model(self.family, self.fixed | {name: value}, self.held | {name: reason})

    @cached_property
    def free(self) -> dict[str, Parameter]:
        """The parameters to fit."""
        declared = parameters_of(self.family).items()
        return {name: p for name, p in declared if p.role and name not in self.fixed}

    @cached_property
    def drift(self) -> str | None:
        """The name of the parameter that moves the law and does nothing else, if there is one."""
        declared = parameters_of(self.family).items()
        return next((name for name, p in declared if p.role and p.role.drift), None)


def _named(argument: str, given: Any, family: type[Process]) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise TypeError(f"{argument} must map names to values, but {argument}={given!r}.")
    known = list(parameters_of(family))
    for name in (name for name, _ in given.items() if name not in known):
        near = difflib.get_close_matches(str(name), known, n=1)
        raise ValueError(
            f"{argument} names {name!r}, but the parameters of {family.__name__} are "
            f"{', '.join(known)}.{f' Did you mean {near[0]!r}?' if near else ''}"
        )
    return dict(given.items())


class Axis(NamedTuple):
    """The coordinate of a parameter: its value and back, its ends, and which it may take."""

    value: Callable[[float], float]
    coordinate: Callable[[float], float]
    ends: tuple[float, float]
    closed: tuple[bool, bool]


def _axis(parameter: Parameter, size: float, step: float, values: Mapping[str, Any]) -> Axis:
    assert parameter.role
    span, unit = parameter.domain.span(values), parameter.role.unit(size, step, values)
    assert span
    low, high, closed = span.low, span.high, (span.ends[0] == "[", span.ends[1] == "]")
    if low == -math.inf or high - low < _HALF_LINE * unit:
        ends = low / unit + _INSET * (not closed[0]), high / unit - _INSET * (not closed[1])
        return Axis(lambda u: u * unit, lambda value: value / unit, ends, closed)
    grow, shrink = (math.sinh, math.asinh) if closed[0] else (math.exp, math.log)
    unit *= _LINEAR_UNDER if closed[0] else 1
    top = min(shrink((high - low) / unit) - _INSET, _REACH)
    return Axis(
        lambda u: low + unit * grow(u),
        lambda value: shrink((value - low) / unit),
        (0.0 if closed[0] else -_REACH, top),
        (closed[0], False),
    )


class Values(dict[str, Any]):
    """Parameters that are worked out on first use, since the unit of one may rest on another."""

    def __init__(self, known: Mapping[str, Any], find: Callable[[str, "Values"], float]) -> None:
        super().__init__(known)
        self._find = find

    def __missing__(self, name: str) -> float:
        self[name] = self._find(name, self)
        return self[name]


@dataclass(frozen=True)
class Chart:
    """Maps a vector to a law.

    The coordinate of a free drift is not that parameter, whose meaning changes at the index 1, but
    the place of the law: the slope of its phase at the frequency ``anchor``. With no anchor it is
    the rough point of a law of summable jumps.
    """

    model: Model
    sample: Sample
    anchor: float | None

    @cached_property
    def names(self) -> list[str]:
        return list(self.model.free)

    def _axis(self, name: str, values: Mapping[str, Any]) -> Axis:
        sample = self.sample
        if name != self.model.drift:
            return _axis(self.model.free[name], sample.size, sample.step, values)
        middle, unit = sample.mode * sample.step, sample.width
        ends = -math.inf, math.inf
        return Axis(
            lambda u: middle + u * unit, lambda x: (x - middle) / unit, ends, (False, False)
        )

    def axes(self, u: Floats) -> list[Axis]:
        """The axis of each coordinate."""
        values = self._values(u)
        return [self._axis(name, values) for name in self.names]

    def _values(self, u: Floats) -> Values:
        at = dict(zip(self.names, u.tolist(), strict=True))
        return Values(self.model.fixed, lambda name, known: self._axis(name, known).value(at[name]))

    def trial(self, u: Floats) -> "Trial":
        """The law at ``u``."""
        values = self._values(u)
        return self.trial_of(self.model.fixed | {name: values[name] for name in self.names})

    def trial_of(self, values: dict[str, Any]) -> "Trial":
        """The law with these parameters, where a free drift stands for its place."""
        model, step = self.model, self.sample.step
        if model.drift not in model.free:
            return Trial(model.family(**values), step)
        unmoved = model.family(**values | {model.drift: 0.0})
        return Trial(unmoved, step, model.drift, values[model.drift], self.anchor)

    def locate(self, process: Process) -> Floats:
        """The coordinates of a process, or the nearest that the chart has."""
        values = {name: getattr(process, name) for name in parameters_of(self.model.family)}
        if self.model.drift in self.names:
            values[self.model.drift] = Trial(process, self.sample.step).place_at(self.anchor)
        axes = {name: self._axis(name, values) for name in self.names}
        return np.array([np.clip(a.coordinate(values[name]), *a.ends) for name, a in axes.items()])

    def anchored(self, process: Process) -> "Chart":
        """The chart whose anchor is the frequency that says most of where this law lies."""
        sample = self.sample
        z = np.geomspace(0.1 / max(sample.size, sample.width), 1 / sample.resolution, 40)
        information = 3 * np.log(z) + 2 * Trial(process, sample.step).exponent(z)[0].real
        return replace(self, anchor=float(z[np.argmax(information)]))


@dataclass(frozen=True)
class Trial:
    """The law of ``base`` over ``step``, with the parameter ``drift`` moving it to ``place``."""

    base: Process
    step: float
    drift: str | None = None
    place: float = 0.0
    anchor: float | None = None

    @cached_property
    def cgf(self) -> Any:
        return cgf_of(self.base, self.step)

    @property
    def origin(self) -> float | None:
        """The origin that `exponent` returns, if it is known beforehand."""
        if self.drift is None:
            return self.cgf.location
        return None if self.anchor else self.place

    def exponent(self, z: Floats) -> tuple[Complexes, float]:
        """The log of the characteristic function about an origin, and that origin."""
        about_origin = replace(self.cgf, location=0.0)
        if (origin := self.origin) is not None:
            return about_origin(1j * z), origin
        assert self.anchor
        logs = about_origin(1j * np.append(z, self.anchor))
        return logs[:-1], self.place - float(logs[-1].imag) / self.anchor

    def place_at(self, anchor: float | None) -> float:
        """The place of the law by another anchor."""
        logs, origin = self.exponent(np.array([anchor or 1.0]))
        return origin + (float(logs[0].imag) / anchor if anchor else 0.0)

    @cached_property
    def process(self) -> Process:
        if self.drift is None:
            return self.base
        drift = (self.exponent(np.empty(0))[1] - self.cgf.location) / self.step
        return replace(self.base, **{self.drift: drift})  # type: ignore[type-var]
