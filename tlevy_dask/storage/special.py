"""The kinds of Zarr store that need more than `Location` does for any."""

# ruff: noqa: SLF001  # a ZipStore has no public word on its mode, its state or its sizes

from collections.abc import Iterator
from typing import Any

import numpy as np
from zarr.storage import ZipStore

from tlevy_dask.storage.arrays import METADATA
from tlevy_dask.storage.location import Location, Sizes


class Objects(Location):
    """An `ObjectStore`, listed in pages of keys with their sizes."""

    store: Any

    def files(self, folder: str) -> Sizes:
        pages = self.store.store.list(folder, chunk_size=1000)
        while page := self._try("list", next, pages, None):
            yield from ((entry["path"], entry["size"]) for entry in page)

    def keys(self, folder: str) -> Iterator[str]:
        return (key for key, _ in self.files(folder))

    def _settings(self) -> Any:
        return str(self.store), getattr(self.store.store, "config", None)


class IcechunkSession(Location):
    """The store of an Icechunk session, which knows only groups, arrays and their chunks."""

    @property
    def has_one_writer(self) -> bool:
        return True  # the session's commit fails if another session has written the same keys

    def keys(self, folder: str) -> Iterator[str]:
        # Icechunk refuses to list an array that is not there.
        return iter(()) if self.read(f"{folder}/{METADATA}") is None else super().keys(folder)

    async def _size(self, key: str, expected: int) -> int | None:
        return await self.store.getsize(key) or None  # it gives 0 for a chunk that is missing


class Archive(Location):
    """A `ZipStore`. In mode "w" it empties its file whenever it is opened, or unpickled.

    So it is opened by the first write and no sooner, and once it is closed it is only read.
    """

    def __init__(self, store: ZipStore) -> None:
        self._given = store
        # From Zarr 3.4 on, the archive may be an open file, and then it has no path.
        self._source = store.path or vars(store)["_fileobj"]
        self.name = str(store.path or store)

    @property
    def store(self) -> ZipStore:  # type: ignore[override]
        if not (self._given._is_open or self._blank):
            if hasattr(self._given, "_zf"):
                self._given = ZipStore(self._source, mode="r")
            self._ask("open", self._given._ensure_open)
        return self._given

    @property
    def _blank(self) -> bool:
        return self._given._zmode in ("w", "x") and not hasattr(self._given, "_zf")

    @property
    def has_one_writer(self) -> bool:
        return True  # without a look at the store, which would open it

    def read(self, key: str) -> np.ndarray | None:
        return None if self._blank else super().read(key)

    def entries(self, folder: str = "") -> set[str]:
        return set() if self._blank else super().entries(folder)

    def __getstate__(self) -> dict[str, Any]:
        if not self.store.read_only:
            raise self.not_shared()
        return super().__getstate__()

    def files(self, folder: str) -> Sizes:
        # To learn a size, the store itself would read the file.
        entries = self.store._zf.infolist()
        return ((e.filename, e.file_size) for e in entries if e.filename.startswith(f"{folder}/"))

    def _settings(self) -> Any:
        return None
