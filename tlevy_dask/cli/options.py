"""The options that several commands share."""

import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from tlevy_dask._urls import without_credentials
from tlevy_dask.cli import values

Decorator = Callable[[Any], Any]

_CREDENTIAL = re.compile(rf"({values.CREDENTIAL})$", re.IGNORECASE)


def _place(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    # A shell leaves the ~ of --output=~/x alone.
    try:
        return None if text is None else values.location("it", text)
    except ValueError:
        raise click.BadParameter("it must be a path or a URL.") from None


def _store(context: click.Context, parameter: click.Parameter, text: str) -> str | None:
    place = _place(context, parameter, text)
    if place and place.lower().endswith(".toml") and os.path.isfile(place):
        raise click.BadParameter(f"{text} is a run file. Give its output, or use `tlevy run`.")
    return place


def _run_file(context: click.Context, parameter: click.Parameter, text: str) -> Path:
    path = Path(_place(context, parameter, text) or "")
    if os.path.isdir(path):
        raise click.BadParameter(f"{text} is a folder. To fill a store, use `tlevy resume`.")
    return path


def _shard(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,18})\s*/\s*([0-9]{1,18})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise click.BadParameter(f"it must be I/N with I from 0 to N - 1, as in 0/4, not {text!r}.")
    return int(match[1]), int(match[2])


def _storage_options(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any] | None:
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        # Neither message quotes what it refuses, which may be a secret.
        if not equals or not key.strip():
            raise click.BadParameter("it must be KEY=VALUE, as in profile=research.")
        try:
            options[key.strip()] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            options[key.strip()] = text
    if any(_credentials(options)):
        raise click.BadParameter(
            "it holds a credential, which everyone on the machine could read in the list of "
            "processes. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or for any option "
            "FSSPEC_<PROTOCOL>_<KEY>, in the environment."
        )
    return options or None


def _credentials(value: Any) -> Iterator[bool]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield bool(_CREDENTIAL.search(key))
            yield from _credentials(item)
    elif isinstance(value, str):
        yield without_credentials(value) != value


def _one_cluster(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    if value == "":  # from a shell variable that is not set
        raise click.BadParameter("it must be an address, such as tls://head:8786.")
    if value is not None and any(context.params.get(name) for name in ("workers", "scheduler")):
        raise click.UsageError("Give --workers or --scheduler, not both.")
    return value


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


store = click.argument("store", callback=_store)

run_file = _all_of(
    click.argument("file", callback=_run_file),
    click.option(
        "--output",
        "-o",
        metavar="STORE",
        callback=_place,
        help="The store's folder or URL, in place of the file's output.",
    ),
    click.option(
        "--set",
        "settings",
        metavar="KEY=VALUE",
        multiple=True,
        help="Change a key of the file, or with no value remove it. May be repeated.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace the run that the store holds."),
)

shard = click.option(
    "--shard", metavar="I/N", callback=_shard, help="Fill only part I of N; I runs from 0."
)

cluster = _all_of(
    click.option(
        "--workers",
        metavar="N",
        type=click.IntRange(min=1),
        callback=_one_cluster,
        help="Compute on N local processes, and not on threads.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        callback=_one_cluster,
        help="Compute on the workers of this Dask scheduler.",
    ),
)

storage = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_storage_options,
    help="An fsspec option, such as endpoint_url=URL. Credentials go in the environment.",
)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
