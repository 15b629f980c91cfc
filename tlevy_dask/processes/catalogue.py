"""The named families and their parameters, read from the declarations of the classes.

The command line uses this to list the families and to read run files, and fitting uses it to learn
the domain and the scale of each parameter.
"""

from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from tlevy_dask._families import FAMILIES
from tlevy_dask.processes.domains import CustomDomain, Domain, annotations_of, domains_of
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import ParameterScale
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.registry import class_named


class Parameter(NamedTuple):
    """One argument of a family. It can be fitted only if it has a `ParameterScale`."""

    domain: Domain
    required: bool
    default: Any
    scale: ParameterScale | None


def models() -> dict[str, type[Process]]:
    """Return the families that a run file can name."""
    return {name: class_named(name) for name in sorted(FAMILIES)}


def formula_of(family: type[Process]) -> str:
    """Return the definition of a family, in one line of text."""
    return family._formula


def is_on_line(family: type[Process]) -> bool:
    """Whether a family has Lévy processes on the line among its members."""
    return issubclass(family, UnivariateProcess)


def parameters_of(family: type[Process]) -> dict[str, Parameter]:
    """Return the arguments of a family, in their order.

    A number that declares no scale is taken as dimensionless. Any other argument has no scale.
    """
    domains, scales = domains_of(family), annotations_of(family, ParameterScale)
    parameters = {}
    for field in fields(family):  # type: ignore[arg-type]
        domain = domains[field.name]
        required = field.default is MISSING
        default = None if required else field.default
        undeclared = None if isinstance(domain, CustomDomain) else ParameterScale()
        scale = scales.get(field.name, undeclared)
        parameters[field.name] = Parameter(domain, required, default, scale)
    return parameters
