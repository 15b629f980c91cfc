"""The arrays that a run's store holds. docs/stored-runs.md describes the format."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from tlevy_dask.simulation.dataset import component_labels
from tlevy_dask.simulation.layout import EXTREMES, Layout
from tlevy_dask.simulation.paths import needs_starts
from tlevy_dask.simulation.transitions import Transition
from tlevy_dask.storage.arrays import NO_COUNT, Array

# The models and the kinds of node that release 1.0.0 can read.
_NAMES_OF_FORMAT_1 = {
    "model": "CGMY ClassicalTemperedStable Combination Coordinate FactorProcess IsotropicStable "
    "LevyProcess MultivariateTemperedStable NormalInverseGaussian NormalTemperedStable "
    "PTemperedStable PowerTemperedStable RadiallyTempered RapidlyDecreasingTemperedStable "
    "RelativisticStable Stable StableClockLine StableClockMotion Tempered Tweedie",
    "kind": "gamma grid inverse_gaussian inversion linear normal_mixture quantile_grid "
    "radial_rejection rejection spherical stable tilted",
}


def _named(document: Any, key: str) -> set[str]:
    """All the names under ``key``, at any depth."""
    if isinstance(document, dict):
        own = {name} if isinstance(name := document.get(key), str) else set()
        return own | _named(list(document.values()), key)
    parts = (x for x in document if isinstance(x, dict | list | tuple))
    return set().union(*(_named(part, key) for part in parts))


def _needs_format_2(plan: dict[str, Any]) -> bool:
    """Extremes, dates, a sampler for a range of lengths, or any name that came after format 1."""
    return bool({"extreme", "time_unit"} & set(plan["recipe"])) or any(
        _named(part, key) - set(_NAMES_OF_FORMAT_1[key].split())
        for key, part in (("model", plan["recipe"]["process"]), ("kind", plan["samplers"]))
    )


# Each format, and whether a plan holds something that came with it.
FORMATS: dict[int, Callable[[dict[str, Any]], bool]] = {1: lambda plan: True, 2: _needs_format_2}
FORMAT_VERSION = max(FORMATS)  # the newest that can be read
PRIVATE = "tlevy"  # the group that holds what only this package reads
VARIABLES = ("increment", "value", "proposals", *EXTREMES)
COORDINATES = ("path", "time", "component")
TABLES = ("grids", "mesh")
TOTALS, STARTS = f"{PRIVATE}/totals", f"{PRIVATE}/starts"
PLAN = f"{PRIVATE}/plan"
# Every array that a run of any format may have.
ARRAYS = (*VARIABLES, *COORDINATES, TOTALS, STARTS, *(f"{PRIVATE}/{table}" for table in TABLES))
MAX_BLOCKS = 10**8  # the client keeps a few bytes for each
LONGEST_COORDINATE = 2**22  # plain xarray loads a coordinate whole, and this is 34 MB


def format_of(plan: dict[str, Any]) -> int:
    """The oldest format that can hold a plan, so that as many releases as possible open it."""
    return max(version for version, needs in FORMATS.items() if needs(plan))


def all_variables(attrs: dict[str, Any]) -> list[str]:
    """The variables that a simulation with these attributes has."""
    has = {
        "increment",
        "value",
        attrs.get("extreme"),
        "rejection" in attrs["method"] and "proposals",
    }
    return [name for name in VARIABLES if name in has]


def check_blocks(chunk: tuple[int, ...], sizes: tuple[int, ...]) -> None:
    """Refuse more chunks of paths by times than can be kept track of."""
    blocks = math.prod(-(-size // length) for size, length in zip(sizes, chunk, strict=True))
    if blocks > MAX_BLOCKS:
        raise ValueError(
            f"A stored variable may have {MAX_BLOCKS:,} chunks at most, but chunks of shape "
            f"{chunk} make {blocks:,}. Ask for larger chunks, or split the run."
        )


def drawn_arrays(
    layout: Layout, transition: Transition, variables: Collection[str]
) -> dict[str, Array]:
    """The arrays that tasks fill, by their paths."""
    paths, chunk = layout.n_paths, layout.path_chunk
    sizes = (paths, layout.mesh.size, *layout.shape), (chunk, layout.time_chunk, *layout.shape)
    arrays = [
        Array(name, ("path",), (paths,), (chunk,), "int64", {"_FillValue": NO_COUNT})
        if name == "proposals"
        else Array(name, layout.dims, *sizes, layout.dtype)
        for name in VARIABLES
        if name in variables
    ]
    places = layout.blocks[1]
    is_chained = any(name == "proposals" or needs_starts(name, transition) for name in variables)
    if places > 1 and is_chained:
        # For each block of a split path: the sums over it, and the sums over all blocks before it.
        # There is one for each component, and a last one of proposals, exact up to 2**53.
        sums = math.prod(layout.shape) + 1
        shapes = (paths, places, sums), (chunk, 1, sums)
        arrays += [
            Array(at, ("path", "block", "sum"), *shapes, "float64") for at in (TOTALS, STARTS)
        ]
    return {array.path: array for array in arrays}


def label_arrays(layout: Layout) -> Iterator[tuple[Array, np.ndarray]]:
    """The coordinates that are stored, each in one chunk, with their values."""
    mesh = layout.mesh
    labels: dict[str, np.ndarray] = {}
    if layout.n_paths <= LONGEST_COORDINATE:
        labels["path"] = np.arange(layout.n_paths, dtype=np.int64)
    if mesh.size <= LONGEST_COORDINATE or mesh.times is not None:
        labels["time"] = mesh.labels(np.arange(mesh.size))
    if layout.shape:
        labels["component"] = component_labels(layout)
    for name, values in labels.items():
        stamped = values.dtype.kind in "mM"
        attrs = _in_cf_terms(values.dtype) | mesh.attrs if stamped else {}
        stored = values.view(np.int64) if stamped else values
        dtype = "string" if stored.dtype.kind == "U" else stored.dtype.name
        yield Array(name, (name,), stored.shape, stored.shape, dtype, attrs), stored


def _in_cf_terms(dtype: np.dtype) -> dict[str, str]:
    """The attributes by which xarray knows whole numbers for dates or durations."""
    ticks = {"ns": "nanoseconds", "us": "microseconds"}[np.datetime_data(dtype)[0]]
    if dtype.kind == "m":
        return {"units": ticks, "dtype": dtype.name}
    return {"units": f"{ticks} since 1970-01-01", "calendar": "proleptic_gregorian"}


def table_array(name: str, size: int) -> Array:
    """Numbers that nothing could make again, and that are therefore kept twice, a copy a row."""
    return Array(f"{PRIVATE}/{name}", ("copy", f"{name}_entry"), (2, size), (1, size), "float64")
