"""Turn the ``store`` argument of a public function into a `Location`.

The argument may be a path, a URL, an fsspec mapper or a Zarr store. `locate` chooses the subclass
of `Location` that suits it, and refuses addresses that cannot hold a run safely. Every function
that takes a ``store`` calls `locate` first. A `Location` reads, writes and lists a store's files.
"""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote
from urllib.request import url2pathname

import zarr.abc.store
from fsspec import FSMap
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem
from zarr.storage import FsspecStore, LocalStore, ObjectStore, ZipStore

from tlevy_dask._urls import without_credentials
from tlevy_dask.storage.backends import IcechunkLocation, ObjectStoreLocation, ZipLocation
from tlevy_dask.storage.local import LocalLocation
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.remote import FsspecLocation
from tlevy_dask.storage.wrappers import innermost_stores

Store = str | os.PathLike[str] | zarr.abc.store.Store | FSMap | Location
Options = Mapping[str, Any] | None

_FILE_URL = re.compile(r"(?:file|local):(?://(?:localhost(?=/))?|(?=/))(.*)", re.I | re.S)
_URL = re.compile(r"[a-z][\w+.:-]+://", re.I)
# pathlib turns "s3://bucket" into "s3:/bucket".
_URL_WITH_ONE_SLASH = re.compile(r"(s3a?|gc?s|az|abfss?|https?|s?ftp|memory):[/\\]", re.I)
_CACHED_URL = re.compile(r"(simplecache|filecache|blockcache|cached)(?:://)?::(.*)", re.S)
# Clients of object stores drop empty parts, "." and ".." from some requests but not from others.
_URL_WITH_AMBIGUOUS_PATH = re.compile(r"(s3a?|gc?s|az|abfss?)://(/|[^/]*//+[^/]|.*/\.\.?(/|$))")


def locate(store: Any, storage_options: Options) -> Location:
    """Check ``store`` and its options, and return its `Location`. No file of the store is read."""
    if not isinstance(storage_options, Mapping | None):
        raise TypeError(  # without its value, which may be a secret
            'storage_options must be a mapping such as {"profile": "research"}, '
            f"but it is a {type(storage_options).__name__}."
        )
    if isinstance(store, str | bytes | os.PathLike):
        location = _from_text(os.fsdecode(store), storage_options or {})
    elif not isinstance(store, Location | FSMap | zarr.abc.store.Store):
        raise TypeError(
            'store must be a path or a URL, such as "paths.zarr" or "s3://bucket/paths.zarr", '
            f"or a store of Zarr's, such as MemoryStore(), but it is a {type(store).__name__}."
        )
    elif storage_options:
        raise ValueError("storage_options are for URLs, but store is an object. Leave them out.")
    else:
        location = store if isinstance(store, Location) else _from_object(store)
    if _URL_WITH_AMBIGUOUS_PATH.match(location.name):
        raise ValueError(
            f'{location} has an empty part, "." or "..", which object stores do not resolve. '
            'Write it plainly, as in "s3://bucket/paths.zarr".'
        )
    if _has_cache(location.store):
        raise ValueError(
            f"{location} is behind a cache, which could mix its chunks with those of a run that "
            "was there before. Pass the store itself, or its URL."
        )
    return location


def _from_object(store: Any) -> Location:
    """Return the `Location` of a Zarr store or an fsspec mapper, chosen by its type."""
    if isinstance(store, FSMap):
        store = FsspecStore.from_mapper(store)
    # By exact type, so that the methods of a subclass are called.
    if type(store) is LocalStore:
        return LocalLocation(store.root, store.read_only)
    if type(store) is FsspecStore:
        # ``sync_fs`` is the file system inside fsspec's asynchronous wrapper, if there is one.
        local = isinstance(getattr(store.fs, "sync_fs", None), LocalFileSystem)
        return LocalLocation(store.path, store.read_only) if local else FsspecLocation(store, {})
    if any(isinstance(inner, ZipStore) for inner in innermost_stores(store)):
        return ZipLocation(store)
    if any(type(inner).__name__ == "IcechunkStore" for inner in innermost_stores(store)):
        return IcechunkLocation(store)
    return ObjectStoreLocation(store) if type(store) is ObjectStore else Location(store)


def _from_text(text: str, options: Mapping[str, Any]) -> Location:
    """Return the `Location` of a path or a URL.

    ``options`` are the user's ``storage_options``. A cache at the front of a chained URL (fsspec's
    ``simplecache::s3://...``) is dropped, and a ``file:`` URL becomes a path. Any other URL goes to
    fsspec, but an S3 URL that holds credentials is refused, and so is a URL with a single slash. A
    path is a local folder, unless it names an existing zip file.
    """
    if match := _CACHED_URL.fullmatch(text):
        # A cache cannot tell that a run has been replaced, so it is bypassed. In a chain, each
        # link has its options under its protocol.
        protocols = [re.split("://", link)[0] for link in match[2].split("::")]
        inner = {name: options[name] for name in protocols if name in options}
        return _from_text(match[2], inner if protocols[1:] else inner.get(protocols[0], {}))
    if match := _FILE_URL.fullmatch(text):
        # Quoted or not, "?" and "#" belong to the name. fsspec's options for files change nothing.
        text, options = url2pathname(quote(unquote(match[1]), safe="/:")), {}
    elif text.startswith(("s3://", "s3a://")) and without_credentials(text) != text:
        raise ValueError(
            f"An S3 URL holds no login and no query, but that of {without_credentials(text)} does. "
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or pass storage_options."
        )
    elif _URL.match(text):
        return FsspecLocation(text, options)
    elif _URL_WITH_ONE_SLASH.match(text):
        url = without_credentials(re.sub(r":[/\\]", "://", text, count=1))
        raise ValueError(
            f'store looks like a URL that has lost a slash, as pathlib makes them. Pass "{url}".'
        )
    if not text.strip() or "\0" in text:
        raise ValueError(f'store must be a path such as "paths.zarr", but store={text!r}.')
    if options:
        raise ValueError(
            f"storage_options are for URLs, but the store {text} is a local path. Leave them out."
        )
    folder = LocalLocation(os.path.expanduser(text))
    zipped = folder.name.lower().endswith(".zip") and os.path.isfile(folder.name)
    return FsspecLocation(f"zip://::{folder}", {}) if zipped else folder


def _has_cache(layer: Any) -> bool:
    """Tell whether a store, or any store or file system that it wraps, caches what it reads."""
    if isinstance(layer, CachingFileSystem) or type(layer).__name__ == "CacheStore":
        return True
    wrapped = (getattr(layer, "__dict__", {}).get(name) for name in ("_store", "fs", "sync_fs"))
    return any(_has_cache(inner) for inner in wrapped if inner is not None)
