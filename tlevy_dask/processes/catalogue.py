"""The named families and their parameters, for those who list or read them."""

from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from tlevy_dask.processes.domains import Domain, Rule, declared, domains_of
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.names import FAMILIES, class_named
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.roles import Role


class Parameter(NamedTuple):
    """One argument of a family. Only one with a ``role`` can be fitted."""

    domain: Domain
    required: bool
    default: Any
    role: Role | None


def models() -> dict[str, type[Process]]:
    """The families that a run file can name."""
    return {name: class_named(name) for name in sorted(FAMILIES)}


def formula_of(family: type[Process]) -> str:
    """Its definition, in a line."""
    return family._formula


def is_on_line(family: type[Process]) -> bool:
    """Whether it has Lévy processes on the line."""
    return issubclass(family, OnLine)


def parameters_of(family: type[Process]) -> dict[str, Parameter]:
    """Its arguments, in their order. A number that declares no role has no units."""
    parameters = {}
    for field in fields(family):  # type: ignore[arg-type]
        domain, required = domains_of(family)[field.name], field.default is MISSING
        role = declared(family, Role).get(field.name, None if isinstance(domain, Rule) else Role())
        parameters[field.name] = Parameter(
            domain, required, None if required else field.default, role
        )
    return parameters
