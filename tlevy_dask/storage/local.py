"""Read and write a store in a local folder, which may be a network mount that machines share.

`address.locate` returns a `LocalLocation` for a path. Files are written under a temporary name and
then renamed, so no reader sees half a file. Errors that concurrent writers cause are retried.

A key is the path of a file within the store, such as ``value/c/0/0``. The inherited `_with_retries`
repeats a call after each of `_retry_delays`. Its ``action`` completes the message "Cannot ...
<store>" of the final error.
"""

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

from tlevy_dask.storage.location import Bytes, FileSizes, Location

RETRY_DELAYS = tuple(0.001 * 1.3**tries for tries in range(24))  # seconds; about 2 in all
_TEMPORARY_NAME = re.compile(r"(.*)\.[0-9a-f]{16}\.partial")
# In a folder that shards share, each looks at so many names beyond its own for temporary files.
_EXTRA_NAMES_SCANNED = 4096
_NOT_FOUND_ERRORS = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def target_of_temporary(key: str) -> str | None:
    """Return the key that a temporary file was to be renamed to, or None for any other file."""
    match = _TEMPORARY_NAME.fullmatch(key)
    return match and match[1]


class LocalLocation(Location):
    """A folder, accessed through the operating system where Zarr's `LocalStore` would do worse.

    A write is atomic, and succeeds even if another process writes the same key or removes the
    temporary file. The temporary name contains the key. A listing yields sizes as it goes. A read
    goes straight into the array that is returned, which saves 40% of the time
    (benchmarks/stores.py).
    """

    has_address = True

    def __init__(self, path: str | Path, read_only: bool = False) -> None:
        # Absolute, since workers have other working folders. Only the system knows where "link/.."
        # leads. Other links stay, since they may lead elsewhere on another machine.
        absolute = Path(path).absolute()
        ending_in_dots = [folder for folder in (absolute, *absolute.parents) if folder.name == ".."]
        if ending_in_dots:
            absolute = Path(
                os.path.realpath(ending_in_dots[0]), absolute.relative_to(ending_in_dots[0])
            )
        self.name, self.store = str(absolute), LocalStore(absolute, read_only=read_only)

    def read(self, key: str) -> np.ndarray | None:
        return self._call_if_exists(f"read {key} from", _read, key)

    def write(self, key: str, *parts: Bytes) -> None:
        self._with_retries(f"write {key} to", _write, os.path.join(self.name, key), parts)

    def _create_atomically(self, key: str, content: bytes) -> None:
        self._with_retries(f"write {key} to", _create, os.path.join(self.name, key), content)

    def remove(self, key: str) -> None:
        self._call_if_exists(f"remove {key} from", os.remove, key)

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
        return set(self._call_if_exists("list", os.listdir, folder) or ())

    def files(self, folder: str) -> FileSizes:
        with self._scan(folder) as entries:
            for entry in entries:
                key = f"{folder}/{entry.name}"
                yield from self.files(key) if entry.is_dir() else self._file_sizes([key])

    def sizes(self, keys: Iterable[str], expected: int) -> FileSizes:
        """Yield the sizes of the files that exist, and of temporary files in the same folders.

        The sizes are exact, so ``expected`` is not used. Only a limited number of names in each
        folder is searched for temporary files.
        """
        for folder, group in itertools.groupby(keys, os.path.dirname):
            requested = list(group)
            with self._scan(folder) as entries:
                names = [
                    e.name for e in itertools.islice(entries, len(requested) + _EXTRA_NAMES_SCANNED)
                ]
            if names:
                yield from self._file_sizes(
                    requested + [join(folder, n) for n in names if target_of_temporary(n)]
                )

    def free_bytes(self) -> int | None:
        path = Path(self.name)
        usage = shutil.disk_usage(next(p for p in (path, *path.parents) if os.path.exists(p)))
        return usage.free if usage.total else None  # some mounts report no size at all

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return [function(item) for item in items]

    def _scan(self, folder: str) -> Any:
        """Return a context manager over the entries of a folder; a missing folder has none."""
        return self._call_if_exists("list", os.scandir, folder) or contextlib.nullcontext(())

    def _file_sizes(self, keys: list[str]) -> FileSizes:
        """Yield the key and the size of each of these files that exists."""
        return (
            (key, found.st_size)
            for key in keys
            if (found := self._call_if_exists("list", os.stat, key))
        )

    def _call_if_exists(self, action: str, call: Callable[[str], Any], key: str) -> Any:
        """Return ``call(path)`` for the path of ``key``, with retries, or None if it is absent."""
        # This depth covers the key's own folders, the store's folder, and the one that holds it.
        return self._with_retries(
            action, _call_with_nfs_refresh, call, f"{self.name}/{key}", key.count("/") + 2
        )

    def _retry_delays(self, error: Exception) -> Sequence[float]:
        # These come from races. Another process has removed our temporary file. Over NFS, it has
        # replaced a file that we hold, or made a folder that we cannot see yet. On Windows, it
        # holds a file that we replace.
        codes = errno.ENOENT, errno.ESTALE, errno.EEXIST, errno.EACCES
        return RETRY_DELAYS if getattr(error, "errno", None) in codes else ()

    def _translate_error(self, action: str, error: Exception) -> Exception:
        if isinstance(error, OSError) and error.errno:
            return OSError(error.errno, f"Cannot {action} {self}: {error.strerror}")
        return error


def _call_with_nfs_refresh(call: Callable[[str], Any], path: str, depth: int) -> Any:
    """Return ``call(path)``, or None if the path does not exist.

    An NFS client caches that a name was absent until the folder above it is opened again. So after
    a first miss, the nearest ``depth`` parent folders are opened, outermost first, and the call is
    made once more.
    """
    try:
        return call(path)
    except _NOT_FOUND_ERRORS:
        for above in reversed(Path(path).parents[:depth]):
            with contextlib.suppress(OSError):
                os.scandir(above).close()
    with contextlib.suppress(*_NOT_FOUND_ERRORS):
        return call(path)


def _read(path: str) -> np.ndarray:
    """Read a whole file into a new array of bytes."""
    with open(path, "rb") as file:
        content = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
        return content[: file.readinto(content.data)]


def _write(path: str, parts: Sequence[Any]) -> None:
    """Write a file under a temporary name, and rename it over whatever is at ``path``.

    A refusal to replace the file is ignored if the file already has this content.
    """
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
