"""Exact deletion and exclusive creation in a Zarr store that is wrapped or subclassed.

Zarr's `FsspecStore` deletes through fsspec's ``rm``, which reads a path such as ``run[1]`` as a
glob pattern, and it has no atomic "create unless the key exists". Going around a user's wrapper
would mend both, but a wrapper may change keys or contents. So `strict_copy` copies the chain of
wrappers and changes only its innermost store. `Location` calls the copy's ``set`` and ``delete``.
"""

import glob
from collections.abc import Callable, Iterator
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore


def innermost_stores(store: Store) -> Iterator[Store]:
    """Yield the stores that hold the data: ``store`` itself, or those inside its wrappers."""
    wrapped = _wrapped_stores(store)
    if not wrapped:
        yield store
    for inner in wrapped.values():
        yield from innermost_stores(inner)


def deletes_by_pattern(store: Store) -> bool:
    """Tell whether ``store.delete`` would read the store's own path as a glob pattern."""
    return any(
        isinstance(inner, FsspecStore) and glob.has_magic(inner.path)
        for inner in innermost_stores(store)
    )


def with_innermost_replaced(store: Store, replace: Callable[[Store], Store]) -> Store:
    """Return a copy of the wrappers of ``store``, around ``replace(inner)`` for each inner one."""
    if not (wrapped := _wrapped_stores(store)):
        return replace(store)
    copy = _shallow_copy(store)
    for name, inner in wrapped.items():
        vars(copy)[name] = with_innermost_replaced(inner, replace)
    return copy


def strict_copy(store: Store) -> Store:
    """Return a view of the same data whose ``set`` replaces no file, and whose ``delete`` is exact.

    ``store`` is not changed, and the methods of its wrappers and subclasses are still called.
    """
    return with_innermost_replaced(store, _strict_copy_of_innermost)


def _strict_copy_of_innermost(store: Store) -> Store:
    """Return `strict_copy` of a store that wraps no other."""
    copy = _shallow_copy(store)
    if isinstance(store, FsspecStore):
        copy.fs = _StrictFileSystem(store.fs)
    elif _overrides_only_set(type(store)):
        # The inherited `set_if_not_exists` would pass by whatever the subclass does in `set`.
        # That of the base class tests for the key and then calls `set`, so it is not atomic.
        copy.set = lambda key, value: Store.set_if_not_exists(store, key, value)
    else:
        copy.set = store.set_if_not_exists
    return copy


def _shallow_copy(store: Store) -> Any:
    """Copy a store's attributes to a new instance. `copy.copy` would ask it to pickle itself."""
    copy = object.__new__(type(store))
    vars(copy).update(vars(store))
    return copy


def _wrapped_stores(store: Store) -> dict[str, Store]:
    """Return the attributes of ``store`` that are stores themselves, by their names."""
    return {name: value for name, value in vars(store).items() if isinstance(value, Store)}


def _overrides_only_set(kind: type[Store]) -> bool:
    """Tell whether a class overrides ``set`` but inherits ``set_if_not_exists``."""
    nearest = next(base for base in kind.__mro__ if {"set", "set_if_not_exists"} & set(vars(base)))
    return "set_if_not_exists" not in vars(nearest)


class _StrictFileSystem:
    """An asynchronous fsspec file system, with two of the calls of `FsspecStore` made strict.

    fsspec gives the coroutines of its public interface a leading underscore.
    """

    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem

    def __getattr__(self, name: str) -> Any:
        return getattr(self._filesystem, name)

    async def _rm(self, path: str, **_: Any) -> None:
        await self._filesystem._rm_file(path)  # noqa: SLF001

    async def _pipe_file(self, path: str, value: bytes, **options: Any) -> None:
        # On S3 this is a conditional put, with the header "If-None-Match: *".
        await self._filesystem._pipe_file(path, value, mode="create", **options)  # noqa: SLF001
