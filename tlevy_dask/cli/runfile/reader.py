"""Turn a run file, and the changes made to it with ``--set``, into the arguments of a run.

The file is decoded, parsed as TOML and changed, and then each table is checked and converted. Every
fault becomes one ValueError that names the file. ``tlevy run`` and ``tlevy create`` call
``read_run_file``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tlevy_dask.cli import names, values
from tlevy_dask.cli.encoding import CODE_PAGE, decode, read_bytes
from tlevy_dask.cli.runfile import syntax
from tlevy_dask.cli.runfile.overrides import apply_override
from tlevy_dask.cli.runfile.process import build_process
from tlevy_dask.cli.runfile.schema import (
    MISPLACED_AT_TOP,
    MISPLACED_IN_PROCESS,
    MISPLACED_IN_SIMULATION,
    SIMULATION_CONVERTERS,
    TOP_LEVEL_KEYS,
)
from tlevy_dask.cli.runfile.times import read_times
from tlevy_dask.processes import Process

MAX_BYTES = 8 * 2**20  # holds a 500 by 500 covariance matrix at full precision
_MAX_MESSAGE_LENGTH = 1000  # characters; a message may quote a list of millions of numbers
_MAX_ENCODING_WARNINGS = 10  # more would only repeat the one cause


@dataclass(frozen=True)
class RunFile:
    """A checked run file. ``arguments`` are for ``create_run``, and ``notes`` are warnings."""

    process: Process
    output: str | None
    arguments: dict[str, Any]
    notes: list[str]


def read_run_file(path: Path, settings: Sequence[str] = ()) -> RunFile:
    """Read a run file. Each of ``settings`` is a ``KEY=VALUE`` that overrides the file's value."""
    try:
        text = decode(read_bytes(path, MAX_BYTES))
        document = names.checked_table(
            "the top level", syntax.parse(text.content), TOP_LEVEL_KEYS, MISPLACED_AT_TOP
        )
        # ``guessed`` says that the file is not Unicode, and was read in the Windows CODE_PAGE.
        notes = _encoding_warnings(document) if text.guessed else []
        changed_keys = [apply_override(setting, document) for setting in settings]
        # A file of times is found from the current folder if --set names it.
        folder = Path() if "times" in changed_keys else path.parent
        process_table = _required_table(document, "process")
        process = build_process("process", process_table, MISPLACED_IN_PROCESS)
        output = values.location("output", document["output"]) if "output" in document else None
        arguments = _simulation_arguments(_required_table(document, "simulation"), folder, notes)
        return RunFile(process, output, arguments, notes)
    except ValueError as error:
        reason = str(error)
        ellipsis = "..." if len(reason) > _MAX_MESSAGE_LENGTH else ""
        raise ValueError(f"{path}: {reason[:_MAX_MESSAGE_LENGTH]}{ellipsis}") from None
    except RecursionError:
        raise ValueError(f"{path}: its tables are nested too deeply.") from None


def _required_table(document: dict[str, Any], name: str) -> Any:
    """Return a top-level table of the run file, or raise if the file lacks it."""
    if name not in document:
        raise ValueError(f"it has no [{name}] table. `tlevy run --help` shows a whole run file.")
    return document[name]


def _simulation_arguments(table: Any, folder: Path, notes: list[str]) -> dict[str, Any]:
    """Return the keyword arguments that the ``[simulation]`` table gives to ``create_run``.

    If ``times`` names a file, that file is read from ``folder``, and its warnings are appended to
    ``notes``.
    """
    given = names.checked_table("simulation", table, SIMULATION_CONVERTERS, MISPLACED_IN_SIMULATION)
    if "n_paths" not in given:
        raise ValueError("simulation lacks n_paths, the number of paths.")
    arguments = {
        key: SIMULATION_CONVERTERS[key](f"simulation.{key}", value) for key, value in given.items()
    }
    if isinstance(arguments.get("times"), str):
        path = folder / arguments["times"]
        arguments["times"], time_warnings = read_times(path, "time_unit" in arguments)
        notes += time_warnings
    return arguments


def _encoding_warnings(document: dict[str, Any]) -> list[str]:
    """Return a warning for each string whose letters depend on the guessed code page."""
    return [
        f"The run file is not UTF-8, so it was read as {CODE_PAGE}, which gave {string!r}. "
        "If that is wrong, save the file as UTF-8."
        for string in list(_non_ascii_strings(document))[:_MAX_ENCODING_WARNINGS]
    ]


def _non_ascii_strings(node: Any) -> Iterator[str]:
    """Yield the strings of parsed TOML that are not ASCII. Raise if one could not be decoded."""
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _non_ascii_strings(item)
    elif isinstance(node, str) and not node.isascii():
        if "\N{REPLACEMENT CHARACTER}" in node:
            raise ValueError(f"{node!r} is neither UTF-8 nor {CODE_PAGE}. Save the file as UTF-8.")
        yield node
