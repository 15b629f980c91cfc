"""The shape of a simulation, and how it is cut into chunks."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.decay import decay_over
from tlevy_dask.processes import Process, check_on_line, check_process, reversion_of, shape_of
from tlevy_dask.samplers.extremes import MAX_EXTREME_STEPS
from tlevy_dask.samplers.stream import MAX_PATHS
from tlevy_dask.simulation.mesh import Mesh, make_mesh

EXTREMES = ("high", "low")
MAX_DIMENSION = 10_000
MAX_CHUNK_BYTES = 2**31  # as float64, in which every chunk is drawn
MAX_CHUNKS_ALONG = 10_000_000  # Dask lists the chunks along each dimension

# Automatic chunks, in numbers. A task holds two or three such arrays at a time.
_SMALLEST = 2**18  # 2 MB: below this, scheduling a task costs as much as running it
_USUAL = 2**21  # 17 MB
_LARGEST = 2**23  # 67 MB
_FEW = 32  # a small run is cut into this many chunks, so that every core has some
_MANY = 2**17  # past this many, chunks grow from the usual size towards the largest
_MANY_ALONG = 2**21  # past this many, long paths are split so that a chunk holds more of them
_WHOLE_PATH = 2**22  # a split path is drawn twice, so up to this length it stays whole
_WHOLE_CHUNK = 2**25  # the same bound for a chunk of as many paths as the user asks for


@dataclass(frozen=True, eq=False)
class Layout:
    """Paths by times (by components), in blocks of ``path_chunk`` by ``time_chunk``."""

    n_paths: int
    mesh: Mesh
    shape: tuple[int, ...]  # of one value
    dtype: str
    components: tuple[Any, ...] | None
    path_chunk: int
    time_chunk: int
    extreme: str | None = None  # the name of the variable of extremes, if there is one
    rate: float = 0.0  # at which values revert; with 0 they are sums
    start: float | None = 0.0  # the value at time 0; None if each path draws its own

    @property
    def dims(self) -> tuple[str, ...]:
        return ("path", "time", "component")[: 2 + len(self.shape)]

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of chunks along paths and along time."""
        return -(-self.n_paths // self.path_chunk), -(-self.mesh.size // self.time_chunk)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks as Dask lists them."""
        whole = ((size,) for size in self.shape)
        return cut(self.n_paths, self.path_chunk), cut(self.mesh.size, self.time_chunk), *whole

    @property
    def recipe(self) -> dict[str, Any]:
        """All that tells one layout from another, as JSON."""
        return {
            "n_paths": self.n_paths,
            **self.mesh.recipe,
            "dtype": self.dtype,
            "components": None if self.components is None else list(self.components),
            "chunks": {"path": self.path_chunk, "time": self.time_chunk},
            **({"extreme": self.extreme} if self.extreme else {}),
            **({"reversion": {"rate": self.rate, "start": self.start}} if self.rate else {}),
        }

    def paths(self, row: int) -> range:
        """The paths of one row of blocks."""
        return range(self.n_paths)[row * self.path_chunk : (row + 1) * self.path_chunk]

    def columns(self, place: int) -> range:
        """The columns of the blocks at one place along time."""
        return range(self.mesh.size)[place * self.time_chunk : (place + 1) * self.time_chunk]

    def decays(self, columns: range) -> Floats | None:
        """The factor a of each of some columns, in Y' = a Y + E; None if it is always 1."""
        if not self.rate:
            return None
        steps = range(max(columns.start - self.mesh.zeros, 0), columns.stop - self.mesh.zeros)
        spans = np.zeros(len(columns))
        spans[len(columns) - len(steps) :] = self.rate * self.mesh.lengths_of(steps)
        return decay_over(spans)

    def needs_start(self, name: str) -> bool:
        """Whether a block of a variable depends on the value that its paths have before it."""
        return name in ("value", *EXTREMES) or (name == "increment" and bool(self.rate))


def cut(size: int, chunk: int) -> tuple[int, ...]:
    """The lengths of the chunks along one dimension."""
    whole, rest = divmod(size, chunk)
    return (chunk,) * whole + (rest,) * bool(rest)


def make_layout(
    process: Process,
    *,
    n_paths: Any,
    n_steps: Any = None,
    dt: Any = None,
    times: Any = None,
    time_unit: Any = None,
    chunks: Any = "auto",
    dtype: Any = "float64",
    components: Any = None,
    extreme: Any = None,
) -> Layout:
    """Check those arguments of `simulate` that need no grid."""
    shape = shape_of(check_process(process))
    if math.prod(shape) > MAX_DIMENSION:
        raise ValueError(f"The dimension must be at most {MAX_DIMENSION:,}, but it is {shape[0]}.")
    n_paths = _checks.count("n_paths", n_paths)
    if n_paths > MAX_PATHS:
        raise ValueError(f"n_paths must be at most {MAX_PATHS:,}, but {n_paths=}.")
    mesh = make_mesh(n_steps, dt, times, time_unit)
    sizes = _chunk_sizes(chunks, n_paths, mesh.size, shape)
    if extreme is not None:
        _check_extreme(extreme, process, mesh)
    rate, start = reversion_of(process) or (0.0, 0.0)
    dtype, labels = _dtype(dtype), _labels(components, shape)
    fixed = start if isinstance(start, float) else None
    return Layout(n_paths, mesh, shape, dtype, labels, *sizes, extreme, rate, fixed)


def _check_extreme(extreme: Any, process: Process, mesh: Mesh) -> None:
    if not isinstance(extreme, str) or extreme not in EXTREMES:
        raise ValueError(
            f'extreme must be "high", "low" or None, but {extreme=}. The two cannot be drawn '
            "together, and those of two runs do not have the right joint law. For an event that "
            "needs both, such as a double barrier, leave extreme out and use the values on a fine "
            "mesh."
        )
    check_on_line(process, extreme)
    if mesh.size > MAX_EXTREME_STEPS:
        raise ValueError(
            f"With {extreme=}, n_steps must be at most {MAX_EXTREME_STEPS:,}, "
            f"but it is {mesh.size:,}."
        )


def _dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError, SyntaxError):
        name = None
    if name not in ("float64", "float32"):
        raise ValueError(f'dtype must be "float64" or "float32", but {dtype=}.')
    return name


