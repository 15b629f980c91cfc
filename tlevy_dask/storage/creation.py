"""Make a store for a run, or find that it is there already."""

import json
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask import _checks
from tlevy_dask.processes import METHODS, Process, resolve_bias, resolve_tol, to_recipe
from tlevy_dask.samplers.stream import resolve_seed
from tlevy_dask.simulation.layout import EXTREMES, make_layout
from tlevy_dask.simulation.plan import make_plan, seed_text
from tlevy_dask.storage import claim, schema
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.arrays import METADATA, Files
from tlevy_dask.storage.claim import Claim
from tlevy_dask.storage.inventory import check_room, size_of
from tlevy_dask.storage.local import Folder, meant_for
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.manifest import StoredRun, load_run, new_run

_SAME_PARAMETER = 1e-14  # a derived one, such as a default c, may round otherwise elsewhere
_SAME_SHIFT = 1e-10  # that of `risk_neutral` is a difference, and may come from a quadrature
_MOST_SHOWN = 12  # fields that differ; a matrix may have thousands
_LONGEST_SHOWN = 60  # characters of a value that differs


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
    layout = make_layout(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        chunks=chunks,
        dtype=dtype,
        components=components,
        extreme=extreme,
    )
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

    def is_there(found: Claim | None) -> bool:
        if found is None or found.state != claim.CREATED or overwrite:
            return False
        run = load_run(location)
        recipe["process"] = to_recipe(process, json.dumps(run.recipe["process"]))
        _check_same(run, recipe, seed is None, chunks)
        return True

    if is_there(_claim_or_free(location)):
        return
    location.check_writable()
    plan = make_plan(process, layout, seed=resolved, method=method, tol=tol)
    if variables is not None and "proposals" in recipe["variables"] and not plan.proposes:
        raise ValueError(
            f'Only rejection makes "proposals", but the method here is "{plan.attrs["method"]}" '
            f"and {variables=}. Leave it out."
        )
    chosen = recipe["variables"] or schema.all_variables(plan.attrs)
    run = new_run(location, plan, recipe | {"variables": chosen})
    files = run.fixed_files()
    # All that took long enough for another process to have come first.
    if not is_there(found := _claim_or_free(location)):
        _write(run, files, found)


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


def _claim_or_free(location: Location) -> Claim | None:
    """The claim of a store of ours, or None for a place that is free."""
    if (found := claim.read_claim(location)) is None and claim.holds_anything(location):
        found = claim.read_claim(location)  # another process may have begun in between
        if found is None:
            raise FileExistsError(
                f"{location} holds something that is not a run of tlevy_dask, and that is never "
                "overwritten. Choose another store, or remove it yourself."
            )
    return found


def _check_same(run: StoredRun, recipe: dict[str, Any], any_seed: bool, chunks: Any) -> None:
    """Refuse a store of another run. What the user left open is taken from the store."""
    stored, asked = run.recipe, json.loads(json.dumps(recipe))
    named = chunks if isinstance(chunks, Mapping) else {}
    asked["chunks"] = stored["chunks"] | {
        dim: length
        for dim, length in asked["chunks"].items()
        if not isinstance(named.get(dim, "auto"), str)
    }
    if any_seed:
        asked["seed"] = stored["seed"]
    if asked["method"] == run.attrs["method"]:  # what "auto" chose
        asked["method"] = stored["method"]
    if asked["variables"] is None:
        asked["variables"] = schema.all_variables(run.attrs)
    if "reversion" in stored:  # it only repeats a part of the process
        asked["reversion"] = stored["reversion"]
    if differences := list(_differences("", stored, asked)):
        if len(differences) > _MOST_SHOWN:
            differences[_MOST_SHOWN:] = [f"and {len(differences) - _MOST_SHOWN} more"]
        raise ValueError(
            f"{run.location} holds another run: {'; '.join(differences)}. Choose another store, "
            "or replace it with overwrite=True (--overwrite on the command line)."
        )
    run.check_stream()


def _differences(name: str, stored: Any, asked: Any) -> Iterator[str]:
    if _are(dict, stored, asked):
        other_model = stored.get("model") != asked.get("model")
        for key in ["model"] if other_model else stored | asked:
            yield from _differences(f"{name}.{key}".lstrip("."), stored.get(key), asked.get(key))
    elif name.startswith("process") and _are(list, stored, asked) and len(stored) == len(asked):
        for place, pair in enumerate(zip(stored, asked, strict=True)):
            yield from _differences(f"{name}[{place}]", *pair)
    elif name.startswith("process") and _are(float, stored, asked):
        same = _SAME_SHIFT if name.endswith(".shift") else _SAME_PARAMETER
        if not math.isclose(stored, asked, rel_tol=same):
            yield f"{name} is {stored} there and {asked} here"
    elif stored != asked:
        there, here = (
            text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
            for text in map(str, (stored, asked))
        )
        yield f"{name} is {there} there and {here} here"


def _are(kind: type, *values: Any) -> bool:
    return all(isinstance(value, kind) for value in values)


def _write(run: StoredRun, files: Files, found: Claim | None) -> None:
    """Lay the store out. Wherever this is killed, the next call starts it again."""
    location, creating = run.location, Claim(run.format_version, claim.CREATING, run.run_id)
    # Another process may be writing these very files, and its chunks may follow at any moment.
    old = None if found == creating else found
    if not location.store.supports_listing:
        raise ValueError(
            f"{location} cannot be listed, so nothing tells what a new run would be mixed with. "
            "Create the run through a store that can."
        )
    held = (size for folder in schema.FOLDERS if old for _, size in location.files(folder))
    check_room(location, size_of(run), held)
    if old:
        _clear(location, old)
    # A zip file takes each key once, and does not outlive a kill anyway.
    rewritable = location.store.supports_deletes
    if rewritable and found != creating:
        claim.write_claim(location, creating)
    for key, content in files.items():
        location.write(key, content)
    if rewritable:
        _sweep(location, [claim.CLAIM, *files])
        run.check_unchanged()
    claim.write_claim(location, creating._replace(state=claim.CREATED))


def _clear(location: Location, old: Claim) -> None:
    """Remove the old run. Files that the user put beside it stay."""
    entries = location.entries()
    if schema.PRIVATE not in entries or not location.store.supports_deletes:
        raise PermissionError(
            f"{location} does not let its files be listed and removed, so its run cannot be "
            "replaced. Choose another store."
        )
    for name in entries - {METADATA, schema.PRIVATE, *schema.FOLDERS}:
        if location.read(f"{name}/{METADATA}") is not None:
            raise FileExistsError(
                f"{location} holds {name!r}, which is not a part of the run and would not fit the "
                "new one. Move it away first, or choose another store."
            )
    claim.write_claim(location, Claim(old.format_version, claim.REMOVING, None))
    time.sleep(claim.TRUSTED)
    location.remove(METADATA)
    for folder in schema.FOLDERS:
        location.remove_folder(folder)


def _sweep(location: Location, keys: list[str]) -> None:
    """Remove what a creation that was killed has left half written. Only a folder shows that."""
    if isinstance(location, Folder):
        location.map(location.remove, [key for key, _ in location.sizes(keys, 0) if meant_for(key)])
