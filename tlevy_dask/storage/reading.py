"""Open a stored run as a lazy dataset, describe it, and measure its acceptance rate.

Each public function takes a store. Each has a counterpart that takes an `Inventory`, for `runs.py`
and the command line, which have listed the store already.

An `Inventory` tells which chunks have been written, by a mask for each array over rows (ranges of
paths) and ranges of time. ``proposals`` counts the draws that rejection sampling made for each
path. It has one chunk for each row, which is in the last column of its mask.
"""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from tlevy_dask.simulation.chunking import chunk_lengths
from tlevy_dask.simulation.dataset import as_dataset
from tlevy_dask.simulation.plan import digest
from tlevy_dask.simulation.scheduling.layers import BlockId, broadcast, from_blocks
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.inventory import Inventory, total_bytes
from tlevy_dask.storage.manifest import StoredRun, load_run

# The acceptance rate is measured on the first chunks only, which give it to several digits.
_MAX_COUNTED_PATHS, _MAX_COUNTED_CHUNKS = 2**22, 256


def open_run(
    store: Store, *, allow_incomplete: bool = False, storage_options: Options = None
) -> xr.Dataset:
    """Open a stored run as a lazy dataset, like that of `simulate`.

    Each chunk is checked against its checksum when it is read.

    Parameters
    ----------
    store : str, path or zarr.abc.store.Store
        A folder, a zip file, an fsspec URL such as ``s3://bucket/paths.zarr``, or a Zarr store.
    allow_incomplete : bool
        Open an unfinished run too. What is missing reads as NaN, so ``proposals`` are floats.
    storage_options : mapping, optional
        For the file system of a URL.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import tempfile
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> with tempfile.TemporaryDirectory() as store:
    ...     _ = tl.run(process, store, n_paths=100, n_steps=10, dt=0.1, seed=42)
    ...     tl.open_run(store).value.sel(time=0.3).values.shape
    (100,)
    """
    advice = " To look at it as it is, pass allow_incomplete=True."
    return read_run(load_inventory(store, storage_options), allow_incomplete, advice)


def load_inventory(store: Store, storage_options: Options = None) -> Inventory:
    """Read the plan of a store, and find which chunks it holds."""
    return Inventory(load_run(locate(store, storage_options)))


def read_run(inventory: Inventory, allow_incomplete: bool = False, advice: str = "") -> xr.Dataset:
    """Return the lazy dataset of a run. ``advice`` is appended to the error if it is unfinished."""
    run = inventory.run
    if not (inventory.complete or allow_incomplete):
        raise ValueError(
            f"{run.location} is unfinished: {inventory.chunks_done:,} of "
            f"{inventory.chunks_total:,} chunks are there. To go on, call resume or run "
            f"`{run.location.command('resume')}`.{advice}"
        )
    # The task keys change as the store fills, or a cluster could return NaN from cached results.
    token = digest([run.location.name, run.run_id, inventory.chunks_done])
    shared = broadcast(run, f"store-{token}")

    def lazy_array(name: str) -> da.Array:
        array = run.arrays[name]
        has_gaps = bool(inventory.missing[name].any())
        # Integers have no NaN to stand for a missing chunk.
        dtype = "float64" if has_gaps and array.dtype == "int64" else array.dtype
        chunks = tuple(map(chunk_lengths, array.shape, array.chunk))
        arguments = shared, name, dtype, has_gaps
        return from_blocks(
            _read_chunk, *arguments, chunks=chunks, dtype=dtype, name=f"{name}-{token}"
        )

    arrays = {name: lazy_array(name) for name in run.recipe["variables"]}
    return as_dataset(arrays, run.layout, run.transition, run.attrs)


def _read_chunk(
    run: StoredRun, name: str, dtype: str, has_gaps: bool, block_id: BlockId
) -> np.ndarray:
    """Read one chunk in a Dask task. With ``has_gaps``, a missing chunk is NaN and no error.

    ``name`` is the array, and ``block_id`` the index of the chunk. An error is raised in any case
    if the run has been removed or overwritten.
    """
    try:
        block = run.read(name, block_id) if has_gaps else run.read_required(name, block_id)
    finally:
        run.check_unchanged()  # after the read, to prove that the chunk was this run's
    if block is None:
        return np.full(run.arrays[name].extent(block_id), np.nan, dtype)
    return block.astype(dtype, copy=False)


def describe(store: Store, storage_options: Options = None) -> dict[str, Any]:
    """Return the settings, size and progress of a stored run, as strict JSON."""
    return describe_inventory(load_inventory(store, storage_options))


def describe_inventory(inventory: Inventory) -> dict[str, Any]:
    """Do the work of `describe`. For a shard, the entries on the whole run's progress are None."""
    run, layout, mesh = inventory.run, inventory.run.layout, inventory.run.layout.mesh
    proposals = run.document["proposals_per_path"]
    copied = ("seed", "method", "tv_error", "stream_version", "tlevy_dask_version")
    description = {
        "store": run.location.name,
        "complete": inventory.complete,
        "process": run.recipe["process"],
        "n_paths": layout.n_paths,
        "n_times": mesh.size,
        "dt": mesh.dt,
        "first_time": float(mesh.elapsed(0)),
        "last_time": float(mesh.elapsed(mesh.size - 1)),
        **mesh.attrs,
        **({"labels": [*map(mesh.converter.text, mesh.labels([0, -1]))]} if mesh.converter else {}),
        "dimension": layout.shape[0] if layout.shape else None,
        **{name: run.recipe[name] for name in ("components", "variables", "dtype", "chunks")},
        **{name: run.attrs[name] for name in copied},
        **{name: run.attrs.get(name) for name in ("extreme", "extreme_bias")},
        "format_version": run.format_version,
        "expected_acceptance": run.document["acceptances_per_path"] / proposals
        if proposals
        else None,
        "chunks_done": inventory.chunks_done,
        "chunks_total": run.chunks_total,
        "bytes_done": total_bytes(run) - total_bytes(run, inventory.missing),
        "bytes": total_bytes(run),
    }
    if not inventory.is_whole_run:
        description |= dict.fromkeys(("complete", "chunks_done", "bytes_done"))
    return description


def acceptance_rate(store: Store, storage_options: Options = None) -> float | None:
    """Return the share of proposals that were accepted, or None if the store counts none."""
    return observed_acceptance_rate(load_inventory(store, storage_options))


def observed_acceptance_rate(inventory: Inventory) -> float | None:
    """Return accepted over all proposals, in the first written chunks of an inventory.

    The number of accepted proposals is the same for every path, and is recorded in the plan.
    """
    run = inventory.run
    if "proposals" not in run.arrays:
        return None
    present = inventory.first_row + np.flatnonzero(inventory.present("proposals")[:, -1])
    max_rows = min(max(_MAX_COUNTED_PATHS // run.layout.path_chunk, 1), _MAX_COUNTED_CHUNKS)
    rows = present[:max_rows].tolist()
    counts = run.location.map(lambda row: run.read_required("proposals", (row,)), rows)
    proposals = sum(int(part.sum()) for part in counts)
    if not proposals:
        return None
    n_paths = sum(map(len, counts))
    return run.document["acceptances_per_path"] * n_paths / proposals
