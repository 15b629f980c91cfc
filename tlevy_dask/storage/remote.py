"""Read and write a store on one of fsspec's file systems, such as S3.

`address.locate` returns an `FsspecLocation` for a URL or for Zarr's `FsspecStore`. A URL is
connected on first use, and again in each process that the location is sent to.

A key is the path of a file within the store, such as ``value/c/0/0``. A file system with the method
``call_s3`` is s3fs, whose ``req_kw`` holds arguments for every request. An ``action`` completes the
message "Cannot ... <store>" of an error.
"""

import asyncio
import errno
import glob
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.store import Store
from zarr.storage import FsspecStore

from tlevy_dask._urls import without_credentials
from tlevy_dask.storage.location import PERMANENT_ERRORS, Bytes, FileSizes, Location

# Seconds before each retry. These add to a client library's own retries, which for S3 do not
# cover some 5xx responses, or a connection that drops in the middle of a body.
RETRY_DELAYS = (0.2, 1.0, 4.0)
PAGE_SIZE = 1000  # the most keys that S3 lists in one request
_THREAD_UNSAFE_PROTOCOLS = ("tar:", "ftp:", "libarchive:")
_PERMANENT_ERRNOS = (errno.EINVAL, errno.ENOSYS, errno.ENOSPC, errno.EROFS)
_PERMANENT_HTTP_STATUSES = {*range(400, 500), 501} - {408, 429}  # all but timeouts and throttling
_USAGE_ERRORS = (TypeError, ValueError, NotImplementedError)
_S3_INSTALL_ADVICE = 'Run pip install ".[s3]" in a clone of tlevy_dask, or pip install s3fs.'
# Parts of the class names of botocore's errors for a wrong configuration, which no retry mends.
_CONFIGURATION_ERROR_WORDS = ("Credential", "ParamValidation", "ProfileNotFound")


