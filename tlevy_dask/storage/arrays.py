"""Describe the arrays and groups of a store, and convert between their files and NumPy arrays.

Zarr builds and parses the metadata and decodes the chunks, always in memory: nothing here reads or
writes a store. A chunk's file holds its numbers uncompressed and little-endian, followed by a
CRC-32C checksum. `schema.py` says which arrays a run has, and `manifest.py` reads and writes them.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.buffer.cpu import Buffer, buffer_prototype
from zarr.codecs import BytesCodec, Crc32cCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.sync import sync

from tlevy_dask.storage.location import Bytes

Index = tuple[int, ...]
Files = dict[str, bytes]

METADATA = "zarr.json"
MISSING_COUNT = -1  # the fill value of integer arrays, which have no NaN
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class StoredArray:
    """The shape and the encoding of one array. A chunk's index may leave out trailing zeros."""

    path: str  # within the store, such as "value"
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]  # the shape of one chunk
    dtype: str  # one of NumPy's number types, or "string"
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def n_chunks(self) -> Index:
        """The number of chunks along each dimension."""
        return tuple(
            -(-size // length) for size, length in zip(self.shape, self.chunk, strict=True)
        )

    @cached_property
    def chunk_bytes(self) -> int:
        """The size of every chunk's file. Chunks at the edges are padded to the full size."""
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize + _CHECKSUM_BYTES

    def files(self, values: np.ndarray | None = None) -> Files:
        """Return the array's metadata, and then its chunks if it is given values.

        The order matters to Icechunk, which takes no chunk of an array that it does not know.
        """
        written: dict[str, Any] = {}
        array = self._create_zarr_array(written)
        if values is not None:
            array[...] = values
        keys = [METADATA, *sorted(written.keys() - {METADATA})]
        return {f"{self.path}/{key}": written[key].to_bytes() for key in keys}

    def difference_from(self, found: Mapping[str, Any]) -> str | None:
        """Say how the parsed metadata ``found`` differs in shape or encoding, or return None."""
        expected = self._zarr_array.metadata.to_dict()
        if found["shape"] != expected["shape"]:
            return f"has the shape {found['shape']} where the run has {expected['shape']}"
        encoding = ("data_type", "chunk_grid", "chunk_key_encoding", "codecs")
        return next(
            (f"has another {name}" for name in encoding if found[name] != expected[name]), None
        )

    def key(self, index: Index) -> str:
        """Return the key of a chunk's file, such as ``value/c/3/0``."""
        chunk_key = self._zarr_array.metadata.encode_chunk_key(self._full_index(index))
        return f"{self.path}/{chunk_key}"

    def index(self, key: str) -> Index | None:
        """Return the index of the chunk with this key, or None if the key is no chunk's."""
        parts = key.split("/")[-len(self.shape) :]
        if not all(part.isdecimal() for part in parts):
            return None
        index = tuple(map(int, parts))
        inside = all(position < bound for position, bound in zip(index, self.n_chunks, strict=True))
        return index if inside and self.key(index) == key else None

    def extent(self, index: Index) -> tuple[int, ...]:
        """Return the shape of a chunk without its padding."""
        axes = zip(self.shape, self.chunk, self._full_index(index), strict=True)
        return tuple(min(length, size - position * length) for size, length, position in axes)

    def encode(self, block: np.ndarray) -> tuple[Bytes, bytes]:
        """Return the content of a chunk's file in two parts: the padded numbers and their checksum.

        Zarr gives the same bytes, but copies the block to append the checksum, which makes a write
        take about 50% longer (benchmarks/stores.py).
        """
        if block.shape != self.chunk:
            padded = np.full(self.chunk, self._zarr_array.fill_value, self.dtype)
            padded[tuple(map(slice, block.shape))] = block
            block = padded
        numbers = np.ascontiguousarray(block, np.dtype(self.dtype).newbyteorder("<"))
        content = numbers.reshape(-1).view(np.uint8)
        return content, google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")

    def decode(self, content: np.ndarray, index: Index) -> np.ndarray | None:
        """Return the numbers in a chunk's file without padding, or None if the file is damaged."""
        # Call the codecs directly: indexing would read a missing chunk as NaN, and copy the others.
        array = self._zarr_array
        spec = ArraySpec(
            self.chunk, array.metadata.dtype, array.fill_value, array.config, buffer_prototype
        )
        try:
            (block,) = sync(array.async_array.codec_pipeline.decode([(Buffer(content), spec)]))
        except ValueError:
            return None
        return block.as_numpy_array()[tuple(map(slice, self.extent(index)))]

    @cached_property
    def _zarr_array(self) -> Any:
        """An empty Zarr array in memory, which supplies the metadata and the codecs."""
        return self._create_zarr_array({})

    def _create_zarr_array(self, files: dict[str, Any]) -> Any:
        """Create this array with Zarr, which writes its files into the dictionary ``files``."""
        return zarr.create_array(
            files,
            zarr_format=3,
            shape=self.shape,
            chunks=self.chunk,
            dtype=self.dtype,
            fill_value={"string": "", "int64": MISSING_COUNT}.get(self.dtype, np.nan),
            filters=None,
            serializer="auto" if self.dtype == "string" else BytesCodec(endian="little"),
            compressors=Crc32cCodec(),
            dimension_names=self.dims,
            attributes=dict(self.attributes),
            config={"write_empty_chunks": True, "order": "C"},
        )

    def _full_index(self, index: Index) -> Index:
        """Pad ``index`` with zeros, or truncate it, to one entry for each dimension.

        A caller can thus give (row, time block) for any array, also for one that is over paths
        alone.
        """
        return (*index, *(0,) * len(self.shape))[: len(self.shape)]


def group(attributes: Mapping[str, Any], members: Mapping[str, Bytes] | None = None) -> bytes:
    """Return the content of a group's ``zarr.json``.

    ``members`` maps the names of the group's arrays to their own ``zarr.json``. These are included
    as consolidated metadata, without which xarray warns.
    """
    written: dict[str, Any] = {}
    zarr.create_group(written, zarr_format=3, attributes=dict(attributes))
    if not members:
        return written[METADATA].to_bytes()
    # `zarr.consolidate_metadata` warns on each call, and threads cannot safely silence that.
    listed = {name: json.loads(bytes(content)) for name, content in members.items()}
    inline = {"kind": "inline", "must_understand": False, "metadata": listed}
    document = json.loads(written[METADATA].to_bytes()) | {"consolidated_metadata": inline}
    return json.dumps(document, indent=2).encode()


def parse_metadata(
    content: Bytes | None, kinds: Sequence[str] = ("group", "array")
) -> dict[str, Any]:
    """Parse a ``zarr.json`` with Zarr, trying each of the node types ``kinds`` in turn.

    The result is empty if the file is missing, is damaged or describes another type of node.
    """
    for kind in kinds if content is not None else ():
        opener: Any = zarr.open_group if kind == "group" else zarr.open_array
        try:
            node = opener({METADATA: Buffer.from_bytes(bytes(content))}, mode="r", zarr_format=3)  # type: ignore[arg-type]
            return node.metadata.to_dict()
        except Exception:  # its parser raises errors of many kinds
            continue
    return {}
