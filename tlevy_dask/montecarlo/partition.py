"""Cut the paths of an estimate into blocks, in a way that depends on the call alone.

Payoffs are summed block by block, so the rounding of an estimate depends on where the blocks end.
With those ends fixed, it is the same to the bit on any scheduler. The first block is tiny, and
later ones grow with the paths before them. So a run to a tolerance overshoots by a small share
only.

``layout.path_size`` is the count of numbers in one path: its ``mesh.size`` times, by the ``shape``
of one value. Consecutive paths share one Sobol point, under its ``SCRAMBLINGS`` randomisations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from tlevy_dask.samplers.qmc.points import SCRAMBLINGS
from tlevy_dask.simulation.layout import Layout

_FIRST_BLOCK_PATHS = 7  # few, so that a faulty payoff shows at once
_GROWTH_DIVISOR = 8  # a block adds up to 1 / this of the paths before it, so small runs spread too
# Sizes of a block, in numbers:
_SMALLEST_BLOCK = 2**15  # a smaller one is mostly the cost of its calls
_LARGEST_BLOCK = 2**21  # 17 MB, which leaves a payoff room for its temporaries
_LARGEST_POINT_BLOCK = 2**19  # a block made from points takes several passes, and must fit in cache
_SCRAMBLING_ALLOWANCE = 8  # times _LARGEST_BLOCK, to keep all scramblings of a point in one block


@dataclass(frozen=True)
class Partition:
    """The blocks of paths 0 to ``n_paths``, none of which has more than ``largest_block`` paths."""

    n_paths: int
    layout: Layout
    largest_block: int
    #: Whether blocks end on multiples of a power of two, where Sobol points are most even.
    is_aligned: bool

    @classmethod
    def for_samplers(cls, n_paths: int, layout: Layout) -> "Partition":
        """Return the partition of the paths that `simulate` draws."""
        return cls(n_paths, layout, max(_LARGEST_BLOCK // layout.path_size, 1), is_aligned=False)

    @classmethod
    def for_points(cls, n_paths: int, layout: Layout, dimensions: int) -> "Partition":
        """Return the partition of paths that are each made from a point of so many dimensions."""
        in_cache = _LARGEST_POINT_BLOCK // max(dimensions, layout.path_size)
        # All the scramblings of a point are computed together, whether or not all are used.
        together = min(SCRAMBLINGS, _SCRAMBLING_ALLOWANCE * _LARGEST_BLOCK // dimensions)
        largest = floor_power_of_two(max(in_cache, together, 1))
        return cls(n_paths, layout, largest, is_aligned=True)

    def blocks(self, start: int, stop: int) -> Iterator[range]:
        """Yield the blocks from path ``start`` to path ``stop``. Both must be ends of blocks."""
        while start < stop:
            end = self.end_of_block(start)
            yield range(start, end)
            start = end

    def end_of_block(self, start: int) -> int:
        """Return where the block ends that begins at path ``start``."""
        if start == 0:
            return min(self._size_of_first_block(), self.largest_block)
        size = max(start // _GROWTH_DIVISOR, _SMALLEST_BLOCK // self.layout.path_size, 1)
        size = min(size, self.largest_block)
        if self.is_aligned:
            size = floor_power_of_two(size)
            start -= start % size  # so the block ends at the next multiple of its size
        return min(start + size, self.n_paths)

    def end_within(self, start: int, paths: int) -> int:
        """Return the end of the last block within ``paths`` of ``start``, or else of the first."""
        stop, limit = self.end_of_block(start), min(start + paths, self.n_paths)
        while stop < (following := self.end_of_block(stop)) <= limit:
            if following - stop == self.largest_block:  # all later blocks are alike, so skip them
                following = limit - (limit - stop) % self.largest_block
            stop = following
        return stop

    def _size_of_first_block(self) -> int:
        """Return a small number of paths that is not the length of any other axis of a block.

        In a block with as many paths as times, a payoff that reduces the wrong axis would pass
        the check of its result's shape. If every size from 2 up is taken, the result is 1.
        """
        other_axes = self.layout.mesh.size, *self.layout.shape
        size = min(_FIRST_BLOCK_PATHS, self.n_paths)
        while size > 1 and size in other_axes:
            size -= 1
        return size


def floor_power_of_two(size: int) -> int:
    """Return the largest power of two that is at most ``size``."""
    return 1 << (size.bit_length() - 1)
