"""Adapt `Location` to three kinds of Zarr store: `ObjectStore`, Icechunk and `ZipStore`.

Each class overrides only the operations that its store does differently. `address.locate` chooses
among them by the type of the store. Of the overridden methods, `files` yields the key and the size
of each file under a folder, `has_one_writer` lets a run be created without a lock, and
`_connection_settings` gives the values whose credentials are hidden in error messages.
"""

# ruff: noqa: SLF001  # a ZipStore keeps its mode, its state and its file sizes private

from collections.abc import Iterator
from typing import Any

import numpy as np
from zarr.abc.store import Store
from zarr.storage import ZipStore

from tlevy_dask.storage.arrays import METADATA
from tlevy_dask.storage.location import FileSizes, Location
from tlevy_dask.storage.wrappers import innermost_stores, with_innermost_replaced


class ObjectStoreLocation(Location):
    """An `ObjectStore`, listed in pages of keys with their sizes."""

    store: Any

    def files(self, folder: str) -> FileSizes:
        # The inner ``store`` is the obstore client that Zarr's class wraps.
        pages = self.store.store.list(folder, chunk_size=1000)
        while page := self._with_retries("list", next, pages, None):
            yield from ((entry["path"], entry["size"]) for entry in page)

    def keys(self, folder: str) -> Iterator[str]:
        return (key for key, _ in self.files(folder))

    def _connection_settings(self) -> Any:
        return str(self.store), getattr(self.store.store, "config", None)


class IcechunkLocation(Location):
    """The store of an Icechunk session, which knows only groups, arrays and their chunks."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.name = "the Icechunk session"  # its own description takes several lines

    @property
    def has_one_writer(self) -> bool:
        return True  # the session's commit fails if another session has written the same keys

    def keys(self, folder: str) -> Iterator[str]:
        # Icechunk refuses to list an array that is not there.
        return iter(()) if self.read(f"{folder}/{METADATA}") is None else super().keys(folder)

    async def _size(self, key: str, expected: int) -> int | None:
        return await self.store.getsize(key) or None  # it gives 0 for a chunk that is missing


class ZipLocation(Location):
    """A `ZipStore`, or a wrapper around one.

    In mode "w", older releases of Zarr empty the file whenever the store is opened or unpickled. So
    the store is opened by the first write and no sooner, and once it is closed it is only read.
    A `ZipStore` keeps its mode in ``_zmode``, and has ``_zf``, its `ZipFile`, once it was opened.
    """

    def __init__(self, store: Store) -> None:
        self._outer_store = store
        self.name = str(self._zip.path or store)

    @property
    def _zip(self) -> ZipStore:
        """The `ZipStore` inside any wrappers."""
        return next(s for s in innermost_stores(self._outer_store) if isinstance(s, ZipStore))

    @property
    def store(self) -> Store:  # type: ignore[override]
        """The store, opened if need be. One that has been closed is opened again for reading."""
        if not (self._zip._is_open or self._is_unwritten):
            if hasattr(self._zip, "_zf"):
                self._outer_store = with_innermost_replaced(
                    self._outer_store, _reopened_for_reading
                )
            self._await("open", self._zip._ensure_open)
        return self._outer_store

    @property
    def _is_unwritten(self) -> bool:
        """Whether the store will make a new file, and has not been opened yet."""
        return self._zip._zmode in ("w", "x") and not hasattr(self._zip, "_zf")

    @property
    def has_one_writer(self) -> bool:
        return True  # without a look at the store, which would open it

    def read(self, key: str) -> np.ndarray | None:
        return None if self._is_unwritten else super().read(key)

    def entries(self, folder: str = "") -> set[str]:
        return set() if self._is_unwritten else super().entries(folder)

    def _create_atomically(self, key: str, content: bytes) -> None:
        self.write(key, content)  # nobody else writes here, and only `set` opens the file

    def __getstate__(self) -> dict[str, Any]:
        if not self.store.read_only:
            raise self.not_shared_error()
        return super().__getstate__()

    def files(self, folder: str) -> FileSizes:
        # To learn a size, the store itself would read the file. A wrapper may change sizes.
        if self._is_unwritten or self.store is not self._zip:
            return iter(())
        entries = self._zip._zf.infolist()
        return ((e.filename, e.file_size) for e in entries if e.filename.startswith(f"{folder}/"))

    def _connection_settings(self) -> Any:
        return None


def _reopened_for_reading(store: Store) -> Store:
    """Return a read-only store of a closed archive, which from Zarr 3.4 may be an open file."""
    if not isinstance(store, ZipStore):
        return store
    return ZipStore(store.path or vars(store)["_fileobj"], mode="r")
