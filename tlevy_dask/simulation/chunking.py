"""Read the argument ``chunks``, and choose the lengths that it leaves automatic.

The choice depends only on the size of the run, never on the machine, because a store's chunks are
part of its recipe. Sizes here count numbers, each of which is drawn as a float64.

A ``shape`` is that of one value: () on the line, and (d,) in R^d.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from tlevy_dask import _checks

BYTES_PER_NUMBER = 8
MAX_CHUNK_BYTES = 2**31
MAX_CHUNKS_ALONG = 10_000_000  # Dask lists the chunks along each dimension

# The sizes of automatic chunks. A task holds two or three such arrays at a time.
_SMALLEST_CHUNK = 2**18  # 2 MB: below this, scheduling a task costs as much as running it
_USUAL_CHUNK = 2**21  # 17 MB
_LARGEST_CHUNK = 2**23  # 67 MB
_CHUNKS_OF_SMALL_RUN = 32  # so that every core has some
_CHUNKS_OF_LARGE_RUN = 2**17  # past this many, chunks grow from the usual size to the largest
_MOST_ROWS = 2**21  # past this many chunks along paths, a chunk holds more and shorter pieces
# A path that is split along time is drawn twice, so it stays whole up to these sizes:
_LONGEST_WHOLE_PATH = 2**22  # of one path, if the chunks are automatic
_LARGEST_WHOLE_CHUNK = 2**25  # of a chunk, if the user has set its number of paths


def ceil_div(numerator: int, denominator: int) -> int:
    """Divide and round up, in whole numbers."""
    return -(-numerator // denominator)


def chunk_lengths(size: int, chunk: int) -> tuple[int, ...]:
    """Return the lengths of the chunks along a dimension of ``size``. The last may be shorter."""
    n_full, rest = divmod(size, chunk)
    return (chunk,) * n_full + ((rest,) if rest else ())


def automatic_chunk_size(total: int) -> int:
    """Return how many numbers an automatic chunk holds, in a run of ``total`` numbers."""
    usual = min(max(total // _CHUNKS_OF_SMALL_RUN, _SMALLEST_CHUNK), _USUAL_CHUNK)
    return min(max(total // _CHUNKS_OF_LARGE_RUN, usual), _LARGEST_CHUNK)


def choose_chunk(
    chunks: Any, n_paths: int, n_times: int, shape: tuple[int, ...], whole_paths: bool
) -> tuple[int, int]:
    """Return the number of paths and of times in one chunk, for values of this ``shape``.

    Lengths that the user gave are kept. Otherwise paths stay whole unless they are very long or
    very many, and the chunk takes as many of them as fit. ``whole_paths`` forbids splitting them.
    """
    dim = math.prod(shape)
    given = _given_lengths(chunks, n_paths, n_times, shape)
    paths, times = given.get("path"), given.get("time")
    values_per_chunk = automatic_chunk_size(n_paths * n_times * dim) // dim
    if whole_paths:
        if times not in (None, n_times):
            raise ValueError(
                f'These paths cannot be split along time, but {chunks=}. Leave "time" out.'
            )
        times = n_times
    elif times is None and paths is not None:
        fits = paths * n_times * dim <= _LARGEST_WHOLE_CHUNK
        times = n_times if fits else _balanced(n_times, _LARGEST_CHUNK // (paths * dim))
    elif times is None:
        fits = n_times * dim <= _LONGEST_WHOLE_PATH
        times = n_times if fits else _balanced(n_times, _USUAL_CHUNK // dim)
        # If that would make too many chunks along paths, put more paths in each, and split them
        # along time as far as the largest chunk requires.
        if n_paths > _MOST_ROWS * max(values_per_chunk // times, 1):
            paths = ceil_div(n_paths, _MOST_ROWS)
            times = _balanced(n_times, _LARGEST_CHUNK // (paths * dim))
    if paths is None:
        paths = _balanced(n_paths, values_per_chunk // times)
    check_chunks((paths, times, *shape), (n_paths, n_times, *shape))
    return paths, times


def _balanced(size: int, longest: int) -> int:
    """Return the chunk length that cuts ``size`` most evenly into pieces of at most ``longest``.

    Zarr pads the last chunk to full length, so uneven pieces would waste space.
    """
    n_chunks = ceil_div(size, max(longest, 1))
    return ceil_div(size, n_chunks)


def _given_lengths(
    chunks: Any, n_paths: int, n_times: int, shape: tuple[int, ...]
) -> dict[str, int]:
    """Check the argument ``chunks``, and return the length of each dimension that it fixes."""
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        return {}
    if not isinstance(chunks, Mapping):
        error = ValueError if isinstance(chunks, str) else TypeError
        raise error(
            f'chunks must be "auto" or a mapping such as {{"path": 1000, "time": 500}}, '
            f"but {chunks=}."
        )
    sizes = dict(zip(("path", "time", "component"), (n_paths, n_times, *shape), strict=False))
    given = {}
    for dim, entry in chunks.items():
        if dim not in sizes:
            listed = ", ".join(f'"{name}"' for name in sizes)
            raise ValueError(f"Each key of chunks must be one of {listed}, but {chunks=}.")
        length = read_chunk_length(f"chunks[{dim!r}]", entry, sizes[dim])
        if length is not None:
            given[dim] = length
    if "component" in given and given["component"] < sizes["component"]:
        raise ValueError(
            f"Components are drawn together, so a chunk holds all {shape[0]}, but {chunks=}. "
            'Leave "component" out.'
        )
    return given


def read_chunk_length(name: str, length: Any, size: int) -> int | None:
    """Read one chunk length as Dask would: -1 or None gives ``size``, and "auto" gives None."""
    if isinstance(length, str) and length == "auto":
        return None
    if length is None or (isinstance(length, numbers.Real) and length == -1):
        return size
    return min(_checks.count(name, length), size)


def check_chunks(chunk: tuple[int, ...], sizes: tuple[int, ...]) -> None:
    """Refuse chunks that are too large to hold, or too many to list."""
    nbytes = BYTES_PER_NUMBER * math.prod(chunk)
    if nbytes > MAX_CHUNK_BYTES:
        raise ValueError(
            f"A chunk may take {MAX_CHUNK_BYTES / 1e9:.2g} GB at most, but one of shape {chunk} "
            f'takes {nbytes / 1e9:.3g} GB. Ask for smaller chunks, or for chunks="auto".'
        )
    counts = (ceil_div(size, length) for size, length in zip(sizes, chunk, strict=True))
    most = max(counts, default=1)
    if most > MAX_CHUNKS_ALONG:
        raise ValueError(
            f"A dimension may have {MAX_CHUNKS_ALONG:,} chunks at most, but chunks of shape "
            f"{chunk} in an array of shape {sizes} make {most:,}. Ask for larger chunks."
        )
