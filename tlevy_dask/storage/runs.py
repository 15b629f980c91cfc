"""The public functions `run` and `resume`, which write a simulation to a store.

They create or load the stored run (`creation.py`, `manifest.py`), write its missing chunks under a
progress bar (`filling.py`), and open the result (`reading.py`).
"""

from collections.abc import Iterable, Mapping
from typing import Any, overload

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask.processes import Process
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.scheduling.progress import progress_bar
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.creation import find_or_create_run
from tlevy_dask.storage.filling import checked_shard, write_missing_chunks
from tlevy_dask.storage.inventory import WHOLE_RUN, Inventory, format_bytes, total_bytes
from tlevy_dask.storage.manifest import StoredRun, load_run
from tlevy_dask.storage.reading import read_run


def run(
    process: Process,
    store: Store,
    *,
    n_paths: int,
    n_steps: int | None = None,
    dt: float | None = None,
    times: ArrayLike | None = None,
    time_unit: Any = None,
    seed: Any = None,
    method: str = "auto",
    chunks: str | Mapping[str, Any] = "auto",
    dtype: DTypeLike = "float64",
    tol: float | None = None,
    components: Any = None,
    variables: str | Iterable[str] | None = None,
    overwrite: bool = False,
    storage_options: Options = None,
    progress: bool | None = None,
    extreme: str | None = None,
) -> xr.Dataset:
    """Write the paths of `simulate` to a Zarr store, and open it.

    It computes on whichever Dask scheduler is current, and may be killed at any moment. The same
    call again computes only what is missing, and gives the same bytes.

    Parameters
    ----------
    process : Process
        The law.
    store : str, path or zarr.abc.store.Store
        A folder, an fsspec URL such as ``s3://bucket/paths.zarr``, or a Zarr store.
    n_paths, n_steps, dt, times, time_unit, seed, method, chunks, dtype, tol, components, extreme
        As in `simulate`. If the store exists, ``seed=None`` and automatic chunks take its own.
    variables : sequence of str, optional
        Which of "increment", "value", "proposals", "high" and "low" to store; by default all that
        there are.
    overwrite : bool
        Replace the run that the store holds. Anything but a run of this package is never replaced.
    storage_options : mapping, optional
        For the file system of a URL.
    progress : bool, optional
        Show a bar, with the run's size. By default, in a terminal or a notebook, after a second.

    Returns
    -------
    xarray.Dataset
        The finished run, as from `open_run`.

    Examples
    --------
    >>> import tempfile
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> with tempfile.TemporaryDirectory() as store:
    ...     ds = tl.run(process, store, n_paths=100, n_steps=10, dt=0.1, seed=42)
    ...     ds.identical(tl.simulate(process, n_paths=100, n_steps=10, dt=0.1, seed=42))
    True
    """
    arguments = check_arguments(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        seed=seed,
        method=method,
        chunks=chunks,
        dtype=dtype,
        tol=tol,
        components=components,
        extreme=extreme,
    )
    stored = find_or_create_run(arguments, store, variables, overwrite, storage_options)
    return read_run(_fill(stored, None, progress))


@overload
def resume(
    store: Store,
    *,
    shard: None = None,
    storage_options: Options = None,
    progress: bool | None = None,
) -> xr.Dataset: ...
@overload
def resume(
    store: Store,
    *,
    shard: tuple[int, int],
    storage_options: Options = None,
    progress: bool | None = None,
) -> None: ...
def resume(
    store: Store,
    *,
    shard: tuple[int, int] | None = None,
    storage_options: Options = None,
    progress: bool | None = None,
) -> xr.Dataset | None:
    """Write the chunks that a store lacks, from its own recipe and grids.

    Parameters
    ----------
    store : str, path or zarr.abc.store.Store
        A store that `create_run` or `run` has made.
    shard : (int, int), optional
        ``(i, n)`` writes only part i of n, counted from 0. Shards may run in any order, at the
        same time, and twice. The store is complete once each has ended.
    storage_options : mapping, optional
        For the file system of a URL.
    progress : bool, optional
        Show a bar, with the run's size. By default, in a terminal or a notebook, after a second.

    Returns
    -------
    xarray.Dataset or None
        The finished run, as from `open_run`; None for a shard.

    Examples
    --------
    >>> import tempfile
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> with tempfile.TemporaryDirectory() as store:
    ...     tl.create_run(process, store, n_paths=100, n_steps=10, dt=0.1, chunks={"path": 25})
    ...     tl.resume(store, shard=(1, 2))
    ...     tl.resume(store, shard=(0, 2))
    ...     int(tl.open_run(store).value.count())
    1000
    """
    checked = None if shard is None else checked_shard(shard)
    inventory = _fill(load_run(locate(store, storage_options)), checked, progress)
    return read_run(inventory) if shard is None else None


def _fill(stored: StoredRun, shard: tuple[int, int] | None, progress: bool | None) -> Inventory:
    """Write the missing chunks under a progress bar, and return an inventory.

    ``shard`` is (i, n) for part i of n, or None for the whole run. The inventory tells which chunks
    are stored. For a whole run it is up to date, and for a shard it is the one taken before
    writing.
    """
    with progress_bar(
        progress, desc=f"{format_bytes(total_bytes(stored))} run", unit=" chunks"
    ) as bar:

        def advance(done: int, total: int) -> None:
            if bar.total is None:  # the first call; chunks from earlier do not count in the rate
                bar.total, bar.initial, bar.n = total, done, done
            bar.update(done - bar.n)

        try:
            before = Inventory(stored, shard or WHOLE_RUN)
            work = write_missing_chunks(before, None if bar.disable else advance)
        except (KeyboardInterrupt, OSError) as error:
            part = "" if shard is None else f", {shard=}"
            where = repr(stored.location.name) if stored.location.has_address else "store"
            error.add_note(f"To go on: tlevy_dask.resume({where}{part})")
            raise
    return Inventory(stored) if work.chunks and shard is None else before
