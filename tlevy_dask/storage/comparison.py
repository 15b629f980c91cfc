"""Tell whether the run in a store is the one that a call asks for, and say how it differs.

Both runs are given by their recipes, the JSON of their arguments. `creation.py` calls this module.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from tlevy_dask.simulation.arguments import RunArguments
from tlevy_dask.storage import schema
from tlevy_dask.storage.manifest import StoredRun

_SAME_PARAMETER = 1e-14  # a derived one, such as a default c, may round otherwise elsewhere
_SAME_SHIFT = 1e-10  # that of `risk_neutral` is a difference, and may come from a quadrature
_MOST_SHOWN = 12  # fields that differ; a matrix may have thousands
_LONGEST_SHOWN = 60  # characters of a value that differs


def check_same_run(run: StoredRun, recipe: dict[str, Any], arguments: RunArguments) -> None:
    """Refuse a store of another run. What the user left open is taken from the store."""
    stored, asked = run.recipe, json.loads(json.dumps(recipe))
    named = arguments.given_chunks if isinstance(arguments.given_chunks, Mapping) else {}
    asked["chunks"] = stored["chunks"] | {
        dim: length
        for dim, length in asked["chunks"].items()
        if not isinstance(named.get(dim, "auto"), str)
    }
    if not arguments.seed_was_given:
        asked["seed"] = stored["seed"]
    if asked["method"] == run.attrs["method"]:  # what "auto" chose
        asked["method"] = stored["method"]
    if asked["variables"] is None:
        asked["variables"] = schema.all_variables(run.attrs)
    asked |= run.transition.recipe  # which only repeats a part of the process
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
