"""Where a run is: any store of Zarr's, behind the few blocking calls that a run makes."""

import asyncio
import contextlib
import itertools
import os
import pickle
import random
import shlex
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from zarr.abc.store import OffsetByteRequest, Store
from zarr.buffer.cpu import Buffer, buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore

from tlevy_dask._urls import scrubbed, without_credentials
from tlevy_dask.storage.wrappers import deletes_by_pattern, innermost_stores, strict_copy

Bytes = bytes | np.ndarray
Sizes = Iterator[tuple[str, int]]  # keys, each with the size of its file
_Item = TypeVar("_Item")

LASTING = (FileNotFoundError, PermissionError, NotADirectoryError, FileExistsError)
_REQUESTS_AT_ONCE = 16


class Location:
    """Files under one root, named by keys such as ``value/c/0/0``. No error holds a credential."""

    named = False  # whether `name` is what the user would type

    def __init__(self, store: Store) -> None:
        self.store = store
        self.name = without_credentials(str(store))

    def __repr__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(vars(self))
        except Exception:
            raise self.not_shared() from None
        return vars(self)

    @property
    def has_one_writer(self) -> bool:
        """Whether the store is written without a lock, as one must be that could not delete it."""
        return not self.store.supports_deletes

    def travels(self) -> bool:
        """Whether a worker can be sent the store, without its contents."""
        try:
            return not isinstance(self.store, MemoryStore) and bool(pickle.dumps(self))
        except ValueError:
            return False

    def not_shared(self) -> ValueError:
        return ValueError(
            f"{self} lives in this process, so the workers cannot share it. Use a shared folder or "
            'an object store, or compute here, with dask.config.set(scheduler="threads").'
        )

    def command(self, verb: str) -> str:
        """The ``tlevy`` command that does something to this store."""
        return shlex.join(["tlevy", verb, self.name if self.named else "STORE"])

    def check_writable(self) -> None:
        if self.store.read_only or not self.store.supports_writes:
            raise PermissionError(f"{self} is read-only. Open it for writing, or copy it first.")

    def read(self, key: str) -> np.ndarray | None:
        """The bytes of a file as a new array, or None if there is no such file."""
        found = self._ask(f"read {key} from", self.store.get, key, buffer_prototype)
        return None if found is None else found.as_numpy_array().copy()

    def write(self, key: str, *parts: Bytes) -> None:
        """Write the parts as one file."""
        self._set(self.store, key, parts)

    def create(self, key: str, content: bytes) -> bool:
        """Write a file unless its key is taken, and tell whether the key now holds ``content``.

        The test and the write are one atomic step wherever the store offers that.
        """
        try:
            self._create_atomically(key, content)
            is_supported = True
        except (OSError, ValueError, TypeError) as error:
            is_supported = isinstance(error, FileExistsError)
        # Stores refuse the atomic step with errors of every kind. A real fault shows again here.
        if not is_supported and self.read(key) is None:
            self.write(key, content)
        found = self.read(key)
        return found is not None and found.tobytes() == content

    def _create_atomically(self, key: str, content: bytes) -> None:
        self._set(strict_copy(self.store), key, [content])

    def _set(self, store: Store, key: str, parts: Sequence[Bytes]) -> None:
        content = Buffer.from_bytes(b"".join(map(memoryview, parts)))  # type: ignore[arg-type]
        self._ask(f"write {key} to", store.set, key, content)

    def remove(self, key: str) -> None:
        """Remove the file with exactly this key, if it is there."""
        store = strict_copy(self.store) if deletes_by_pattern(self.store) else self.store
        with contextlib.suppress(FileNotFoundError):
            self._ask(f"remove {key} from", store.delete, key)

    def remove_all(self, keys: list[str]) -> None:
        """Remove the files with exactly these keys."""
        self.map(self.remove, keys)

    def check_listing_is_complete(self, folders: Iterable[str]) -> None:
        """Refuse to clear folders on a disk that hold symbolic links, which Zarr does not list."""
        names = {folder.rpartition("/")[2] for folder in folders}
        roots = [
            inner.root for inner in innermost_stores(self.store) if isinstance(inner, LocalStore)
        ]
        for root in roots:
            for parent, subfolders, _ in os.walk(root):
                for path in (Path(parent, name) for name in subfolders):
                    if path.is_symlink() and names.intersection(path.relative_to(root).parts):
                        raise PermissionError(
                            f"{path} is a symbolic link, behind which {self} cannot find the old "
                            "run's chunks. To replace the run, pass the folder's path as the store."
                        )

    def remove_empty_folders(self, folder: str) -> None:
        """Remove those of a folder and its subfolders that hold no file.

        On a disk they would stand in the way of the next run's chunks, and Zarr would warn of them.
        """
        if not all(isinstance(store, LocalStore) for store in innermost_stores(self.store)):
            return
        if not (kept := set(self.keys(folder))):
            self._ask(f"remove {folder} from", self.store.delete_dir, folder)
        for subfolder in {f"{folder}/{name}" for name in self.entries(folder)} - kept:
            self.remove_empty_folders(subfolder)

    def keys(self, folder: str) -> Iterator[str]:
        """Yield the key of every file under a folder."""

        async def listed() -> list[str]:
            return [key async for key in self.store.list_prefix(f"{folder}/")]

        return iter(self._ask("list", listed))

    def entries(self, folder: str = "") -> set[str]:
        """The names directly in a folder."""

        async def names() -> set[str]:
            return {name async for name in self.store.list_dir(folder)}

        return self._ask("list", names) if self.store.supports_listing else set()

    def files(self, folder: str) -> Sizes:
        """All files under a folder, where a listing gives their sizes. Zarr's does not."""
        return iter(())

    def sizes(self, keys: Iterable[str], expected: int) -> Sizes:
        """Those of some files that are there. Any size but the ``expected`` may be inexact."""

        async def size(key: str) -> int | None:
            try:
                return await self._size(key, expected)
            except FileNotFoundError:
                return None

        async def together(some: list[str]) -> list[int | None]:
            return await asyncio.gather(*map(size, some))

        for some in batches(keys, _REQUESTS_AT_ONCE):
            found = zip(some, self._ask("look into", together, some), strict=True)
            yield from ((key, size) for key, size in found if size is not None)

    async def _size(self, key: str, expected: int) -> int | None:
        if type(self.store).getsize is not Store.getsize:  # which reads the whole file
            return await self.store.getsize(key)
        end = await self.store.get(key, buffer_prototype, OffsetByteRequest(expected - 1))
        return None if end is None else expected - 1 + len(end)

    def free_bytes(self) -> int | None:
        """The room that is left, where that is known."""
        return None

    def map(self, function: Callable[[Any], _Item], items: Iterable[Any]) -> list[_Item]:
        """Make many small reads or writes, at the same time where that is quicker."""
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(function, items))

    def _ask(self, action: str, request: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Wait for a coroutine, on Zarr's own loop, to which a store's connections are tied."""
        return self._try(action, lambda: sync(request(*arguments, **more)))

    def _try(self, action: str, call: Callable[..., Any], *arguments: Any) -> Any:
        for failures in itertools.count():
            try:
                return call(*arguments)
            except Exception as error:
                if failures >= len(pauses := self._pauses(error)):
                    failure = self._failure(action, error)
                    break
            time.sleep(pauses[failures] * random.uniform(0.5, 1.5))  # or workers return as one
        raise failure  # outside the handler, or the first error would travel along as its context

    def _pauses(self, error: Exception) -> Sequence[float]:
        """The seconds before each further try; none for a fault that will not pass."""
        return ()

    def _failure(self, action: str, error: Exception) -> Exception:
        kinds = (*LASTING, ValueError, TypeError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), OSError)
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return kind(f"Cannot {action} {self}: {scrubbed(text, self._settings()).rstrip('.')}.")

    def _settings(self) -> Any:
        """URLs and options, among which there may be credentials."""
        return str(self.store)


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    items = iter(items)
    while batch := list(itertools.islice(items, size)):
        yield batch
