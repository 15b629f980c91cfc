"""The named families and their parameters, for those who list or read them."""

from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from tlevy_dask.processes.domains import Domain, domains_of
from tlevy_dask.processes.names import FAMILIES, class_named
from tlevy_dask.processes.process import Process


class Parameter(NamedTuple):
    """One argument of a family."""

    domain: Domain
    required: bool
    default: Any


def models() -> dict[str, type[Process]]:
    """The families that a run file can name."""
    return {name: class_named(name) for name in sorted(FAMILIES)}


def formula_of(family: type[Process]) -> str:
    """Its definition, in a line."""
    return family._formula


def parameters_of(family: type[Process]) -> dict[str, Parameter]:
    """Its arguments, in their order."""
    defaults = {field.name: field.default for field in fields(family)}  # type: ignore[arg-type]
    return {
        name: Parameter(domains_of(family)[name], *((True, None) if d is MISSING else (False, d)))
        for name, d in defaults.items()
    }