class FsspecLocation(Location):
    """An `FsspecStore` with retries, paged listings on S3, and removal by exact name."""

    def __init__(self, source: str | FsspecStore, options: Mapping[str, Any]) -> None:
        self.source: Any = source
        self.options, self.has_address = dict(options), isinstance(source, str)
        url = (
            source
            if isinstance(source, str)
            else _file_system(source).unstrip_protocol(source.path)
        )
        self.name = without_credentials(url).rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return FsspecLocation, (self.source, self.options)

    @cached_property
    def store(self) -> FsspecStore:  # type: ignore[override]
        try:
            return _connect(self.source, self.options) if self.has_address else self.source
        except ImportError as error:
            advice = _S3_INSTALL_ADVICE if self.name.startswith("s3") else error
            raise ImportError(f"{self} needs a package that is missing. {advice}") from None
        except Exception as error:
            failure = self._translate_error("open", error)
        raise failure

    def _set(self, store: Store, key: str, parts: Sequence[Bytes]) -> None:
        """Write a file through ``store``, after making its folder if the file system has such."""
        # The asynchronous file systems are taken for object stores. They have no folders, and on S3
        # `makedirs` would create a missing bucket.
        if not _file_system(self.store).async_impl:
            folder = self._path(key.rpartition("/")[0])
            self._call_if_exists(f"write {key} to", "makedirs", folder, exist_ok=True)
        super()._set(store, key, parts)

    def remove(self, key: str) -> None:
        # Zarr calls `rm`, which takes a name such as "run[1]" for a pattern.
        self._call_if_exists(f"remove {key} from", "rm_file", self._path(key))

    def remove_all(self, keys: list[str]) -> None:
        paths = [self._path(key) for key in keys]
        if any(map(glob.has_magic, paths)):
            super().remove_all(keys)
        elif paths:  # one bulk request, which silently skips the keys that it cannot delete
            self._call_if_exists("remove files from", "rm", paths)

    def keys(self, folder: str) -> Iterator[str]:
        return (key for key, _ in self.files(folder))

    def entries(self, folder: str = "") -> set[str]:
        path = self._path(folder)
        found = self._call_if_exists("list", "ls", path, detail=True)
        if not folder and any(e["name"] == path and e["type"] == "file" for e in found):
            raise NotADirectoryError(f"A store is a folder, but {self} is a file.")
        return {name.rpartition("/")[2] for e in found if (name := e["name"].rstrip("/")) != path}

    def files(self, folder: str) -> FileSizes:
        path, fs = self._path(folder), _file_system(self.store)
        if not hasattr(fs, "call_s3"):
            for name, entry in self._call_if_exists("list", "find", path, detail=True).items():
                if name.startswith(f"{path}/") and not name.endswith("/"):
                    yield folder + name[len(path) :], entry["size"]
            return
        # In pages, since s3fs's `find` holds all keys, and takes time quadratic in their folders.
        bucket, prefix, _ = fs.split_path(path)
        request = {"Bucket": bucket, "Prefix": f"{prefix}/", "MaxKeys": PAGE_SIZE, **fs.req_kw}
        while True:
            page = self._call_if_exists("list", "call_s3", "list_objects_v2", **request)
            for entry in page.get("Contents", ()):
                yield folder + entry["Key"][len(prefix) :], entry["Size"]
            if not page.get("IsTruncated"):
                return
            request["ContinuationToken"] = page["NextContinuationToken"]

    async def _size(self, key: str, expected: int) -> int | None:
        """Ask the file system for the size of a file. A missing file raises FileNotFoundError.

        ``expected`` is not used: only the base class needs it, to learn a size without reading a
        whole file.
        """
        fs = _file_system(self.store)
        if hasattr(fs, "call_s3"):  # s3fs would follow each miss with a listing
            bucket, name, _ = fs.split_path(self._path(key))
            head = await self._call("call_s3", "head_object", Bucket=bucket, Key=name, **fs.req_kw)
            return head["ContentLength"]
        try:
            size = (await self._call("info", self._path(key))).get("size")
        except FileNotFoundError as error:
            # Over HTTP, fsspec raises FileNotFoundError for any failure.
            if "http" in fs.protocol and getattr(error.__cause__, "status", None) != 404:
                raise error.__cause__ or error from None
            raise
        return await self.store.getsize(key) if size is None else size

    def _path(self, key: str) -> str:
        """Return the path of a key on the file system."""
        root = self.store.path.rstrip("/")
        return f"{root}/{key}".rstrip("/") if root else key

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        """Call the coroutine form of a file system method, which fsspec names ``_method``."""
        _file_system(self.store).invalidate_cache()  # other processes write here too
        return getattr(self.store.fs, f"_{method}")(*arguments, **keywords)

    def _call_if_exists(self, action: str, *request: Any, **keywords: Any) -> Any:
        """Wait for `_call` with retries. Return an empty dictionary if the path does not exist."""
        try:
            return self._await(action, self._call, *request, **keywords)
        except FileNotFoundError:
            return {}

    def _retry_delays(self, error: Exception) -> Sequence[float]:
        """Return the seconds to wait before each retry. A permanent error gets no retries."""
        is_permanent = (
            isinstance(error, PERMANENT_ERRORS + _USAGE_ERRORS)
            or getattr(error, "errno", None) in _PERMANENT_ERRNOS
            or getattr(error, "status", None) in _PERMANENT_HTTP_STATUSES
            or any(word in type(error).__name__ for word in _CONFIGURATION_ERROR_WORDS)
        )
        return () if is_permanent else RETRY_DELAYS

    def _translate_error(self, action: str, error: Exception) -> Exception:
        """Return the error to raise, which names the store and shows no credentials.

        The base class words it, and keeps the type of a built-in error. An HTTP client's refusal of
        access is first made a PermissionError, so that callers see the same type as on a disk.
        """
        denied = getattr(error, "status", None) in (401, 403)
        return super()._translate_error(action, PermissionError(str(error)) if denied else error)

    def _connection_settings(self) -> Any:
        """Return the address and the options, whose credentials must be hidden in messages."""
        if self.has_address:
            return self.source, self.options
        return self.source.path, _file_system(self.source).storage_options


def _connect(url: str, given: Mapping[str, Any]) -> FsspecStore:
    """Open a URL as a Zarr store, with fsspec's caches of instances and listings turned off.

    ``given`` are the user's storage options, which take precedence. Requests to a file system that
    is not thread-safe are made one at a time.
    """
    # An instance that fsspec has kept may hold an expired token, or an archive's old index.
    uncached = {"skip_instance_cache": True}
    options: dict[str, Any] = {**uncached, "use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        options["max_concurrency"] = 1  # or s3fs asks for the size before every read
    # A blocking instance, unlike that of `from_url`, closes its connections when it is dropped.
    options |= {**given, "asynchronous": False}
    for protocol in re.findall(r"::(\w+)://", url):  # the later links of a chained URL
        options[protocol] = uncached | options.get(protocol, {})
    fs, root = fsspec.url_to_fs(url, **options)
    semaphore = asyncio.Semaphore() if url.startswith(_THREAD_UNSAFE_PROTOCOLS) else None
    wrapped = AsyncFileSystemWrapper(fs, asynchronous=True, semaphore=semaphore)
    return FsspecStore(wrapped, read_only=getattr(fs, "mode", "") == "r", path=root.rstrip("/"))


def _file_system(store: FsspecStore) -> Any:
    """Return a store's file system, without the wrapper that may give it coroutines."""
    return getattr(store.fs, "sync_fs", store.fs)
