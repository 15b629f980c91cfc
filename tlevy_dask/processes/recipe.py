"""Processes as plain JSON, and back."""

from dataclasses import fields
from typing import Any

import numpy as np

from tlevy_dask.measures.distribution import JumpDistribution
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.names import FAMILIES, STORED, class_named, name_of
from tlevy_dask.processes.process import Process


def to_recipe(process: Process, stored: str = "") -> dict[str, Any]:
    """The model's name and parameters. A function appears by name and by a hash of its values.

    Of its hashes, that is the one which the text of a ``stored`` recipe has, if it has either.
    """
    names = [field.name for field in fields(process)]  # type: ignore[arg-type]
    parameters = {name: _plain(getattr(process, name), stored) for name in names}
    return {"model": name_of(process), **parameters}


def _plain(value: Any, stored: str) -> Any:
    if isinstance(value, Process):
        return to_recipe(value, stored)
    if isinstance(value, JumpDistribution):
        return value.recipe or _plain(value.density, stored)
    if isinstance(value, UserFunction):
        fingerprint = value.fingerprint_in(stored) if stored else value.fingerprint
        return {"function": value.label, "fingerprint": fingerprint}
    if isinstance(value, tuple | list):
        return [_plain(item, stored) for item in value]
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
