"""Make a store for a run, or find that it is there already."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask import _checks
from tlevy_dask.processes import METHODS, Process, resolve_bias, resolve_tol, to_recipe
from tlevy_dask.samplers.stream import resolve_seed
from tlevy_dask.simulation.layout import EXTREMES, make_layout
from tlevy_dask.simulation.plan import make_plan, seed_text
from tlevy_dask.storage import claim, schema
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.comparison import check_same_run
from tlevy_dask.storage.initialization import initialize, remove_stale_lock
from tlevy_dask.storage.manifest import StoredRun, load_run, new_run


def create_run(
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
    extreme: str | None = None,
) -> None:
    """Make the store of a run, with its recipe and its grids but no paths yet.

    The arguments are those of `run`. A store that holds this very run is left as it is.

    See Also
    --------
    resume : Write the paths, from any number of machines.

    Examples
    --------
    >>> import tempfile
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> with tempfile.TemporaryDirectory() as store:
    ...     tl.create_run(process, store, n_paths=100, n_steps=10, dt=0.1, seed=42)
    ...     int(tl.open_run(store, allow_incomplete=True).value.count())
    0
    """
    find_or_create_run(
        process,
        store,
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
        variables=variables,
        overwrite=overwrite,
        storage_options=storage_options,
        extreme=extreme,
    )


def find_or_create_run(
    process: Process,
    store: Store,
    *,
    seed: Any = None,
    method: str = "auto",
    chunks: str | Mapping[str, Any] = "auto",
    tol: float | None = None,
    variables: str | Iterable[str] | None = None,
    overwrite: bool = False,
    storage_options: Options = None,
    extreme: str | None = None,
    **layout_arguments: Any,
) -> StoredRun:
    """Do the work of `create_run`, and return the run that the store then holds.

    A caller that goes on to fill the store must use this run, and not read the store again: by
    then another process may have replaced it.
    """
    layout = make_layout(process, chunks=chunks, extreme=extreme, **layout_arguments)
    schema.check_blocks((layout.path_chunk, layout.time_chunk), (layout.n_paths, layout.mesh.size))
    resolved = resolve_seed(seed)
    recipe = {
        "process": to_recipe(process),
        **layout.recipe,
        "variables": _checked_variables(variables, extreme),
        "seed": seed_text(resolved),
        "method": _checks.one_of("method", method, METHODS),
        "tol": resolve_tol(process, tol),
        **({"extreme_tol": resolve_bias(tol)} if extreme else {}),
    }
    if overwrite not in (True, False):
        raise TypeError(f"overwrite must be True or False, but {overwrite=}.")
    location = locate(store, storage_options)

    def checked_stored_run() -> StoredRun:
        stored = load_run(location)
        recipe["process"] = to_recipe(process, json.dumps(stored.recipe["process"]))
        check_same_run(stored, recipe, seed is None, chunks)
        return stored

    found = claim.read_claim(location)
    if found is None and claim.holds_other_data(location):
        raise FileExistsError(
            f"{location} holds something that is not a run of tlevy_dask, and that is never "
            "overwritten. Choose another store, or remove it yourself."
        )
    if found is not None and found.state == claim.CREATED and not overwrite:
        stored = checked_stored_run()
        remove_stale_lock(location)
        return stored
    location.check_writable()
    plan = make_plan(process, layout, seed=resolved, method=method, tol=tol)
    if variables is not None and "proposals" in recipe["variables"] and not plan.proposes:
        raise ValueError(
            f'Only rejection makes "proposals", but the method here is "{plan.attrs["method"]}" '
            f"and {variables=}. Leave it out."
        )
    chosen = recipe["variables"] or schema.all_variables(plan.attrs)
    run = new_run(location, plan, recipe | {"variables": chosen})
    if initialize(run, replacing=found if overwrite else None):
        return run
    return checked_stored_run()  # another process came first


def _checked_variables(variables: Any, extreme: str | None) -> list[str] | None:
    if variables is None:
        return None
    listed = isinstance(variables, Iterable) and not isinstance(variables, str)
    names = [
        _checks.one_of("variables", name, schema.VARIABLES)
        for name in (variables if listed else [variables])
    ]
    if not names:
        raise ValueError('variables must name one variable at least, as in variables=["value"].')
    for name in set(names) & set(EXTREMES) - {extreme}:
        raise ValueError(f'The variable "{name}" needs extreme="{name}", but {extreme=}.')
    return [name for name in schema.VARIABLES if name in names]
