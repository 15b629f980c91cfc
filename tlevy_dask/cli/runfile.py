"""Turn a run file, and the changes made to it with ``--set``, into the arguments of a run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tlevy_dask.cli import keys, syntax, values
from tlevy_dask.cli.models import build_process, parameter_names
from tlevy_dask.cli.text import CODE_PAGE, decode, read_bytes
from tlevy_dask.cli.times import read_times
from tlevy_dask.processes import Process
from tlevy_dask.simulation.dates import is_stamp

MAX_BYTES = 8 * 2**20  # holds a 500 by 500 covariance matrix at full precision
_LONGEST_REASON = 1000  # characters; one may quote a list of millions of numbers
_MOST_GUESSES = 10  # strings that get a note; they all have the one cause


@dataclass(frozen=True)
class RunFile:
    """A checked run file. ``arguments`` are for ``create_run``, and ``notes`` for its reader."""

    process: Process
    output: str | None
    arguments: dict[str, Any]
    notes: list[str]


def read_run_file(path: Path, settings: Sequence[str] = ()) -> RunFile:
    """Read a run file; each of ``settings`` is a ``KEY=VALUE`` that takes the place of its own."""
    try:
        text = decode(read_bytes(path, MAX_BYTES))
        document = keys.table("the top level", syntax.parse(text.content), _TOP, _NOT_AT_TOP)
        notes = _notes_on_guesses(document) if text.guessed else []
        changed = [_apply(setting, document) for setting in settings]
        # A file that the shell names is found from the shell's folder.
        folder = Path() if "times" in changed else path.parent
        return RunFile(
            process=build_process("process", _section(document, "process"), _NOT_IN_PROCESS),
            output=values.location("output", document["output"]) if "output" in document else None,
            arguments=_simulation(_section(document, "simulation"), folder, notes),
            notes=notes,
        )
    except ValueError as error:
        cut = "..." if len(reason := str(error)) > _LONGEST_REASON else ""
        raise ValueError(f"{path}: {reason[:_LONGEST_REASON]}{cut}") from None
    except RecursionError:
        raise ValueError(f"{path}: its tables are nested too deeply.") from None


def _section(document: dict[str, Any], name: str) -> Any:
    if name not in document:
        raise ValueError(f"it has no [{name}] table. `tlevy run --help` shows a whole run file.")
    return document[name]


def _simulation(table: Any, folder: Path, notes: list[str]) -> dict[str, Any]:
    """Return the arguments, and add to ``notes`` what is in doubt about them."""
    given = keys.table("simulation", table, _SIMULATION, _NOT_IN_SIMULATION)
    if "n_paths" not in given:
        raise ValueError("simulation lacks n_paths, the number of paths.")
    arguments = {key: _SIMULATION[key](f"simulation.{key}", value) for key, value in given.items()}
    if isinstance(arguments.get("times"), str):
        arguments["times"], doubts = read_times(
            folder / arguments["times"], "time_unit" in arguments
        )
        notes += doubts
    return arguments


def _times(key: str, value: Any) -> str | list[Any]:
    if isinstance(value, str):
        return values.location(key, value)
    items = value if isinstance(value, list) else [value]
    return items if items and is_stamp(items[0]) else values.numbers(key, items, depth=1)


def _name(key: str, value: Any) -> str:
    return values.word(key, value).lower()


def _names(key: str, value: Any) -> list[str]:
    return [_name(key, item) for item in (value if isinstance(value, list) else [value])]


def _chunks(key: str, value: Any) -> str | dict[str, int]:
    if isinstance(value, str) and _name(key, value) == "auto":
        return "auto"
    sizes = keys.table(key, value, ("path", "time"))
    return {dim: values.whole(f"{key}.{dim}", size) for dim, size in sizes.items()}


def _components(key: str, value: Any) -> list[str | int]:
    if isinstance(value, list) and all(type(label) in (str, int) for label in value):
        return value
    raise ValueError(f'{key} must be a list of labels, as in ["a", "b"].')


_SIMULATION: dict[str, Callable[[str, Any], Any]] = {
    "n_paths": values.whole,
    "n_steps": values.whole,
    "dt": values.number,
    "times": _times,
    "time_unit": values.word,
    "seed": values.whole,
    "method": _name,
    "chunks": _chunks,
    "dtype": _name,
    "tol": values.number,
    "components": _components,
    "extreme": _name,
    "variables": _names,
}
_TOP = ("output", "process", "simulation")

_OF_SIMULATION = dict.fromkeys(_SIMULATION, "It belongs under [simulation].")
_OF_PROCESS = {"model": "It belongs under [process]."}
_OF_TOP = {"output": "It belongs at the top of the file, above [process]."}
_OF_COMMAND = {
    "overwrite": "Give --overwrite on the command line.",
    "workers": "Give --workers on the command line.",
    "scheduler": "Give --scheduler on the command line.",
    "storage_options": "Give --storage-option on the command line.",
}
_NOT_AT_TOP = _OF_SIMULATION | _OF_PROCESS | _OF_COMMAND
_NOT_IN_PROCESS = _OF_SIMULATION | _OF_TOP | _OF_COMMAND
_NOT_IN_SIMULATION = _OF_PROCESS | _OF_TOP | _OF_COMMAND


def _apply(setting: str, document: dict[str, Any]) -> str:
    """Make the change of one ``--set`` in ``document``, and return the key that it changed."""
    key, equals, written = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise ValueError(f"--set takes KEY=VALUE, as in --set n_paths=1e6, but got {setting!r}.")
    *parents, last = _full_key(key)
    node: Any = document
    for name in parents:
        slot = _slot(node, name, key)
        if isinstance(node, dict) and not isinstance(node.get(slot), dict | list):
            node[slot] = {}
        node = node[slot]
    slot = _slot(node, last, key)
    if written:
        node[slot] = syntax.parse_value(key, written)
    elif isinstance(node, list) or slot in node:
        del node[slot]
    else:
        raise ValueError(f"--set {key}= removes a key, but the file has no {key}.")
    return keys.folded(last)


def _full_key(key: str) -> list[str]:
    """Return the parts of a dotted key, led by its table, which ``--set`` may leave out."""
    first, *rest = key.split(".")
    of_process = dict.fromkeys(["model", *parameter_names()], ("process",))
    tables = dict.fromkeys(_TOP, ()) | dict.fromkeys(_SIMULATION, ("simulation",)) | of_process
    first = keys.choose("key", first, tables, "--set")
    return [*tables[first], first, *rest]


def _slot(node: Any, name: str, key: str) -> Any:
    if isinstance(node, dict):
        # Signs tell the locations of a Rosiński measure apart, so only words are folded.
        return (keys.find(name, node) if name[:1].isalpha() else None) or name
    if isinstance(node, list) and name.isdecimal() and int(name) < len(node):
        return int(name)
    raise ValueError(f"--set {key} names nothing in the file: lists are numbered from 0.")


def _notes_on_guesses(document: dict[str, Any]) -> list[str]:
    return [
        f"The run file is not UTF-8, so it was read as {CODE_PAGE}, which gave {string!r}. "
        "If that is wrong, save the file as UTF-8."
        for string in list(_guessed_strings(document))[:_MOST_GUESSES]
    ]


def _guessed_strings(node: Any) -> Iterator[str]:
    """Yield each string whose letters depend on the guess of a code page."""
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _guessed_strings(item)
    elif isinstance(node, str) and not node.isascii():
        if "\N{REPLACEMENT CHARACTER}" in node:
            raise ValueError(f"{node!r} is neither UTF-8 nor {CODE_PAGE}. Save the file as UTF-8.")
        yield node
