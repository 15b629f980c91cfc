"""Which parameters of a family are fitted, and at what values the others are fixed.

`result.fit` builds a `ModelSpec` from its arguments ``family``, ``fixed`` and ``start``. Only a
parameter that declares a `ParameterScale`, with its units and its starting values, can be fitted.
"""

import difflib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask.processes import Parameter, Process, parameters_of


@dataclass(frozen=True)
class ModelSpec:
    """A family, and the values of its ``fixed`` parameters.

    ``reasons_fixed`` explains each fixed parameter that the caller did not ask to fix.
    """

    family: type[Process]
    fixed: dict[str, Any]
    reasons_fixed: dict[str, str]

    @classmethod
    def from_arguments(cls, family: type[Process], fixed: Any, start: Any) -> "ModelSpec":
        """Check the caller's mappings ``fixed`` and ``start``, and add the family's own choices.

        A family may keep a parameter at its default, for the reason ``scale.fixed_because``. The
        caller frees that parameter by naming it in ``start``, or by fixing one of the parameters
        in ``scale.unless_fixed``, from which the data could not tell it apart.
        """
        parameters = parameters_of(family)
        fixed = _check_parameter_names("fixed", fixed, family)
        start = _check_parameter_names("start", start, family)
        if both := fixed.keys() & start.keys():
            raise ValueError(f"{min(both)} is in both fixed and start. Leave it out of one.")
        reasons = {}
        for name, parameter in parameters.items():
            scale = parameter.scale
            if scale and np.ndim(fixed.get(name)):
                raise ValueError(f"fit needs a process on the line, so {name} must be one number.")
            if name in fixed:
                continue
            if scale is None and (parameter.required or name in start):
                raise ValueError(
                    f"{name} of {family.__name__} is not a number, so it cannot be fitted. In "
                    f'Python, give it as fixed={{"{name}": ...}}; the numbers are then fitted.'
                )
            if (
                scale
                and scale.fixed_because
                and name not in start
                and not fixed.keys() & set(scale.unless_fixed)
            ):
                reasons[name] = f"{scale.fixed_because}. To fit it, name it in start"
        defaults = {name: parameters[name].default for name in reasons}
        return cls(family, fixed | defaults, reasons)

    def with_fixed(self, name: str, value: float, reason: str) -> "ModelSpec":
        """Return the model with one more parameter fixed."""
        return ModelSpec(
            self.family, self.fixed | {name: value}, self.reasons_fixed | {name: reason}
        )

    @cached_property
    def free(self) -> dict[str, Parameter]:
        """The parameters to fit, in the order of the family's fields."""
        declared = parameters_of(self.family).items()
        return {name: p for name, p in declared if p.scale and name not in self.fixed}

    @cached_property
    def drift_name(self) -> str | None:
        """The name of the parameter that only translates the law, if the family has one."""
        declared = parameters_of(self.family).items()
        return next((name for name, p in declared if p.scale and p.scale.is_drift), None)

    @property
    def drift_is_free(self) -> bool:
        """Whether the family has a drift, and that drift is fitted."""
        return self.drift_name in self.free

    @property
    def fixed_drift(self) -> float:
        """The value of a drift that is not free, which is 0 if the family has no drift."""
        return self.fixed.get(self.drift_name or "", 0.0)


def _check_parameter_names(argument: str, given: Any, family: type[Process]) -> dict[str, Any]:
    """Return the mapping ``given`` as a dict, or raise if a key is no parameter of ``family``."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise TypeError(f"{argument} must map names to values, but {argument}={given!r}.")
    known = list(parameters_of(family))
    for name, _ in given.items():
        if name not in known:
            similar = difflib.get_close_matches(str(name), known, n=1)
            hint = f" Did you mean {similar[0]!r}?" if similar else ""
            raise ValueError(
                f"{argument} names {name!r}, but the parameters of {family.__name__} are "
                f"{', '.join(known)}.{hint}"
            )
    return dict(given.items())
