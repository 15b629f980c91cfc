"""From what a user calls a store to its `Location`."""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote
from urllib.request import url2pathname

from tlevy_dask._urls import without_credentials
from tlevy_dask.storage.local import Folder
from tlevy_dask.storage.location import Location

Store = str | os.PathLike[str]
Options = Mapping[str, Any] | None

_FILE_URL = re.compile(r"(?:file|local):(?://(?:localhost(?=/))?|(?=/))(.*)", re.I | re.S)
_URL = re.compile(r"[a-z][\w+.:-]+://", re.I)
_FOLDED_URL = re.compile(r"(s3a?|gc?s|az|abfss?|https?|s?ftp|memory):[/\\]", re.I)


def locate(store: Any, storage_options: Options) -> Location:
    """The folder or the URL that ``store`` names. Nothing is read yet."""
    if not isinstance(storage_options, Mapping | None):
        raise TypeError(  # without its value, which may be a secret
            'storage_options must be a mapping such as {"profile": "research"}, '
            f"but it is a {type(storage_options).__name__}."
        )
    if not isinstance(store, str | bytes | os.PathLike):
        raise TypeError(
            'store must be a path or a URL, such as "paths.zarr" or "s3://bucket/paths.zarr", '
            f"but it is a {type(store).__name__}."
        )
    text = os.fsdecode(store)
    if match := _FILE_URL.fullmatch(text):
        # Quoted or not, "?" and "#" belong to the name. fsspec's options for files change nothing.
        text, storage_options = url2pathname(quote(unquote(match[1]), safe="/:")), None
    elif _URL.match(text):
        from tlevy_dask.storage.remote import Remote  # a local run does without fsspec

        return Remote(text, storage_options or {})
    elif _FOLDED_URL.match(text):
        url = without_credentials(re.sub(r":[/\\]", "://", text, count=1))
        raise ValueError(
            f'store looks like a URL that has lost a slash, as pathlib makes them. Pass "{url}".'
        )
    if not text.strip() or "\0" in text:
        raise ValueError(f'store must be a path such as "paths.zarr", but store={text!r}.')
    if storage_options:
        raise ValueError(
            f"storage_options are for URLs, but the store {text} is a local path. Leave them out."
        )
    return Folder(text)
