"""Processes as plain JSON, and back."""

from dataclasses import fields
from typing import Any

import numpy as np

from tlevy_dask.measures.distribution import JumpDistribution
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.names import FAMILIES, STORED, class_named, name_of
from tlevy_dask.processes.process import Process


def to_recipe(process: Process) -> dict[str, Any]:
    """The model's name and parameters. A function appears by name and by a hash of its values."""
    parameters = {field.name: _plain(getattr(process, field.name)) for field in fields(process)}  # type: ignore[arg-type]
    return {"model": name_of(process), **parameters}


def _plain(value: Any) -> Any:
    if isinstance(value, Process):
        return to_recipe(value)
    if isinstance(value, JumpDistribution):
        return value.recipe or _plain(value.density)
    if isinstance(value, UserFunction):
        return {"function": value.label, "fingerprint": value.fingerprint}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_recipe(recipe: dict[str, Any]) -> Process:
    """The process that ``to_recipe`` described, unless it was made from a function."""
    parameters = {name: _rebuilt(value) for name, value in recipe.items() if name != "model"}
    model = recipe.get("model")
    if not isinstance(model, str) or model not in STORED:
        raise ValueError(f"There is no model {model!r}. The models are {', '.join(FAMILIES)}.")
    return class_named(model)(**parameters)


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(item) for item in value)
    if isinstance(value, dict) and "fingerprint" in value:
        raise ValueError(
            f"This process was made from the Python function {value.get('function')!r}, which a "
            "recipe does not hold. Make it again in Python."
        )
    return from_recipe(value) if isinstance(value, dict) and "model" in value else value
