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

_PARAMETER_RTOL = 1e-14  # a derived parameter may be rounded differently on another machine
_SHIFT_RTOL = 1e-10  # the shift of `risk_neutral` is a difference, and may come from a quadrature
_MAX_DIFFERENCES_SHOWN = 12  # fields that differ; a matrix may have thousands
_MAX_VALUE_LENGTH = 60  # characters of a value that differs


def check_same_run(run: StoredRun, recipe: dict[str, Any], arguments: RunArguments) -> None:
    """Raise an error that lists the differences if the stored run is not the one requested.

    ``recipe`` is that of the call, whose checked ``arguments`` tell what the caller left automatic.
    Such a seed or chunk length takes the stored value, and so matches. A run that matches is still
    refused if this release would draw other random numbers for it.
    """
    stored, asked = run.recipe, json.loads(json.dumps(recipe))
    given_chunks = arguments.given_chunks if isinstance(arguments.given_chunks, Mapping) else {}
    asked["chunks"] = stored["chunks"] | {
        dim: length
        for dim, length in asked["chunks"].items()
        if not isinstance(given_chunks.get(dim, "auto"), str)
    }
    if not arguments.seed_was_given:
        asked["seed"] = stored["seed"]
    if asked["method"] == run.attrs["method"]:  # what "auto" chose
        asked["method"] = stored["method"]
    if asked["variables"] is None:
        asked["variables"] = schema.all_variables(run.attrs)
    asked |= run.transition.recipe  # the rate and start of mean reversion; the process has them too
    if differences := list(_differences("", stored, asked)):
        if len(differences) > _MAX_DIFFERENCES_SHOWN:
            differences[_MAX_DIFFERENCES_SHOWN:] = [
                f"and {len(differences) - _MAX_DIFFERENCES_SHOWN} more"
            ]
        raise ValueError(
            f"{run.location} holds another run: {'; '.join(differences)}. Choose another store, "
            "or replace it with overwrite=True (--overwrite on the command line)."
        )
    run.check_stream_version()


def _differences(name: str, stored: Any, asked: Any) -> Iterator[str]:
    """Yield a phrase for each field in which two recipes differ.

    ``name`` is the dotted path of the values compared. Parameters of the process are compared to a
    relative tolerance, and all else exactly. Of two different models only the names are reported.
    """
    if _all_instances(dict, stored, asked):
        other_model = stored.get("model") != asked.get("model")
        for key in ["model"] if other_model else stored | asked:
            yield from _differences(f"{name}.{key}".lstrip("."), stored.get(key), asked.get(key))
    elif (
        name.startswith("process")
        and _all_instances(list, stored, asked)
        and len(stored) == len(asked)
    ):
        for position, pair in enumerate(zip(stored, asked, strict=True)):
            yield from _differences(f"{name}[{position}]", *pair)
    elif name.startswith("process") and _all_instances(float, stored, asked):
        rel_tol = _SHIFT_RTOL if name.endswith(".shift") else _PARAMETER_RTOL
        if not math.isclose(stored, asked, rel_tol=rel_tol):
            yield f"{name} is {stored} there and {asked} here"
    elif stored != asked:
        there, here = (
            text if len(text) <= _MAX_VALUE_LENGTH else f"{text[:_MAX_VALUE_LENGTH]}..."
            for text in map(str, (stored, asked))
        )
        yield f"{name} is {there} there and {here} here"


def _all_instances(kind: type, *values: Any) -> bool:
    return all(isinstance(value, kind) for value in values)
