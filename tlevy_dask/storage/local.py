"""A store in a folder."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tlevy_dask.storage.location import Bytes, Location

_LEFTOVER = re.compile(r"(.*)\.[0-9a-f]{16}\.partial")
_SWEEPS = 20  # each racing process sweeps once, so no write is lost this many times


def meant_for(key: str) -> str | None:
    """The key that a killed process was writing, if ``key`` is what it left behind."""
    match = _LEFTOVER.fullmatch(key)
    return match and match[1]


class Folder(Location):
    """Files are written under a temporary name and then renamed, which is atomic."""

    def __init__(self, path: str) -> None:
        # Absolute, since workers have other working folders.
        self.name = os.path.abspath(os.path.expanduser(path))

    def read(self, key: str) -> np.ndarray | None:
        try:
            with open(os.path.join(self.name, key), "rb") as file:
                content = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
                return content[: file.readinto(content.data)]
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, *parts: Bytes) -> None:
        target = os.path.join(self.name, key)
        for sweeps in range(_SWEEPS + 1):
            temporary = f"{target}.{secrets.token_hex(8)}.partial"
            try:
                os.makedirs(os.path.dirname(target), exist_ok=True)
                with open(temporary, "xb") as file:
                    file.writelines(map(memoryview, parts))  # type: ignore[arg-type]
                os.replace(temporary, target)
                return
            except BaseException as error:
                with contextlib.suppress(OSError):
                    os.remove(temporary)
                # A process on the same shard may have taken this file for a leftover.
                if isinstance(error, FileNotFoundError) and sweeps < _SWEEPS:
                    continue
                if isinstance(error, OSError) and error.errno:
                    reason = f"Cannot write {key} to {self.name}: {error.strerror}"
                    raise OSError(error.errno, reason) from None
                raise

    def entries(self) -> dict[str, bool]:
        try:
            with os.scandir(self.name) as found:
                return {entry.name: entry.is_dir() for entry in found}
        except FileNotFoundError:
            return {}
        except NotADirectoryError:
            raise NotADirectoryError(
                f"A store is a folder, but {self.name} is a file or lies in one."
            ) from None

    def files(self, folder: str, counts: tuple[int, ...] = ()) -> Iterator[tuple[str, int]]:
        return _walk(os.path.join(self.name, folder), "")

    def remove(self, key: str) -> None:
        path = os.path.join(self.name, key)
        with contextlib.suppress(FileNotFoundError):
            if os.path.isdir(path) and not os.path.islink(path):
                shutil.rmtree(path)
            else:
                os.remove(path)

    def free_bytes(self) -> int | None:
        path = Path(self.name)
        usage = shutil.disk_usage(next(p for p in (path, *path.parents) if os.path.exists(p)))
        return usage.free if usage.total else None  # some mounts report no size at all


def _walk(path: str, prefix: str) -> Iterator[tuple[str, int]]:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(path) as found:
        for entry in found:
            if entry.is_dir():
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
            else:
                with contextlib.suppress(FileNotFoundError):  # renamed since it was listed
                    yield prefix + entry.name, entry.stat().st_size
