"""Which chunks a store holds. A chunk is done once its file is there, at its full size."""

import errno
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.storage.arrays import Array
from tlevy_dask.storage.local import meant_for
from tlevy_dask.storage.location import Location, Sizes
from tlevy_dask.storage.manifest import StoredRun

Flags = NDArray[np.bool_]
BlockJob = tuple[int, int, tuple[str, ...]]  # a row, a place, and the names of some arrays

WHOLE = (0, 1)  # the only shard
_FLAGS_AT_ONCE = 2**14


class Inventory:
    """The chunks of one shard, as flags over blocks: its rows along paths, by places along time.

    A whole store is listed, if it can be. A shard asks for each of its own chunks, and for no
    other. A chunk that spans a row, as one of ``proposals`` does, goes with the row's last block.
    """

    def __init__(self, run: StoredRun, shard: tuple[int, int] = WHOLE) -> None:
        self.run, self.whole = run, shard == WHOLE
        (rows, places), (part, parts) = run.layout.blocks, shard
        # The shards are runs of consecutive blocks, so that a long path is cut in few places.
        self.top, self.left = divmod(rows * places * part // parts, places)
        stop = rows * places * (part + 1) // parts - self.top * places
        self.own = np.zeros((-(-stop // places), places), bool)
        self.own.reshape(-1)[self.left : stop] = True
        self.absent = {name: self.expected(name) for name in run.arrays}  # at their full size
        self.misshapen = {name: np.zeros_like(self.own) for name in run.arrays}  # at another
        self.leftovers: list[str] = []  # of killed writers
        self.chunks_total = count(self.absent)
        listed = self.whole and run.can_be_listed()
        for name, array in run.arrays.items():
            keys = (array.key(job[:2]) for job in self.blocks({name: self.expected(name)}))
            if listed:
                self._note(array, run.location.files(f"{name}/c"))
            else:
                self._note(array, run.location.sizes(keys, array.chunk_bytes))

    def _note(self, array: Array, files: Sizes) -> None:
        absent, misshapen = self.absent[array.path], self.misshapen[array.path]
        for key, size in files:
            target = meant_for(key)
            if (index := array.index(target or key)) is None:
                continue
            block = index[0] - self.top, index[1] if len(index) > 1 else -1
            if not target:
                absent[block] = misshapen[block] = size != array.chunk_bytes
            elif 0 <= block[0] < len(self.own) and self.own[block]:
                self.leftovers.append(key)

    def expected(self, name: str) -> Flags:
        """The blocks that have a chunk of an array."""
        flags = self.own.copy()
        if len(self.run.arrays[name].shape) == 1:
            flags[:, :-1] = False
        return flags

    def present(self, name: str) -> Flags:
        return self.expected(name) & ~self.absent[name]

    def blocks(self, chunks: dict[str, Flags]) -> Iterator[BlockJob]:
        """Each block that has flagged chunks, with the names of their arrays."""
        some = np.reshape(union(chunks), -1)
        for offset in range(0, some.size, _FLAGS_AT_ONCE):
            for found in np.flatnonzero(some[offset : offset + _FLAGS_AT_ONCE]).tolist():
                row, place = divmod(offset + found, self.own.shape[1])
                names = tuple(name for name, flags in chunks.items() if flags[row, place])
                yield self.top + row, place, names

    @property
    def chunks_done(self) -> int:
        return self.chunks_total - count(self.absent)

    @property
    def complete(self) -> bool:
        return not count(self.absent)


def count(chunks: dict[str, Flags]) -> int:
    """How many chunks are flagged."""
    return sum(int(np.count_nonzero(flags)) for flags in chunks.values())


def union(chunks: dict[str, Flags]) -> Flags:
    return np.logical_or.reduce(list(chunks.values()))


def stored_places(run: StoredRun, name: str, row: int, places: Iterable[int]) -> set[int]:
    """Those of some places in a row where an array has its chunk."""
    array = run.arrays[name]
    keys = {array.key((row, place)): place for place in places}
    found = run.location.sizes(keys, array.chunk_bytes)
    return {keys[key] for key, size in found if key in keys and size == array.chunk_bytes}


def size_of(run: StoredRun, chunks: dict[str, Flags] | None = None) -> int:
    """The bytes of some chunks, or of all."""
    return sum(
        array.chunk_bytes * (math.prod(array.counts) if chunks is None else int(chunks[name].sum()))
        for name, array in run.arrays.items()
    )


def check_room(location: Location, needed: int, freed: Iterable[int] = ()) -> None:
    """Refuse work that a local disk plainly cannot hold, even once some files are ``freed``."""
    free = location.free_bytes()
    if free is not None and needed > free and needed > (free := free + sum(freed)):
        raise OSError(
            errno.ENOSPC,
            f"{location} needs {in_units(needed)} more, but its disk has {in_units(free)} "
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
