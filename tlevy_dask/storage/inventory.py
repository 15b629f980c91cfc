"""Which chunks a store holds. A chunk is done once its file is there, at its full size."""

import errno
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.storage.arrays import Array, Index
from tlevy_dask.storage.local import meant_for
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.manifest import StoredRun

Flags = NDArray[np.bool_]


class Inventory:
    """One listing of each array, as flags over the blocks: rows along paths, places along time.

    A chunk of ``proposals`` spans a row, and counts as a part of the row's last block.
    """

    def __init__(self, run: StoredRun, names: Iterable[str] | None = None) -> None:
        self.run = run
        self.absent: dict[str, Flags] = {}  # not there at its full size
        self.misshapen: dict[str, Flags] = {}  # of those, there at another size
        self.leftovers: list[tuple[Index, str]] = []  # of killed writers, each with its block
        for name in run.arrays if names is None else names:
            self._list(run.arrays[name])

    def _list(self, array: Array) -> None:
        absent = self.absent[array.path] = expected(self.run, array.path)
        misshapen = self.misshapen[array.path] = np.zeros_like(absent)
        for key, size in self.run.location.files(f"{array.path}/c", array.counts):
            target = meant_for(key)
            if (index := _index(target or key, array.counts)) is None:
                continue
            block = index[:2] if len(index) > 1 else (index[0], absent.shape[1] - 1)
            if target:
                self.leftovers.append((block, f"{array.path}/c/{key}"))
            else:
                absent[block] = misshapen[block] = size != array.chunk_bytes

    @property
    def chunks_total(self) -> int:
        return sum(math.prod(array.counts) for array in self.run.arrays.values())

    @property
    def chunks_done(self) -> int:
        return self.chunks_total - count(self.absent)

    @property
    def complete(self) -> bool:
        return not count(self.absent)


def expected(run: StoredRun, name: str) -> Flags:
    """The blocks that have a chunk of an array."""
    flags = np.zeros(run.layout.blocks, bool)
    flags[:, -1 if name == "proposals" else 0 :] = True
    return flags


def count(chunks: dict[str, Flags]) -> int:
    """How many chunks are flagged."""
    return sum(int(np.count_nonzero(flags)) for flags in chunks.values())


def size_of(run: StoredRun, chunks: dict[str, Flags] | None = None) -> int:
    """The bytes of some chunks, or of all."""
    return sum(
        array.chunk_bytes * (math.prod(array.counts) if chunks is None else int(chunks[name].sum()))
        for name, array in run.arrays.items()
    )


def check_room(location: Location, needed: int, freed: int = 0) -> None:
    """Refuse work that a local disk plainly cannot hold."""
    free = location.free_bytes()
    if free is not None and needed > free + freed:
        raise OSError(
            errno.ENOSPC,
            f"{location} needs {in_units(needed)} more, but its disk has {in_units(free + freed)} "
            'free. Make room, choose another place, or store less: variables=["value"] and '
            'dtype="float32" each halve a run.',
        )


def in_units(size: float) -> str:
    """A number of bytes, to three digits."""
    for unit in ("B", "kB", "MB", "GB", "TB", "PB", "EB"):
        if (size := float(f"{size:.3g}")) < 1000 or unit == "EB":
            break
        size /= 1000
    return f"{size:g} {unit}"


def _index(key: str, counts: Index) -> Index | None:
    """The index that a key spells, if it is that of a chunk."""
    parts = key.split("/")
    if len(parts) != len(counts) or not all(part.isdecimal() for part in parts):
        return None
    index = tuple(map(int, parts))
    inside = all(place < bound for place, bound in zip(index, counts, strict=True))
    return index if inside and "/".join(map(str, index)) == key else None
