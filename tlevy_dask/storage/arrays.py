"""Zarr arrays of format 3, as this package writes them: raw numbers, then their CRC-32C.

They are encoded here and not by the Zarr library, so that a block reaches the disk with no copy,
and so that a store has the same bytes whichever release of that library is installed.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np

from tlevy_dask.storage.location import Bytes

Index = tuple[int, ...]

METADATA = "zarr.json"
NO_COUNT = -1  # stands in for NaN among whole numbers
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class Array:
    """The shape and the encoding of one array. A chunk's index may leave out trailing zeros."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str  # a number type of Zarr's, or "string"
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def counts(self) -> Index:
        """The number of chunks along each dimension."""
        return tuple(
            -(-size // length) for size, length in zip(self.shape, self.chunk, strict=True)
        )

    @cached_property
    def chunk_bytes(self) -> int:
        """The size of every chunk's file; those at the edges are padded."""
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize + _CHECKSUM_BYTES

    @property
    def metadata(self) -> dict[str, Any]:
        """The array's ``zarr.json``."""
        codec = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.dtype == "string":
            codec = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunk)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": {"string": "", "int64": NO_COUNT}.get(self.dtype, "NaN"),
            "codecs": [codec, {"name": "crc32c"}],
            "dimension_names": list(self.dims),
            "attributes": dict(self.attributes),
        }

    def key(self, index: Index) -> str:
        """The file of one chunk."""
        return "/".join([self.path, "c", *map(str, self._whole(index))])

    def extent(self, index: Index) -> tuple[int, ...]:
        """The shape of the part of a chunk that lies inside the array."""
        places = zip(self.shape, self.chunk, self._whole(index), strict=True)
        return tuple(min(length, size - place * length) for size, length, place in places)

    def encode(self, block: np.ndarray) -> tuple[Bytes, bytes]:
        """The contents of a chunk's file, in two parts."""
        content: Bytes
        if self.dtype == "string":
            content = _strings(block.tolist())
        else:
            dtype = np.dtype(self.dtype).newbyteorder("<")
            if block.shape != self.chunk:
                padded = np.full(self.chunk, np.nan if dtype.kind == "f" else NO_COUNT, dtype)
                padded[tuple(map(slice, block.shape))] = block
                block = padded
            content = np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8)
        return content, _checksum(content)

    def decode(self, content: np.ndarray, index: Index) -> np.ndarray | None:
        """The numbers in a chunk's file, without padding, or None if the file is damaged."""
        numbers, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
        if len(content) != self.chunk_bytes or _checksum(numbers) != checksum.tobytes():
            return None
        block = numbers.view(np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunk)
        return block[tuple(map(slice, self.extent(index)))].astype(self.dtype, copy=False)

    def _whole(self, index: Index) -> Index:
        return (*index, *(0,) * len(self.shape))[: len(self.shape)]


def group(attributes: Mapping[str, Any], listed: Sequence[Array] = ()) -> dict[str, Any]:
    """A group's ``zarr.json``. Unless its arrays are ``listed`` there, xarray warns."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}
    if not listed:
        return metadata
    members = {array.path: array.metadata for array in listed}
    inline = {"kind": "inline", "must_understand": False, "metadata": members}
    return metadata | {"consolidated_metadata": inline}


def to_bytes(content: bytes | dict[str, Any]) -> bytes:
    """A file's contents; a document becomes strict JSON in ASCII."""
    if isinstance(content, bytes):
        return content
    return json.dumps(content, indent=1, allow_nan=False).encode()


def from_json(content: np.ndarray) -> Any:
    """The document in a file, or None if it is not JSON."""
    try:
        return json.loads(content.tobytes())
    except (ValueError, RecursionError):
        return None


def _checksum(content: Bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")


def _strings(labels: list[str]) -> bytes:
    """Zarr's vlen-utf8: the count, then each string after its length."""
    parts = [len(labels).to_bytes(4, "little")]
    for label in map(str.encode, labels):
        parts += [len(label).to_bytes(4, "little"), label]
    return b"".join(parts)
