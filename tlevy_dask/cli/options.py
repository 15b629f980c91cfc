"""The arguments and flags that several commands share, as click decorators.

The private functions are click callbacks. Each takes a flag's text and returns its checked value,
or raises a usage error, which ends the command with status 2.
"""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tlevy_dask._urls import without_credentials
from tlevy_dask.cli import values

Decorator = Callable[[Any], Any]

_CREDENTIAL_KEY = re.compile(rf"({values.CREDENTIAL_NAMES})$", re.IGNORECASE)


def _parse_location(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> str | None:
    """Return a URL as it is, or a path with ``~`` expanded."""
    # A shell leaves the ~ of --output=~/x alone.
    try:
        return None if text is None else values.location("it", text)
    except ValueError:
        raise click.BadParameter("it must be a path or a URL.") from None


def _parse_store(context: click.Context, parameter: click.Parameter, text: str) -> str | None:
    """Return the location of a store, and refuse a run file that was given in its place."""
    location = _parse_location(context, parameter, text)
    if location and location.lower().endswith(".toml") and os.path.isfile(location):
        raise click.BadParameter(f"{text} is a run file. Give its output, or use `tlevy run`.")
    return location


def _parse_run_file(context: click.Context, parameter: click.Parameter, text: str) -> Path:
    """Return the path of a run file, and refuse a folder, which is probably a store."""
    path = Path(_parse_location(context, parameter, text) or "")
    if os.path.isdir(path):
        raise click.BadParameter(f"{text} is a folder. To fill a store, use `tlevy resume`.")
    return path


def _parse_shard(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    """Return (I, N) for the text I/N."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,18})\s*/\s*([0-9]{1,18})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise click.BadParameter(f"it must be I/N with I from 0 to N - 1, as in 0/4, not {text!r}.")
    return int(match[1]), int(match[2])


def _parse_storage_options(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any] | None:
    """Return the fsspec options of KEY=VALUE pairs, and refuse any that holds a credential.

    A value is read as JSON if it can be, with Python's True and False too, and else as text.
    """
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
    if _holds_credential(options):
        raise click.BadParameter(
            "it holds a credential, which everyone on the machine could read in the list of "
            "processes. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or for any option "
            "FSSPEC_<PROTOCOL>_<KEY>, in the environment."
        )
    return options or None


def _holds_credential(value: Any) -> bool:
    """Return whether nested dicts have a key such as "secret", or a URL with a password."""
    if isinstance(value, dict):
        return any(
            _CREDENTIAL_KEY.search(key) or _holds_credential(item) for key, item in value.items()
        )
    return isinstance(value, str) and without_credentials(value) != value


def _check_one_cluster(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """Refuse --workers together with --scheduler. Whichever is parsed second sees the other."""
    if value == "":  # from a shell variable that is not set
        raise click.BadParameter("it must be an address, such as tls://head:8786.")
    if value is not None and any(context.params.get(name) for name in ("workers", "scheduler")):
        raise click.UsageError("Give --workers or --scheduler, not both.")
    return value


def _combined(*decorators: Decorator) -> Decorator:
    """Return one decorator that acts as these would if stacked in this order."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


store = click.argument("store", callback=_parse_store)

run_file = _combined(
    click.argument("file", callback=_parse_run_file),
    click.option(
        "--output",
        "-o",
        metavar="STORE",
        callback=_parse_location,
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
    "--shard", metavar="I/N", callback=_parse_shard, help="Fill only part I of N; I runs from 0."
)

cluster = _combined(
    click.option(
        "--workers",
        metavar="N",
        type=click.IntRange(min=1),
        callback=_check_one_cluster,
        help="Compute on N local processes, and not on threads.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        callback=_check_one_cluster,
        help="Compute on the workers of this Dask scheduler.",
    ),
)

storage = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_storage_options,
    help="An fsspec option, such as endpoint_url=URL. Credentials go in the environment.",
)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
