"""Where a store is: the few operations that a run needs of a folder or a bucket."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

Bytes = bytes | np.ndarray
_Result = TypeVar("_Result")


class Location(ABC):
    """Files under one root, named by keys such as ``value/c/0/0``."""

    name: str  # free of credentials

    def __repr__(self) -> str:
        return self.name

    def command(self, verb: str) -> str:
        """The ``tlevy`` command that does something to this store."""
        return shlex.join(["tlevy", verb, self.name])

    @abstractmethod
    def read(self, key: str) -> np.ndarray | None:
        """The bytes of a file as a new array, or None if there is no such file."""

    @abstractmethod
    def write(self, key: str, *parts: Bytes) -> None:
        """Write the parts as one file, so that a reader finds all of it or none."""

    @abstractmethod
    def entries(self) -> dict[str, bool]:
        """The names directly under the root, and whether each is a folder."""

    @abstractmethod
    def files(self, folder: str, counts: tuple[int, ...] = ()) -> Iterator[tuple[str, int]]:
        """The key under ``folder`` and the size of each file there, in any order.

        ``counts`` says that the keys are indices below these bounds, as in ``3/0``.
        """

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""

    def free_bytes(self) -> int | None:
        """The room that is left, where that is known."""
        return None

    def map(self, function: Callable[[Any], _Result], items: Iterable[Any]) -> list[_Result]:
        """Make many small reads or writes, at the same time where that is quicker."""
        return [function(item) for item in items]
