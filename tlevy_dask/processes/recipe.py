"""Recipes: processes written as plain JSON, and read back.

A recipe is the name of the class under ``"model"``, with the parameters beside it. Datasets and
stores hold one, to say which process was drawn. A recipe never holds code. A user's function
appears by its name and by a fingerprint, which is a hash of its values, so such a process can be
recognised but not rebuilt.
"""

from typing import Any

import numpy as np

from tlevy_dask._families import FAMILIES, STORED_CLASSES
from tlevy_dask.measures.user.distribution import JumpDistribution
from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.processes.features import FUNCTION_IN_RECIPE
from tlevy_dask.processes.process import Process, parameter_values
from tlevy_dask.processes.registry import class_named


def to_recipe(process: Process, stored: str = "") -> dict[str, Any]:
    """Return the recipe of a process.

    A function has two possible fingerprints: the hash of its own values, and that of its tables. To
    compare a process with a store, pass the text of the store's recipe as ``stored``: a function
    then gets the fingerprint that occurs in that text, if either does.
    """
    parameters = parameter_values(process)
    as_json = {name: _to_json(value, stored) for name, value in parameters.items()}
    return {"model": type(process).__name__, **as_json}


def _to_json(value: object, stored: str) -> Any:
    """Return one parameter as JSON. A process among the parameters becomes a nested recipe.

    One of SciPy's own distributions becomes its ``recipe``, which is its name and its parameters.
    Any other distribution is written as the function that is its density. `to_recipe` explains
    ``stored``.
    """
    if isinstance(value, Process):
        return to_recipe(value, stored)
    if isinstance(value, JumpDistribution):
        return value.recipe or _to_json(value.density, stored)
    if isinstance(value, UserFunction):
        fingerprint = value.fingerprint_in(stored) if stored else value.fingerprint
        return {"function": value.label, "fingerprint": fingerprint}
    if isinstance(value, tuple | list):
        return [_to_json(item, stored) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_recipe(recipe: dict[str, Any]) -> Process:
    """Return the process of a recipe. Raise ValueError if it was made from a function."""
    parameters = {name: _from_json(value) for name, value in recipe.items() if name != "model"}
    model = recipe.get("model")
    if not isinstance(model, str) or model not in STORED_CLASSES:
        raise ValueError(f"There is no model {model!r}. The models are {', '.join(FAMILIES)}.")
    return class_named(model)(**parameters)


def _from_json(value: Any) -> Any:
    """Return one parameter of a recipe, with lists as tuples and nested recipes as processes.

    A function, which is known by its fingerprint, cannot be rebuilt and raises ValueError.
    """
    if isinstance(value, list):
        return tuple(_from_json(item) for item in value)
    if isinstance(value, dict) and "fingerprint" in value:
        error, message = FUNCTION_IN_RECIPE
        raise error(message.format(subject=repr(value.get("function"))))
    if isinstance(value, dict) and "model" in value:
        return from_recipe(value)
    return value