def _labels(components: Any, shape: tuple[int, ...]) -> tuple[Any, ...] | None:
    if components is None:
        return None
    if not shape:
        raise ValueError(
            f"components labels a process in R^d, but this one is one-dimensional and "
            f"{components=}. Leave it out."
        )
    unordered = isinstance(components, set | frozenset)
    if unordered or isinstance(components, str | bytes) or not isinstance(components, Iterable):
        raise TypeError(f"components must be a list of labels, but {components=}.")
    # The scalars of NumPy and xarray become Python's.
    labels = tuple(x.item() if getattr(x, "shape", None) == () else x for x in components)
    if len(labels) != shape[0]:
        raise ValueError(
            f"components must have one label for each of the {shape[0]} components, "
            f"but it has {len(labels)}."
        )
    if not all(isinstance(label, str) for label in labels) and not all(map(_is_number, labels)):
        raise TypeError(f"components must be all strings or all numbers, but {components=}.")
    if len(set(labels)) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"components must all differ, but {repeated!r} is repeated.")
    return labels


def _is_number(label: Any) -> bool:
    return type(label) in (int, float) and abs(label) < 2**63


def _chunk_sizes(
    chunks: Any, n_paths: int, n_times: int, shape: tuple[int, ...]
) -> tuple[int, int]:
    """The paths and the times in one chunk."""
    width = math.prod(shape)
    asked = _asked(chunks, {"path": n_paths, "time": n_times, "component": width}, shape)
    paths, times = asked.get("path"), asked.get("time")
    budget = chunk_budget(n_paths * n_times * width) // width
    if times is None and paths is not None:
        whole = paths * n_times * width <= _WHOLE_CHUNK
        times = n_times if whole else _even(n_times, _LARGEST // (paths * width))
    elif times is None:
        times = n_times if n_times * width <= _WHOLE_PATH else _even(n_times, _USUAL // width)
        if n_paths > _MANY_ALONG * max(budget // times, 1):
            paths = -(-n_paths // _MANY_ALONG)
            times = _even(n_times, _LARGEST // (paths * width))
    if paths is None:
        paths = _even(n_paths, budget // times)
    check_chunks((paths, times, *shape), (n_paths, n_times, *shape))
    return paths, times


def chunk_budget(total: int) -> int:
    """How many of ``total`` numbers an automatic chunk holds."""
    usual = min(max(total // _FEW, _SMALLEST), _USUAL)
    return min(max(total // _MANY, usual), _LARGEST)


def _even(size: int, most: int) -> int:
    """The least chunk that needs no more chunks than ``most`` does; Zarr pads the last one."""
    return -(-size // -(-size // max(most, 1)))


def _asked(chunks: Any, sizes: dict[str, int], shape: tuple[int, ...]) -> dict[str, int]:
    """The chunk lengths that are not left to us."""
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        return {}
    if not isinstance(chunks, Mapping):
        raise (ValueError if isinstance(chunks, str) else TypeError)(
            f'chunks must be "auto" or a mapping such as {{"path": 1000, "time": 500}}, '
            f"but {chunks=}."
        )
    asked = {}
    for dim, length in chunks.items():
        if dim not in (dims := list(sizes)[: 2 + len(shape)]):
            listed = ", ".join(f'"{name}"' for name in dims)
            raise ValueError(f"Each key of chunks must be one of {listed}, but {chunks=}.")
        if (resolved := chunk_length(f"chunks[{dim!r}]", length, sizes[dim])) is not None:
            asked[dim] = resolved
    if asked.get("component", sizes["component"]) < sizes["component"]:
        raise ValueError(
            f"Components are drawn together, so a chunk holds all {shape[0]}, but {chunks=}. "
            'Leave "component" out.'
        )
    return asked


def chunk_length(name: str, length: Any, size: int) -> int | None:
    """One length of a chunk, written as in Dask: None for "auto", and all for -1 or None."""
    if isinstance(length, str) and length == "auto":
        return None
    if length is None or (isinstance(length, numbers.Real) and length == -1):
        return size
    return min(_checks.count(name, length), size)


def check_chunks(chunk: tuple[int, ...], sizes: tuple[int, ...]) -> None:
    """Refuse chunks that are too large to hold, or too many to list."""
    if (nbytes := 8 * math.prod(chunk)) > MAX_CHUNK_BYTES:
        raise ValueError(
            f"A chunk may take {MAX_CHUNK_BYTES / 1e9:.2g} GB at most, but one of shape {chunk} "
            f'takes {nbytes / 1e9:.3g} GB. Ask for smaller chunks, or for chunks="auto".'
        )
    most = max((-(-size // length) for size, length in zip(sizes, chunk, strict=True)), default=1)
    if most > MAX_CHUNKS_ALONG:
        raise ValueError(
            f"A dimension may have {MAX_CHUNKS_ALONG:,} chunks at most, but chunks of shape "
            f"{chunk} in an array of shape {sizes} make {most:,}. Ask for larger chunks."
        )
