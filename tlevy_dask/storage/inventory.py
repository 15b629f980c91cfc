"""Find which chunks a store holds, and how much space the missing ones need.

A chunk counts as written once its file exists with the full size; its content is not read. The
result is an `Inventory`, which has a Boolean mask over blocks for each array. `filling.py`,
`integrity.py` and `reading.py` work from these masks.
"""

import errno
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.storage.arrays import StoredArray
from tlevy_dask.storage.local import target_of_temporary
from tlevy_dask.storage.location import FileSizes, Location
from tlevy_dask.storage.manifest import StoredRun

BlockMask = NDArray[np.bool_]
BlockJob = tuple[int, int, tuple[str, ...]]  # a row, a time block, and the names of arrays

WHOLE_RUN = (0, 1)  # shard 0 of 1
_BLOCKS_PER_SCAN = 2**14  # bounds the list of indices that `Inventory.blocks` holds at a time


class Inventory:
    """The state of the chunks of one shard, or of a whole run.

    A block is a range of paths (its row) by a range of time steps (its time block). A shard is a
    range of consecutive blocks, counted row by row, which begins at ``first_row`` and
    ``first_time_block``. Entry [i, j] of a mask stands for row ``first_row + i`` and time block j.
    ``in_shard`` marks the shard's blocks. For each array, ``missing`` marks the chunks that do not
    exist with the full size, and ``wrong_size`` marks those of them that exist with another size.

    A whole store is listed, if it can be. A shard asks for the size of each of its own chunks, and
    of no other. A chunk that spans a row belongs to the row's last block. Such are the chunks of
    ``proposals``, the count for each path of the draws that rejection sampling made.
    """

    def __init__(self, run: StoredRun, shard: tuple[int, int] = WHOLE_RUN) -> None:
        self.run, self.is_whole_run = run, shard == WHOLE_RUN
        n_rows, n_time_blocks = run.layout.blocks
        shard_index, n_shards = shard
        # The shards are runs of consecutive blocks, so that a long path is cut in few places.
        n_blocks = n_rows * n_time_blocks
        start = n_blocks * shard_index // n_shards
        self.first_row, self.first_time_block = divmod(start, n_time_blocks)
        # The end of the shard, counted in blocks from the beginning of its first row.
        stop = n_blocks * (shard_index + 1) // n_shards - self.first_row * n_time_blocks
        self.in_shard = np.zeros((-(-stop // n_time_blocks), n_time_blocks), bool)
        self.in_shard.reshape(-1)[self.first_time_block : stop] = True
        self.missing = {name: self.expected(name) for name in run.arrays}
        self.wrong_size = {name: np.zeros_like(self.in_shard) for name in run.arrays}
        self.temporary_files: list[str] = []  # the keys of those that killed writers left
        self.chunks_total = count(self.missing)
        listed = self.is_whole_run and run.can_be_listed()
        for name, array in run.arrays.items():
            keys = (array.key(job[:2]) for job in self.blocks({name: self.expected(name)}))
            if listed:
                self._record_files(array, run.location.files(f"{name}/c"))
            else:
                self._record_files(array, run.location.sizes(keys, array.chunk_bytes))

    def _record_files(self, array: StoredArray, files: FileSizes) -> None:
        """Update the masks of one array from the keys and sizes of the files that were found.

        Temporary files of this shard's chunks are collected in ``temporary_files``.
        """
        missing, wrong_size = self.missing[array.path], self.wrong_size[array.path]
        for key, size in files:
            # The key that a temporary file was to be renamed to; None for any other file.
            target = target_of_temporary(key)
            if (index := array.index(target or key)) is None:
                continue
            # The chunk of an array that is over paths alone belongs to the row's last block.
            block = index[0] - self.first_row, index[1] if len(index) > 1 else -1
            if not target:
                missing[block] = wrong_size[block] = size != array.chunk_bytes
            elif 0 <= block[0] < len(self.in_shard) and self.in_shard[block]:
                self.temporary_files.append(key)

    def expected(self, name: str) -> BlockMask:
        """Return the mask of the shard's blocks that should have a chunk of the array ``name``."""
        mask = self.in_shard.copy()
        if len(self.run.arrays[name].shape) == 1:
            mask[:, :-1] = False  # one chunk spans the row, and belongs to its last block
        return mask

    def present(self, name: str) -> BlockMask:
        """Return the mask of the blocks whose chunk of the array ``name`` has been written."""
        return self.expected(name) & ~self.missing[name]

    def blocks(self, chunks: dict[str, BlockMask]) -> Iterator[BlockJob]:
        """Yield each block that a mask marks, with the names of the arrays whose masks do."""
        flagged = np.reshape(union(chunks), -1)
        for offset in range(0, flagged.size, _BLOCKS_PER_SCAN):
            for found in np.flatnonzero(flagged[offset : offset + _BLOCKS_PER_SCAN]).tolist():
                row, time_block = divmod(offset + found, self.in_shard.shape[1])
                names = tuple(name for name, mask in chunks.items() if mask[row, time_block])
                yield self.first_row + row, time_block, names

    @property
    def chunks_done(self) -> int:
        return self.chunks_total - count(self.missing)

    @property
    def complete(self) -> bool:
        return not count(self.missing)


def count(chunks: dict[str, BlockMask]) -> int:
    """Return the number of chunks that the masks mark."""
    return sum(int(np.count_nonzero(mask)) for mask in chunks.values())


def union(chunks: dict[str, BlockMask]) -> BlockMask:
    """Return the mask of the blocks that any of the masks marks."""
    return np.logical_or.reduce(list(chunks.values()))


def stored_time_blocks(run: StoredRun, name: str, row: int, time_blocks: Iterable[int]) -> set[int]:
    """Return those of the given time blocks of a row whose chunk of ``name`` has been written."""
    array = run.arrays[name]
    keys = {array.key((row, time_block)): time_block for time_block in time_blocks}
    found = run.location.sizes(keys, array.chunk_bytes)
    return {keys[key] for key, size in found if key in keys and size == array.chunk_bytes}


def total_bytes(run: StoredRun, chunks: dict[str, BlockMask] | None = None) -> int:
    """Return the size of the chunks that the masks mark, or by default of all chunks."""
    return sum(
        array.chunk_bytes
        * (math.prod(array.n_chunks) if chunks is None else int(chunks[name].sum()))
        for name, array in run.arrays.items()
    )


def check_free_space(location: Location, needed: int, freed: Iterable[int] = ()) -> None:
    """Raise an error if a local disk has fewer than ``needed`` bytes free.

    ``freed`` yields the sizes of files that are about to be removed. It is consumed only if the
    space that is free now is too small.
    """
    free = location.free_bytes()
    if free is None or needed <= free:
        return
    free += sum(freed)
    if needed > free:
        raise OSError(
            errno.ENOSPC,
            f"{location} needs {format_bytes(needed)} more, but its disk has {format_bytes(free)} "
            'free. Make room, choose another place, or store less: variables=["value"] and '
            'dtype="float32" each halve a run.',
        )


def format_bytes(size: float) -> str:
    """Format a number of bytes to three significant digits, as in "1.23 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB", "PB", "EB"):
        if (size := float(f"{size:.3g}")) < 1000 or unit == "EB":
            break
        size /= 1000
    return f"{size:g} {unit}"
