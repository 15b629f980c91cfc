"""Classes of processes by their stored names, from the table in ``tlevy_dask/_families.py``.

Recipes look classes up here. So does a module that needs a class which is built on that module
itself, as the operator ``+`` needs `Sum`: a class is imported on first use, so no two modules
import each other.
"""

from functools import cache
from importlib import import_module
from typing import Any

from tlevy_dask._families import STORED_CLASSES


@cache
def class_named(name: str) -> Any:
    """Return the class that has this stored name. Its type is known only at run time."""
    return getattr(import_module(f"{__package__}.{STORED_CLASSES[name]}"), name)
