"""A store in a folder, which may be on a network and shared with other machines."""

import contextlib
import errno
import itertools
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from posixpath import join
from typing import Any

import numpy as np
from zarr.storage import LocalStore

from tlevy_dask.storage.location import Bytes, Location, Sizes

PAUSES = tuple(0.001 * 1.3**tries for tries in range(24))  # seconds; two in all
_LEFTOVER = re.compile(r"(.*)\.[0-9a-f]{16}\.partial")
_NAMES_SCANNED = 4096  # beyond a shard's own, in a folder that it shares, to find leftovers
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def meant_for(key: str) -> str | None:
    """The key that a killed process was writing, if ``key`` is what it left behind."""
    match = _LEFTOVER.fullmatch(key)
    return match and match[1]


class Folder(Location):
    """Does without Zarr's `LocalStore` where that buys something.

    A write is atomic, survives a twin that writes or sweeps the same key, and leaves a name that
    tells its key. A listing gives sizes as it goes. A read goes straight into the array that
    is returned, which saves two fifths of the time (benchmarks/stores.py).
    """

    named = True

    def __init__(self, path: str | Path, read_only: bool = False) -> None:
        # Absolute, since workers have other working folders. Only the system knows where "link/.."
        # leads. Other links stay, since they may lead elsewhere on another machine.
        whole = Path(path).absolute()
        climbs = [folder for folder in (whole, *whole.parents) if folder.name == ".."]
        if climbs:
            whole = Path(os.path.realpath(climbs[0]), whole.relative_to(climbs[0]))
        self.name, self.store = str(whole), LocalStore(whole, read_only=read_only)

    def read(self, key: str) -> np.ndarray | None:
        return self._find(f"read {key} from", _read, key)

    def write(self, key: str, *parts: Bytes) -> None:
        self._try(f"write {key} to", _write, os.path.join(self.name, key), parts)

    def _create_atomically(self, key: str, content: bytes) -> None:
        self._try(f"write {key} to", _create, os.path.join(self.name, key), content)

    def remove(self, key: str) -> None:
        self._find(f"remove {key} from", os.remove, key)

    def check_listing_is_complete(self, folders: Iterable[str]) -> None:
        """Do nothing, since `keys` here lists symbolic links too."""

    def remove_empty_folders(self, folder: str) -> None:
        for path, _, _ in os.walk(os.path.join(self.name, folder), topdown=False):
            with contextlib.suppress(OSError):  # it is not empty
                os.rmdir(path)

    def keys(self, folder: str) -> Iterator[str]:
        """Yield a symbolic link as one key, since what it leads to may be another run's."""
        path = os.path.join(self.name, folder)
        if os.path.islink(path) or os.path.isfile(path):
            yield folder
            return
        with self._scan(folder) as entries:
            for entry in entries:
                key = f"{folder}/{entry.name}"
                yield from self.keys(key) if entry.is_dir(follow_symlinks=False) else [key]

    def entries(self, folder: str = "") -> set[str]:
        if any(os.path.isfile(path) for path in (Path(self.name), *Path(self.name).parents)):
            raise NotADirectoryError(f"A store is a folder, but {self} is a file or lies in one.")
        return set(self._find("list", os.listdir, folder) or ())

    def files(self, folder: str) -> Sizes:
        with self._scan(folder) as entries:
            for entry in entries:
                key = f"{folder}/{entry.name}"
                yield from self.files(key) if entry.is_dir() else self._sized([key])

    def sizes(self, keys: Iterable[str], expected: int) -> Sizes:
        """With the files come the leftovers beside them."""
        for folder, group in itertools.groupby(keys, os.path.dirname):
            own = list(group)
            with self._scan(folder) as entries:
                names = [e.name for e in itertools.islice(entries, len(own) + _NAMES_SCANNED)]
            if names:
                yield from self._sized(own + [join(folder, n) for n in names if meant_for(n)])

    def free_bytes(self) -> int | None:
        path = Path(self.name)
        usage = shutil.disk_usage(next(p for p in (path, *path.parents) if os.path.exists(p)))
        return usage.free if usage.total else None  # some mounts report no size at all

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return [function(item) for item in items]

    def _scan(self, folder: str) -> Any:
        return self._find("list", os.scandir, folder) or contextlib.nullcontext(())

    def _sized(self, keys: list[str]) -> Sizes:
        return ((key, found.st_size) for key in keys if (found := self._find("list", os.stat, key)))

    def _find(self, action: str, call: Callable[[str], Any], key: str) -> Any:
        """``call(path)``, or None if there is no such path."""
        return self._try(action, _afresh, call, f"{self.name}/{key}", key.count("/") + 2)

    def _pauses(self, error: Exception) -> Sequence[float]:
        # A twin has swept our temporary file. Over NFS, it has replaced a file that we hold, or
        # made a folder that we cannot see yet. On Windows, it holds a file that we replace.
        codes = errno.ENOENT, errno.ESTALE, errno.EEXIST, errno.EACCES
        return PAUSES if getattr(error, "errno", None) in codes else ()

    def _failure(self, action: str, error: Exception) -> Exception:
        if isinstance(error, OSError) and error.errno:
            return OSError(error.errno, f"Cannot {action} {self}: {error.strerror}")
        return error


def _afresh(call: Callable[[str], Any], path: str, depth: int) -> Any:
    """NFS remembers that a name was absent, until the folder above it is opened again."""
    try:
        return call(path)
    except _ABSENT:
        for above in reversed(Path(path).parents[:depth]):
            with contextlib.suppress(OSError):
                os.scandir(above).close()
    with contextlib.suppress(*_ABSENT):
        return call(path)


def _read(path: str) -> np.ndarray:
    with open(path, "rb") as file:
        content = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
        return content[: file.readinto(content.data)]


def _write(path: str, parts: Sequence[Any]) -> None:
    """Write a file under a temporary name, and rename it over whatever is at ``path``."""
    try:
        with _temporary_file(path, parts) as temporary:
            os.replace(temporary, path)
    except PermissionError:
        # Windows replaces no file that is open. Another writer may have put the same bytes there.
        content = b"".join(map(memoryview, parts))
        if not (os.path.isfile(path) and _read(path).tobytes() == content):
            raise


def _create(path: str, content: bytes) -> None:
    """Write a file under a temporary name, and link it to ``path`` unless that exists.

    A hard link is made atomically, on NFS too, and nobody sees the file half written.
    """
    with _temporary_file(path, [content]) as temporary:
        with contextlib.suppress(FileExistsError):
            os.link(temporary, path)
        with contextlib.suppress(FileNotFoundError):  # another process has removed it
            os.remove(temporary)


@contextlib.contextmanager
def _temporary_file(path: str, parts: Sequence[Any]) -> Iterator[str]:
    """Yield the name of a new file beside ``path`` that holds ``parts``. A failure removes it."""
    temporary = f"{path}.{secrets.token_hex(8)}.partial"
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(temporary, "xb") as file:
            file.writelines(map(memoryview, parts))
        yield temporary
    except BaseException:
        with contextlib.suppress(OSError):
            os.remove(temporary)
        raise
