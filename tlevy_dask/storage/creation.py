"""Make a store for a run, or find that it is there already.

A run's recipe is the JSON of its arguments, and its plan holds the samplers that are built from
them. A store's claim is the small file that says which run it holds.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask import _checks
from tlevy_dask.processes import Process, resolve_bias, resolve_tol, to_recipe
from tlevy_dask.simulation.arguments import RunArguments, check_arguments
from tlevy_dask.simulation.layout import EXTREMES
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
    find_or_create_run(arguments, store, variables, overwrite, storage_options)


def find_or_create_run(
    arguments: RunArguments,
    store: Store,
    variables: str | Iterable[str] | None,
    overwrite: bool,
    storage_options: Options,
) -> StoredRun:
    """Do the work of `create_run`, and return the run that the store then holds.

    A caller that goes on to fill the store must use this run, and not read the store again: by
    then another process may have replaced it.
    """
    process, layout = arguments.process, arguments.layout
    schema.check_blocks((layout.path_chunk, layout.time_chunk), (layout.n_paths, layout.mesh.size))
    recipe = {
        "process": to_recipe(process),
        **layout.recipe,
        **arguments.transition.recipe,
        "variables": _checked_variables(variables, layout.extreme),
        "seed": seed_text(arguments.seed),
        "method": arguments.method,
        "tol": resolve_tol(process, arguments.tol),
        **({"extreme_tol": resolve_bias(arguments.tol)} if layout.extreme else {}),
    }
    if overwrite not in (True, False):
        raise TypeError(f"overwrite must be True or False, but {overwrite=}.")
    location = locate(store, storage_options)

    def checked_stored_run() -> StoredRun:
        """Load the run in the store, and raise an error unless it is the one requested."""
        stored = load_run(location)
        # A user's function has two possible fingerprints. Use the one that the store has, if any.
        recipe["process"] = to_recipe(process, json.dumps(stored.recipe["process"]))
        check_same_run(stored, recipe, arguments)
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
    plan = make_plan(arguments)
    if variables is not None and "proposals" in recipe["variables"] and not plan.uses_rejection:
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
    """Check the names of the variables to store, and return them in the format's order.

    None, which stands for all, stays None. "high" or "low" is allowed only if it is the run's
    ``extreme``.
    """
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
