"""A disk cache of compiled code whose every failure ends in compiling afresh.

Numba's own cache is several files without checksums, which processes can race for, and it does not
notice a change in a callee's file. So Numba only ever sees a private temporary folder. What it
writes there is shared as one archive, which has checksums, is replaced atomically, and is stamped
with the source of every kernel.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_KERNELS = Path(__file__).parent


@contextlib.contextmanager
def private_folder(function: Callable[..., Any], signature: tuple[Any, ...]) -> Iterator[str]:
    """Yield a folder that holds what is cached for this kernel, and share what is added to it."""
    source = Path(function.__code__.co_filename)
    # Numba's index tells processors apart, but one archive that is read-only would hide the others.
    settings = [vars(numba.config)[name] for name in ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES")]
    identity = (source, signature, numba.__version__, sys.version, *settings)
    name = f"{function.__name__}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:20]}.zip"
    archives = [folder / name for folder in _shared_folders()]
    stamp = hashlib.sha256(_KERNELS_DIGEST + source.read_bytes()).hexdigest().encode()
    with tempfile.TemporaryDirectory(prefix="tlevy_dask-", ignore_cleanup_errors=True) as folder:
        for archive in archives:
            if _unpack(archive, stamp, folder):
                break
        before = _contents(folder)
        yield folder
        after = _contents(folder)
    if after != before:
        for archive in archives:
            if _publish(archive, stamp, after):
                break


@functools.cache
def _shared_folders() -> list[Path]:
    """Where archives may be, in the order in which Numba would look."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "tlevy_dask")]
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "tlevy_dask")
    # A user with no home keeps the "~", which must not become a folder where the run started.
    return [_KERNELS / "__pycache__", *([user] if user.is_absolute() else [])]


def _digest_of_kernels() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_KERNELS.rglob("*.py")):
        with contextlib.suppress(OSError):  # an editor's dangling lock file
            digest.update(path.read_bytes())
    return digest.digest()


# Taken on import, so that it describes the code in memory even if the files change later.
_KERNELS_DIGEST = _digest_of_kernels()


def _contents(folder: str) -> dict[str, bytes]:
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(archive: Path, stamp: bytes, folder: str) -> bool:
    try:
        with zipfile.ZipFile(archive) as opened:
            if opened.comment != stamp or opened.testzip() is not None:
                return False
            opened.extractall(folder)
    except Exception:  # damage shows as any of half a dozen kinds of error
        return False
    return True


def _publish(archive: Path, stamp: bytes, files: dict[str, bytes]) -> bool:
    partial = archive.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        archive.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(partial, "w") as opened:
            opened.comment = stamp
            for name, data in files.items():
                opened.writestr(name, data)
        partial.replace(archive)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()
        return False
    return True
