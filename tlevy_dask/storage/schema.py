"""Define the stored format: its versions, its names, and the arrays that a run has.

The functions take a run's layout or its plan document, and touch no store. `manifest.py` is the
main caller. docs/stored-runs.md describes the format.

A layout gives the numbers of paths and of times, and their division into blocks, each of which is
one chunk. The plan is the JSON document that describes a run: its arguments (the recipe) and its
samplers. In it, a process has its class under "model", and each node of a sampler has its type
under "kind". A table holds the plan's long arrays of numbers. The variable ``proposals`` counts the
draws that rejection sampling made for each path.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from tlevy_dask.simulation.dataset import component_labels
from tlevy_dask.simulation.layout import EXTREMES, Layout
from tlevy_dask.simulation.paths import needs_starts
from tlevy_dask.simulation.transitions import Transition
from tlevy_dask.storage.arrays import MISSING_COUNT, StoredArray

# The models and the kinds of node that release 1.0.0 can read.
_NAMES_OF_FORMAT_1 = {
    "model": "CGMY ClassicalTemperedStable Combination Coordinate FactorProcess IsotropicStable "
    "LevyProcess MultivariateTemperedStable NormalInverseGaussian NormalTemperedStable "
    "PTemperedStable PowerTemperedStable RadiallyTempered RapidlyDecreasingTemperedStable "
    "RelativisticStable Stable StableClockLine StableClockMotion Tempered Tweedie",
    "kind": "gamma grid inverse_gaussian inversion linear normal_mixture quantile_grid "
    "radial_rejection rejection spherical stable tilted",
}


def _strings_under(document: Any, key: str) -> set[str]:
    """Return every string that is the value of ``key``, at any depth of a JSON document."""
    if isinstance(document, dict):
        own = {name} if isinstance(name := document.get(key), str) else set()
        return own | _strings_under(list(document.values()), key)
    parts = (x for x in document if isinstance(x, dict | list | tuple))
    return set().union(*(_strings_under(part, key) for part in parts))


def _needs_format_2(plan: dict[str, Any]) -> bool:
    """Tell whether a plan has extremes, dates, or a model or sampler that format 1 lacks."""
    return bool({"extreme", "time_unit"} & set(plan["recipe"])) or any(
        _strings_under(part, key) - set(_NAMES_OF_FORMAT_1[key].split())
        for key, part in (("model", plan["recipe"]["process"]), ("kind", plan["samplers"]))
    )


# For each format version, a test of whether a plan uses a feature that the version introduced.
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
MAX_COORDINATE_LENGTH = 2**22  # plain xarray loads a coordinate whole, and this is 34 MB


def format_of(plan: dict[str, Any]) -> int:
    """Return the oldest format that can hold a plan, so that the most releases can open it."""
    return max(version for version, needs in FORMATS.items() if needs(plan))


def all_variables(attrs: dict[str, Any]) -> list[str]:
    """Return the names of the variables that a simulation with these attributes has."""
    # An entry is None or False, and so matches no name, if the run lacks that variable.
    available = {
        "increment",
        "value",
        attrs.get("extreme"),
        "rejection" in attrs["method"] and "proposals",
    }
    return [name for name in VARIABLES if name in available]


def check_blocks(chunk: tuple[int, ...], sizes: tuple[int, ...]) -> None:
    """Refuse a chunk shape that splits paths by times into more than `MAX_BLOCKS` blocks."""
    blocks = math.prod(-(-size // length) for size, length in zip(sizes, chunk, strict=True))
    if blocks > MAX_BLOCKS:
        raise ValueError(
            f"A stored variable may have {MAX_BLOCKS:,} chunks at most, but chunks of shape "
            f"{chunk} make {blocks:,}. Ask for larger chunks, or split the run."
        )


def simulated_arrays(
    layout: Layout, transition: Transition, variables: Collection[str]
) -> dict[str, StoredArray]:
    """Return the arrays that jobs fill, by their paths in the store.

    These are the chosen variables, and the private totals and starts if paths are split along time
    and some variable depends on earlier blocks. The ``transition``, which turns noise into values,
    decides whether increments do: those of a mean-reverting process depend on its value.
    """
    paths, chunk = layout.n_paths, layout.path_chunk
    sizes = (paths, layout.mesh.size, *layout.shape), (chunk, layout.time_chunk, *layout.shape)
    arrays = [
        StoredArray(name, ("path",), (paths,), (chunk,), "int64", {"_FillValue": MISSING_COUNT})
        if name == "proposals"
        else StoredArray(name, layout.dims, *sizes, layout.dtype)
        for name in VARIABLES
        if name in variables
    ]
    n_time_blocks = layout.blocks[1]
    needs_earlier_blocks = any(
        name == "proposals" or needs_starts(name, transition) for name in variables
    )
    if n_time_blocks > 1 and needs_earlier_blocks:
        # For each block of a split path: the sums over it, and the sums over all blocks before it.
        # There is one for each component, and a last one of proposals, exact up to 2**53.
        sums = math.prod(layout.shape) + 1
        shapes = (paths, n_time_blocks, sums), (chunk, 1, sums)
        arrays += [
            StoredArray(path, ("path", "block", "sum"), *shapes, "float64")
            for path in (TOTALS, STARTS)
        ]
    return {array.path: array for array in arrays}


def coordinate_arrays(layout: Layout) -> Iterator[tuple[StoredArray, np.ndarray]]:
    """Yield each stored coordinate, which is a single chunk, with its values.

    A very long coordinate is left out if it can be computed from the plan.
    """
    mesh = layout.mesh
    labels: dict[str, np.ndarray] = {}
    if layout.n_paths <= MAX_COORDINATE_LENGTH:
        labels["path"] = np.arange(layout.n_paths, dtype=np.int64)
    if mesh.size <= MAX_COORDINATE_LENGTH or mesh.times is not None:
        labels["time"] = mesh.labels(np.arange(mesh.size))
    if layout.shape:
        labels["component"] = component_labels(layout)
    for name, values in labels.items():
        is_temporal = values.dtype.kind in "mM"
        attrs = _cf_time_attributes(values.dtype) | mesh.attrs if is_temporal else {}
        stored = values.view(np.int64) if is_temporal else values
        dtype = "string" if stored.dtype.kind == "U" else stored.dtype.name
        yield StoredArray(name, (name,), stored.shape, stored.shape, dtype, attrs), stored


def _cf_time_attributes(dtype: np.dtype) -> dict[str, str]:
    """Return the CF attributes by which xarray decodes integers as dates or durations."""
    unit_name = {"ns": "nanoseconds", "us": "microseconds"}[np.datetime_data(dtype)[0]]
    if dtype.kind == "m":
        return {"units": unit_name, "dtype": dtype.name}
    return {"units": f"{unit_name} since 1970-01-01", "calendar": "proleptic_gregorian"}


def table_array(name: str, size: int) -> StoredArray:
    """Return the array of a table. Its numbers cannot be recomputed, so its two rows are copies."""
    return StoredArray(
        f"{PRIVATE}/{name}", ("copy", f"{name}_entry"), (2, size), (1, size), "float64"
    )
