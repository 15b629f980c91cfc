"""The keys of a run file outside ``[process]``, and how the value of each is converted.

``reader`` checks a file against these tables, and ``overrides`` finds a key's table in them. Only
types are checked here; ``create_run`` checks the values. A converter takes the dotted key, which
its messages name, and the value as TOML gave it.
"""

from collections.abc import Callable
from typing import Any

from tlevy_dask.cli import names, values
from tlevy_dask.simulation.time.dates import is_stamp


def _times(key: str, value: Any) -> str | list[Any]:
    """Return the path of a file of times, a list of dates or durations, or a list of floats."""
    if isinstance(value, str):
        return values.location(key, value)
    items = value if isinstance(value, list) else [value]
    return items if items and is_stamp(items[0]) else values.numbers(key, items, depth=1)


def _lower_case_word(key: str, value: Any) -> str:
    return values.string(key, value).lower()


def _lower_case_words(key: str, value: Any) -> list[str]:
    """Return a list of words in lower case. A single word needs no brackets."""
    return [_lower_case_word(key, item) for item in (value if isinstance(value, list) else [value])]


def _chunks(key: str, value: Any) -> str | dict[str, int]:
    """Return "auto", or the chunk size for one or both of the dimensions path and time."""
    if isinstance(value, str) and _lower_case_word(key, value) == "auto":
        return "auto"
    sizes = names.checked_table(key, value, ("path", "time"))
    return {dim: values.whole_number(f"{key}.{dim}", size) for dim, size in sizes.items()}


def _components(key: str, value: Any) -> list[str | int]:
    """Return the labels of the components of a process in R^d: strings or whole numbers."""
    if isinstance(value, list) and all(type(label) in (str, int) for label in value):
        return value
    raise ValueError(f'{key} must be a list of labels, as in ["a", "b"].')


SIMULATION_CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    "n_paths": values.whole_number,
    "n_steps": values.whole_number,
    "dt": values.number,
    "times": _times,
    "time_unit": values.string,
    "seed": values.whole_number,
    "method": _lower_case_word,
    "chunks": _chunks,
    "dtype": _lower_case_word,
    "tol": values.number,
    "components": _components,
    "extreme": _lower_case_word,
    "variables": _lower_case_words,
}
TOP_LEVEL_KEYS = ("output", "process", "simulation")

# What to tell a user who wrote a key in the wrong place.
_BELONGS_IN_SIMULATION = dict.fromkeys(SIMULATION_CONVERTERS, "It belongs under [simulation].")
_BELONGS_IN_PROCESS = {"model": "It belongs under [process]."}
_BELONGS_AT_TOP = {"output": "It belongs at the top of the file, above [process]."}
_BELONGS_ON_COMMAND_LINE = {
    "overwrite": "Give --overwrite on the command line.",
    "workers": "Give --workers on the command line.",
    "scheduler": "Give --scheduler on the command line.",
    "storage_options": "Give --storage-option on the command line.",
}
MISPLACED_AT_TOP = _BELONGS_IN_SIMULATION | _BELONGS_IN_PROCESS | _BELONGS_ON_COMMAND_LINE
MISPLACED_IN_PROCESS = _BELONGS_IN_SIMULATION | _BELONGS_AT_TOP | _BELONGS_ON_COMMAND_LINE
MISPLACED_IN_SIMULATION = _BELONGS_IN_PROCESS | _BELONGS_AT_TOP | _BELONGS_ON_COMMAND_LINE
