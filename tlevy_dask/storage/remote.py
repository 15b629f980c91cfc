"""A store on one of fsspec's file systems: a URL, or Zarr's `FsspecStore`."""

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
from tlevy_dask.storage.location import LASTING, Bytes, Location, Sizes

# Seconds before each further try. They come on top of a client library's own tries, which for S3
# leave out some 5xx answers, and a connection that drops in the middle of a body.
PAUSES = (0.2, 1.0, 4.0)
PAGE = 1000  # the most keys that S3 lists in one request
_NOT_FOR_THREADS = ("tar:", "ftp:", "libarchive:")
_LASTING_CODES = (errno.EINVAL, errno.ENOSYS, errno.ENOSPC, errno.EROFS)
_LASTING_ANSWERS = {*range(400, 500), 501} - {408, 429}  # of an HTTP server
_MISTAKES = (TypeError, ValueError, NotImplementedError)
_S3_EXTRA = 'Run pip install ".[s3]" in a clone of tlevy_dask, or pip install s3fs.'
_BAD_SETTINGS = ("Credential", "ParamValidation", "ProfileNotFound")  # in botocore's class names


class Remote(Location):
    """Adds to `FsspecStore` further tries, a listing in pages, and a removal of exact names."""

    def __init__(self, source: str | FsspecStore, options: Mapping[str, Any]) -> None:
        self.source: Any = source
        self.options, self.named = dict(options), isinstance(source, str)
        url = source if isinstance(source, str) else _plain(source).unstrip_protocol(source.path)
        self.name = without_credentials(url).rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self.source, self.options)

    @cached_property
    def store(self) -> FsspecStore:  # type: ignore[override]
        try:
            return _connected(self.source, self.options) if self.named else self.source
        except ImportError as error:
            advice = _S3_EXTRA if self.name.startswith("s3") else error
            raise ImportError(f"{self} needs a package that is missing. {advice}") from None
        except Exception as error:
            failure = self._failure("open", error)
        raise failure

    def _set(self, store: Store, key: str, parts: Sequence[Bytes]) -> None:
        if not _plain(self.store).async_impl:  # object stores have no folders, and make a bucket
            folder = self._path(key.rpartition("/")[0])
            self._find(f"write {key} to", "makedirs", folder, exist_ok=True)
        super()._set(store, key, parts)

    def remove(self, key: str) -> None:
        # Zarr calls `rm`, which takes a name such as "run[1]" for a pattern.
        self._find(f"remove {key} from", "rm_file", self._path(key))

    def remove_all(self, keys: list[str]) -> None:
        paths = [self._path(key) for key in keys]
        if any(map(glob.has_magic, paths)):
            super().remove_all(keys)
        elif paths:  # in one request, which passes over the keys that fail
            self._find("remove files from", "rm", paths)

    def keys(self, folder: str) -> Iterator[str]:
        return (key for key, _ in self.files(folder))

    def entries(self, folder: str = "") -> set[str]:
        path = self._path(folder)
        found = self._find("list", "ls", path, detail=True)
        if not folder and any(e["name"] == path and e["type"] == "file" for e in found):
            raise NotADirectoryError(f"A store is a folder, but {self} is a file.")
        return {name.rpartition("/")[2] for e in found if (name := e["name"].rstrip("/")) != path}

    def files(self, folder: str) -> Sizes:
        path, fs = self._path(folder), _plain(self.store)
        if not hasattr(fs, "call_s3"):
            for name, entry in self._find("list", "find", path, detail=True).items():
                if name.startswith(f"{path}/") and not name.endswith("/"):
                    yield folder + name[len(path) :], entry["size"]
            return
        # In pages, since s3fs's `find` holds all keys, and takes time quadratic in their folders.
        bucket, prefix, _ = fs.split_path(path)
        request = {"Bucket": bucket, "Prefix": f"{prefix}/", "MaxKeys": PAGE, **fs.req_kw}
        while True:
            page = self._find("list", "call_s3", "list_objects_v2", **request)
            for entry in page.get("Contents", ()):
                yield folder + entry["Key"][len(prefix) :], entry["Size"]
            if not page.get("IsTruncated"):
                return
            request["ContinuationToken"] = page["NextContinuationToken"]

    async def _size(self, key: str, expected: int) -> int | None:
        fs = _plain(self.store)
        if hasattr(fs, "call_s3"):  # s3fs would follow each miss with a listing
            bucket, name, _ = fs.split_path(self._path(key))
            head = await self._call("call_s3", "head_object", Bucket=bucket, Key=name, **fs.req_kw)
            return head["ContentLength"]
        try:
            size = (await self._call("info", self._path(key))).get("size")
        except FileNotFoundError as error:
            # Over HTTP, fsspec gives this name to any failure.
            if "http" in fs.protocol and getattr(error.__cause__, "status", None) != 404:
                raise error.__cause__ or error from None
            raise
        return await self.store.getsize(key) if size is None else size

    def _path(self, key: str) -> str:
        root = self.store.path.rstrip("/")
        return f"{root}/{key}".rstrip("/") if root else key

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        """A method of the file system as a coroutine, which fsspec names with an underscore."""
        _plain(self.store).invalidate_cache()  # other processes write here too
        return getattr(self.store.fs, f"_{method}")(*arguments, **keywords)

    def _find(self, action: str, *request: Any, **keywords: Any) -> Any:
        """The result of `_call`, which is empty if there is no such path."""
        try:
            return self._ask(action, self._call, *request, **keywords)
        except FileNotFoundError:
            return {}

    def _pauses(self, error: Exception) -> Sequence[float]:
        lasting = (
            isinstance(error, LASTING + _MISTAKES)
            or getattr(error, "errno", None) in _LASTING_CODES
            or getattr(error, "status", None) in _LASTING_ANSWERS
            or any(word in type(error).__name__ for word in _BAD_SETTINGS)
        )
        return () if lasting else PAUSES

    def _failure(self, action: str, error: Exception) -> Exception:
        denied = getattr(error, "status", None) in (401, 403)
        return super()._failure(action, PermissionError(str(error)) if denied else error)

    def _settings(self) -> Any:
        if self.named:
            return self.source, self.options
        return self.source.path, _plain(self.source).storage_options


def _connected(url: str, given: Mapping[str, Any]) -> FsspecStore:
    # An instance that fsspec has kept may hold an expired token, or an archive's old index.
    fresh = {"skip_instance_cache": True}
    options: dict[str, Any] = {**fresh, "use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        options["max_concurrency"] = 1  # or s3fs asks for the size before every read
    # A blocking instance, unlike that of `from_url`, closes its connections when it is dropped.
    options |= {**given, "asynchronous": False}
    for protocol in re.findall(r"::(\w+)://", url):
        options[protocol] = fresh | options.get(protocol, {})
    fs, root = fsspec.url_to_fs(url, **options)
    turns = asyncio.Semaphore() if url.startswith(_NOT_FOR_THREADS) else None
    wrapped = AsyncFileSystemWrapper(fs, asynchronous=True, semaphore=turns)
    return FsspecStore(wrapped, read_only=getattr(fs, "mode", "") == "r", path=root.rstrip("/"))


def _plain(store: FsspecStore) -> Any:
    """The file system itself, which may be wrapped to give it coroutines."""
    return getattr(store.fs, "sync_fs", store.fs)
