"""Signatures without annotations, for `help` and for the tooltips of notebooks.

The annotations of the public functions expand to hundreds of characters: ``ArrayLike`` alone is a
union of seven types, and each parameter of a family carries its domain. `inspect.signature`, which
`help` and IPython call, prefers a function's ``__signature__``, so that attribute is set to the
names and defaults alone. ``__annotations__`` and the fields of dataclasses are left as they are,
for type checkers and for `fit`.
"""

import inspect
from types import FunctionType
from typing import TypeVar

Public = TypeVar("Public")


def plain_signature(item: Public) -> Public:
    """Hide the annotations of a function, or of all methods of a class, and return ``item``.

    The methods include the constructor, and those that the class inherits within this package.
    """
    if isinstance(item, FunctionType):
        _hide_annotations(item)
    elif isinstance(item, type):
        for base in item.__mro__:
            if base.__module__.startswith(f"{__package__}."):
                for member in vars(base).values():
                    function = getattr(member, "__func__", member)  # inside a class method
                    if isinstance(function, FunctionType):
                        _hide_annotations(function)
    return item


def _hide_annotations(function: FunctionType) -> None:
    """Give ``function`` a ``__signature__`` of names and defaults alone, unless it has one."""
    if "__signature__" not in vars(function):
        parameters = inspect.signature(function).parameters.values()
        bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
        vars(function)["__signature__"] = inspect.Signature(bare)
