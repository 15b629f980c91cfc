"""The two stores of Zarr's that need more than `Location` does for any."""

# ruff: noqa: SLF001  # a ZipStore has no public word on its mode, its state or its sizes

from typing import Any

import numpy as np
from zarr.storage import ZipStore

from tlevy_dask.storage.location import Location, Sizes


class Objects(Location):
    """An `ObjectStore`, listed in pages of keys with their sizes."""

    store: Any

    def files(self, folder: str) -> Sizes:
        pages = self.store.store.list(folder, chunk_size=1000)
        while page := self._try("list", next, pages, None):
            yield from ((entry["path"], entry["size"]) for entry in page)

    def _settings(self) -> Any:
        return str(self.store), getattr(self.store.store, "config", None)


class Archive(Location):
    """A `ZipStore`. In mode "w" it empties its file whenever it is opened, or unpickled.

    So it is opened by the first write and no sooner, and once it is closed it is only read.
    """

    def __init__(self, store: ZipStore) -> None:
        self._given, self.name = store, str(store.path)

    @property
    def store(self) -> ZipStore:  # type: ignore[override]
        if not (self._given._is_open or self._blank):
            if hasattr(self._given, "_zf"):
                self._given = ZipStore(self._given.path, mode="r")
            self._ask("open", self._given._ensure_open)
        return self._given

    @property
    def _blank(self) -> bool:
        return self._given._zmode == "w" and not hasattr(self._given, "_zf")

    def read(self, key: str) -> np.ndarray | None:
        return None if self._blank else super().read(key)

    def entries(self, folder: str = "") -> set[str]:
        return set() if self._blank else super().entries(folder)

    def __getstate__(self) -> dict[str, Any]:
        if not self.store.read_only:
            raise self.not_shared()
        return vars(self)

    def files(self, folder: str) -> Sizes:
        # To learn a size, the store itself would read the file.
        entries = self.store._zf.infolist()
        return ((e.filename, e.file_size) for e in entries if e.filename.startswith(f"{folder}/"))

    def _settings(self) -> Any:
        return None
