"""Write a recipe, the JSON form of a process, as the Python call that makes the process.

``display`` uses it for ``tlevy info``, and ``report`` for its table of parameters.
"""

from collections.abc import Callable
from typing import Any

_NAME_KEYS = "model", "distribution"  # the entries that name a process and a law of jumps


def recipe_text(value: Any, scalar_text: Callable[[Any], str] = repr) -> str:
    """Return a recipe, or one of its parameters, with numbers and words as ``scalar_text`` gives.

    A user's function appears by its name, which is all that a recipe knows of it.
    """
    if isinstance(value, list):
        return f"[{', '.join(recipe_text(item, scalar_text) for item in value)}]"
    if not isinstance(value, dict):
        return scalar_text(value)
    if "function" in value:
        return str(value["function"])
    name = "".join(str(value.get(key, "")) for key in _NAME_KEYS)
    parameters = {key: item for key, item in value.items() if key not in _NAME_KEYS}
    arguments = (f"{key}={recipe_text(item, scalar_text)}" for key, item in parameters.items())
    return f"{name}({', '.join(arguments)})"
