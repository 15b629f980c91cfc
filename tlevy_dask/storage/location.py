"""The blocking file operations that the rest of the package uses on a store.

`Location` implements them for any Zarr store, by waiting for the store's coroutines. It retries
transient errors, and removes credentials from error messages. The subclasses in `local.py`,
`remote.py` and `backends.py` adapt it to particular stores, and `address.locate` chooses one.
"""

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

from tlevy_dask._urls import redact, without_credentials
from tlevy_dask.storage.wrappers import deletes_by_pattern, innermost_stores, strict_copy

Bytes = bytes | np.ndarray
FileSizes = Iterator[tuple[str, int]]  # keys, each with the size of its file
_Item = TypeVar("_Item")

PERMANENT_ERRORS = (FileNotFoundError, PermissionError, NotADirectoryError, FileExistsError)
_CONCURRENT_REQUESTS = 16  # small requests wait on latency, so several are made at once


class Location:
    """Files under one root, named by keys such as ``value/c/0/0``. No error holds a credential."""

    has_address = False  # whether `name` is a path or a URL that opens the store again

    def __init__(self, store: Store) -> None:
        self.store = store
        self.name = without_credentials(str(store))

    def __repr__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, or raise `not_shared_error` if it cannot be pickled."""
        try:
            pickle.dumps(vars(self))
        except Exception:
            raise self.not_shared_error() from None
        return vars(self)

    @property
    def has_one_writer(self) -> bool:
        """Whether creation skips the lock, which a store that cannot delete could not free."""
        return not self.store.supports_deletes

    def can_be_sent_to_workers(self) -> bool:
        """Tell whether the store can be pickled without copying its contents."""
        try:
            return not isinstance(self.store, MemoryStore) and bool(pickle.dumps(self))
        except ValueError:
            return False

    def not_shared_error(self) -> ValueError:
        """Return the error for a store that exists only in this process's memory."""
        return ValueError(
            f"{self} lives in this process, so the workers cannot share it. Use a shared folder or "
            'an object store, or compute here, with dask.config.set(scheduler="threads").'
        )

    def command(self, verb: str) -> str:
        """Return the command line ``tlevy VERB STORE`` for this store, for use in a message."""
        return shlex.join(["tlevy", verb, self.name if self.has_address else "STORE"])

    def check_writable(self) -> None:
        if self.store.read_only or not self.store.supports_writes:
            raise PermissionError(f"{self} is read-only. Open it for writing, or copy it first.")

    def read(self, key: str) -> np.ndarray | None:
        """Return the bytes of a file as a new array, or None if there is no such file."""
        found = self._await(f"read {key} from", self.store.get, key, buffer_prototype)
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
        """Write a file only if its key is free. A store that cannot do so raises an error.

        `strict_copy` gives a view of the store whose ``set`` replaces no file.
        """
        self._set(strict_copy(self.store), key, [content])

    def _set(self, store: Store, key: str, parts: Sequence[Bytes]) -> None:
        """Join the parts, and write them through ``store``."""
        content = Buffer.from_bytes(b"".join(map(memoryview, parts)))  # type: ignore[arg-type]
        self._await(f"write {key} to", store.set, key, content)

    def remove(self, key: str) -> None:
        """Remove the file with exactly this key, if it is there."""
        # Some stores would read a path such as "run[1]" as a glob pattern. Their strict copy does
        # not.
        store = strict_copy(self.store) if deletes_by_pattern(self.store) else self.store
        with contextlib.suppress(FileNotFoundError):
            self._await(f"remove {key} from", store.delete, key)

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
        Any other kind of store is left as it is.
        """
        if not all(isinstance(store, LocalStore) for store in innermost_stores(self.store)):
            return
        if not (kept := set(self.keys(folder))):
            self._await(f"remove {folder} from", self.store.delete_dir, folder)
        for subfolder in {f"{folder}/{name}" for name in self.entries(folder)} - kept:
            self.remove_empty_folders(subfolder)

    def keys(self, folder: str) -> Iterator[str]:
        """Yield the key of every file under a folder."""

        async def listed() -> list[str]:
            return [key async for key in self.store.list_prefix(f"{folder}/")]

        return iter(self._await("list", listed))

    def entries(self, folder: str = "") -> set[str]:
        """Return the names of the files and folders directly inside a folder."""

        async def names() -> set[str]:
            return {name async for name in self.store.list_dir(folder)}

        return self._await("list", names) if self.store.supports_listing else set()

    def files(self, folder: str) -> FileSizes:
        """Yield the key and the size of every file under a folder.

        Zarr's listing gives no sizes, so this class yields nothing and callers fall back on
        `sizes`.
        """
        return iter(())

    def sizes(self, keys: Iterable[str], expected: int) -> FileSizes:
        """Yield the key and the size of each of these files that exists.

        A size may be inexact if it differs from ``expected``, and a shorter file may be left out.
        """

        async def size(key: str) -> int | None:
            try:
                return await self._size(key, expected)
            except FileNotFoundError:
                return None

        async def sizes_of_batch(batch: list[str]) -> list[int | None]:
            return await asyncio.gather(*map(size, batch))

        for batch in batches(keys, _CONCURRENT_REQUESTS):
            found = zip(batch, self._await("look into", sizes_of_batch, batch), strict=True)
            yield from ((key, size) for key, size in found if size is not None)

    async def _size(self, key: str, expected: int) -> int | None:
        """Return the size of a file, or None if it is missing, without reading all of it.

        If the store has no ``getsize`` of its own, the file is read from offset ``expected - 1``.
        Exactly one byte comes back if the file has the expected size.
        """
        if type(self.store).getsize is not Store.getsize:  # the default reads the whole file
            return await self.store.getsize(key)
        end = await self.store.get(key, buffer_prototype, OffsetByteRequest(expected - 1))
        return None if end is None else expected - 1 + len(end)

    def free_bytes(self) -> int | None:
        """Return the free space in bytes, or None if it is unknown."""
        return None

    def map(self, function: Callable[[Any], _Item], items: Iterable[Any]) -> list[_Item]:
        """Apply a function that makes a small request to each item, concurrently if that helps."""
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(function, items))

    def _await(
        self, action: str, request: Callable[..., Any], *arguments: Any, **keywords: Any
    ) -> Any:
        """Run the coroutine function ``request`` with retries, and return its result.

        It runs on Zarr's own event loop, to which a store's connections are tied.
        """
        return self._with_retries(action, lambda: sync(request(*arguments, **keywords)))

    def _with_retries(self, action: str, call: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``call(*arguments)``, trying again after each delay that `_retry_delays` gives.

        ``action`` completes the message "Cannot ... <store>" of the error that is raised at the
        end.
        """
        for failures in itertools.count():
            try:
                return call(*arguments)
            except Exception as error:
                if failures >= len(delays := self._retry_delays(error)):
                    failure = self._translate_error(action, error)
                    break
            # The random factor keeps workers from all retrying at the same moment.
            time.sleep(delays[failures] * random.uniform(0.5, 1.5))
        raise failure  # outside the handler, so that the unredacted error is not its context

    def _retry_delays(self, error: Exception) -> Sequence[float]:
        """Return the seconds to wait before each retry. A permanent error gets no retries."""
        return ()

    def _translate_error(self, action: str, error: Exception) -> Exception:
        """Return an error of a built-in type that names the store and shows no credentials."""
        kinds = (*PERMANENT_ERRORS, ValueError, TypeError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), OSError)
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return kind(
            f"Cannot {action} {self}: {redact(text, self._connection_settings()).rstrip('.')}."
        )

    def _connection_settings(self) -> Any:
        """Return the URLs and options whose credentials must be hidden in messages."""
        return str(self.store)


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    """Yield the items in lists of length ``size``. The last list may be shorter."""
    items = iter(items)
    while batch := list(itertools.islice(items, size)):
        yield batch
