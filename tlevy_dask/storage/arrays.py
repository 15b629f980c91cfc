"""The arrays and groups of a store. Zarr makes and parses their metadata, and decodes chunks."""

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
NO_COUNT = -1  # stands in for NaN among whole numbers
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class Array:
    """The shape and the encoding of one array. A chunk's index may leave out trailing zeros."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str  # one of NumPy's number types, or "string"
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

    def files(self, values: np.ndarray | None = None) -> Files:
        """Return the array's metadata, and then its chunks if it is given values.

        The order matters to Icechunk, which takes no chunk of an array that it does not know.
        """
        made: dict[str, Any] = {}
        array = self._created(made)
        if values is not None:
            array[...] = values
        keys = [METADATA, *sorted(made.keys() - {METADATA})]
        return {f"{self.path}/{key}": made[key].to_bytes() for key in keys}

    def difference_from(self, found: Mapping[str, Any]) -> str | None:
        """Say how the array with the `parsed` metadata ``found`` differs in layout, if it does."""
        own = self._zarr.metadata.to_dict()
        if found["shape"] != own["shape"]:
            return f"has the shape {found['shape']} where the run has {own['shape']}"
        encoding = ("data_type", "chunk_grid", "chunk_key_encoding", "codecs")
        return next((f"has another {name}" for name in encoding if found[name] != own[name]), None)

    def key(self, index: Index) -> str:
        """The file of one chunk."""
        return f"{self.path}/{self._zarr.metadata.encode_chunk_key(self._whole(index))}"

    def index(self, key: str) -> Index | None:
        """The chunk whose file a key is, if any."""
        parts = key.split("/")[-len(self.shape) :]
        if not all(part.isdecimal() for part in parts):
            return None
        index = tuple(map(int, parts))
        inside = all(place < bound for place, bound in zip(index, self.counts, strict=True))
        return index if inside and self.key(index) == key else None

    def extent(self, index: Index) -> tuple[int, ...]:
        """The shape of the part of a chunk that lies inside the array."""
        places = zip(self.shape, self.chunk, self._whole(index), strict=True)
        return tuple(min(length, size - place * length) for size, length, place in places)

    def encode(self, block: np.ndarray) -> tuple[Bytes, bytes]:
        """The file of a chunk of numbers, in two parts.

        Zarr gives the same bytes, but copies the block to append the checksum, which makes a write
        half as slow again (benchmarks/stores.py).
        """
        if block.shape != self.chunk:
            padded = np.full(self.chunk, self._zarr.fill_value, self.dtype)
            padded[tuple(map(slice, block.shape))] = block
            block = padded
        numbers = np.ascontiguousarray(block, np.dtype(self.dtype).newbyteorder("<"))
        content = numbers.reshape(-1).view(np.uint8)
        return content, google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")

    def decode(self, content: np.ndarray, index: Index) -> np.ndarray | None:
        """The numbers in a chunk's file, without padding, or None if the file is damaged."""
        # Through the codecs, since indexing would take a lost chunk for NaN, and copy the others.
        array = self._zarr
        spec = ArraySpec(
            self.chunk, array.metadata.dtype, array.fill_value, array.config, buffer_prototype
        )
        try:
            (block,) = sync(array.async_array.codec_pipeline.decode([(Buffer(content), spec)]))
        except ValueError:
            return None
        return block.as_numpy_array()[tuple(map(slice, self.extent(index)))]

    @cached_property
    def _zarr(self) -> Any:
        return self._created({})

    def _created(self, files: dict[str, Any]) -> Any:
        return zarr.create_array(
            files,
            zarr_format=3,
            shape=self.shape,
            chunks=self.chunk,
            dtype=self.dtype,
            fill_value={"string": "", "int64": NO_COUNT}.get(self.dtype, np.nan),
            filters=None,
            serializer="auto" if self.dtype == "string" else BytesCodec(endian="little"),
            compressors=Crc32cCodec(),
            dimension_names=self.dims,
            attributes=dict(self.attributes),
            config={"write_empty_chunks": True, "order": "C"},
        )

    def _whole(self, index: Index) -> Index:
        return (*index, *(0,) * len(self.shape))[: len(self.shape)]


def group(attributes: Mapping[str, Any], members: Mapping[str, Bytes] | None = None) -> bytes:
    """A group's ``zarr.json``. Unless that of its ``members`` is repeated there, xarray warns."""
    made: dict[str, Any] = {}
    zarr.create_group(made, zarr_format=3, attributes=dict(attributes))
    if not members:
        return made[METADATA].to_bytes()
    # `zarr.consolidate_metadata` warns on each call, and threads cannot safely silence that.
    listed = {name: json.loads(bytes(content)) for name, content in members.items()}
    inline = {"kind": "inline", "must_understand": False, "metadata": listed}
    document = json.loads(made[METADATA].to_bytes()) | {"consolidated_metadata": inline}
    return json.dumps(document, indent=2).encode()


def parsed(content: Bytes | None, kinds: Sequence[str] = ("group", "array")) -> dict[str, Any]:
    """What Zarr makes of a ``zarr.json``; nothing if it is missing, damaged or of another kind."""
    for kind in kinds if content is not None else ():
        opener: Any = zarr.open_group if kind == "group" else zarr.open_array
        try:
            node = opener({METADATA: Buffer.from_bytes(bytes(content))}, mode="r", zarr_format=3)  # type: ignore[arg-type]
            return node.metadata.to_dict()
        except Exception:  # its parser raises errors of many kinds
            continue
    return {}
