"""A store behind an fsspec URL."""

import errno
import glob
import math
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import fsspec
import numpy as np

from tlevy_dask._urls import scrubbed, without_credentials
from tlevy_dask.storage.location import Bytes, Location

_Result = TypeVar("_Result")

# Seconds before each further try. They come on top of a client library's own tries, which for S3
# leave out some 5xx answers, and a connection that drops in the middle of a body.
PAUSES = (0.2, 1.0, 4.0)
LISTED_AT_ONCE = 20_000  # fsspec holds a listing whole, at about 1 kB a file
_REQUESTS_AT_ONCE = 16
_LIST_BY_PREFIX = {"s3", "gs", "abfs"}
_LASTING = (FileNotFoundError, PermissionError, NotADirectoryError, FileExistsError)
_LASTING_CODES = (errno.EINVAL, errno.ENOSPC, errno.EROFS)
_MISTAKES = (TypeError, ValueError, NotImplementedError)
_S3_EXTRA = 'Run pip install ".[s3]" in a clone of tlevy_dask, or pip install s3fs.'
_BAD_SETTINGS = ("Credential", "ParamValidation", "ProfileNotFound")  # in botocore's class names


class Remote(Location):
    """Passing faults are tried again, and no error that leaves here holds a credential."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.url, self.options = url, dict(options)
        self.name = without_credentials(url).rstrip("/")
        # Other processes write here too, so a remembered listing would be wrong.
        defaults: dict[str, Any] = {"use_listings_cache": False}
        if url.startswith(("s3://", "s3a://")):
            defaults["max_concurrency"] = 1  # or s3fs asks for the size before every read
            if self.name != url.rstrip("/"):
                raise ValueError(
                    f"An S3 URL holds no login and no query, but that of {self.name} does. Set "
                    "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or pass storage_options."
                )
        try:
            self.fs, root = fsspec.url_to_fs(url, **defaults | self.options)
        except ImportError as error:
            advice = _S3_EXTRA if url.startswith("s3") else error
            raise ImportError(f"{self.name} needs a package that is missing. {advice}") from None
        except Exception as error:
            failure = self._failure("open", error)
        else:
            self.root = root.rstrip("/")
            return
        raise failure

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self.url, self.options)

    def read(self, key: str) -> np.ndarray | None:
        try:
            content = self._try(f"read {key} from", self.fs.cat_file, f"{self.root}/{key}")
        except FileNotFoundError:
            return None
        return np.frombuffer(content, np.uint8).copy()

    def write(self, key: str, *parts: Bytes) -> None:
        content = b"".join(map(memoryview, parts))  # type: ignore[arg-type]
        self._try(f"write {key} to", self._put, f"{self.root}/{key}", content)

    def _put(self, path: str, content: bytes) -> None:
        if not self.fs.async_impl:  # object stores have no folders, and would make a bucket
            self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        self.fs.pipe_file(path, content)

    def entries(self) -> dict[str, bool]:
        try:
            found = self._try("list", self.fs.ls, self.root, detail=True)
        except FileNotFoundError:
            return {}
        if any(entry["name"] == self.root and entry["type"] == "file" for entry in found):
            raise NotADirectoryError(f"A store is a folder, but {self.name} is a file.")
        names = {entry["name"].rstrip("/"): entry["type"] == "directory" for entry in found}
        return {name.rpartition("/")[2]: kind for name, kind in names.items() if name != self.root}

    def files(self, folder: str, counts: tuple[int, ...] = ()) -> Iterator[tuple[str, int]]:
        path = f"{self.root}/{folder}"
        protocols = {self.fs.protocol} if isinstance(self.fs.protocol, str) else self.fs.protocol
        for prefix, whole in prefixes(counts if _LIST_BY_PREFIX & set(protocols) else ()):
            narrowed = {"prefix": prefix} if prefix else {}
            try:
                if whole:
                    yield prefix, self._try("list", self.fs.size, f"{path}/{prefix}")
                    continue
                found = self._try("list", self.fs.find, path, detail=True, **narrowed)
            except FileNotFoundError:
                continue
            for name, entry in found.items():
                if name.startswith(f"{path}/") and not name.endswith("/"):
                    yield name[len(path) + 1 :], entry["size"]

    def remove(self, key: str) -> None:
        self._try(f"remove {key} from", self._remove, f"{self.root}/{key}")

    def _remove(self, path: str) -> None:
        if not self.fs.exists(path):
            return
        if glob.has_magic(path):  # `rm` would take it for a pattern, and remove its neighbours
            self.map(self.fs.rm_file, self.fs.find(path))
        else:
            self.fs.rm(path, recursive=True)
        if left := self.fs.find(path):  # a deletion in bulk passes over the keys that fail
            raise OSError(f"{len(left):,} files are still there")

    def map(self, function: Callable[[Any], _Result], items: Iterable[Any]) -> list[_Result]:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE if self.fs.async_impl else 1) as pool:
            return list(pool.map(function, items))

    def _try(self, action: str, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        for pause in (*PAUSES, None):
            try:
                return call(*arguments, **keywords)
            except Exception as error:
                if pause is None or not _may_pass(error):
                    failure = self._failure(action, error)
                    break
            time.sleep(pause * random.uniform(0.5, 1.5))  # so that workers do not return as one
        raise failure  # outside the handler, or the first error would travel along as its context

    def _failure(self, action: str, error: Exception) -> Exception:
        kinds = (*_LASTING, ValueError, TypeError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), OSError)
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        reason = scrubbed(text, self.url, self.options).rstrip(".")
        return kind(f"Cannot {action} {self.name}: {reason}.")


def _may_pass(error: Exception) -> bool:
    return not (
        isinstance(error, _LASTING + _MISTAKES)
        or getattr(error, "errno", None) in _LASTING_CODES
        or any(word in type(error).__name__ for word in _BAD_SETTINGS)
    )


def prefixes(counts: tuple[int, ...], digits: str = "") -> Iterator[tuple[str, bool]]:
    """Share out the keys ``i/j/...`` below ``counts`` whose first index begins with ``digits``.

    Each share is a prefix of few enough keys, or else, marked True, one whole key: no prefix finds
    "12" without "120".
    """
    if not counts or _beginning_with(digits, counts[0]) * math.prod(counts[1:]) <= LISTED_AT_ONCE:
        yield digits, False
        return
    if digits and len(counts) == 1:
        yield digits, True
    elif digits:
        yield from ((f"{digits}/{rest}", whole) for rest, whole in prefixes(counts[1:]))
    for longer in () if digits == "0" else (f"{digits}{digit}" for digit in range(10)):
        if int(longer) < counts[0]:
            yield from prefixes(counts, longer)


def _beginning_with(digits: str, count: int) -> int:
    """How many whole numbers below ``count`` begin with ``digits``."""
    if digits in ("", "0"):
        return 1 if digits else count
    scales = (10**power for power in range(len(str(count))))
    return sum(min(max(count - int(digits) * scale, 0), scale) for scale in scales)
