"""Build a process from the ``[process]`` table of a run file, with the tables nested in it.

The table names a model and gives its parameters. Each value is converted here, and the model's own
constructor checks its range. ``reader`` calls ``build_process``.

``where`` and ``key`` are the dotted path that a message names, such as ``process.terms[0]``. The
functions of ``names`` match a name whatever its letter case, spaces, "_" and "-".
"""

from collections.abc import Mapping
from typing import Any

from tlevy_dask.cli import names, values
from tlevy_dask.processes import Process, models, parameters_of

# These take a Python function, and nothing in a run file is ever evaluated.
_NEED_A_FUNCTION = ("LevyProcess", "temper")


def parameter_names() -> list[str]:
    """Return the parameters of all the laws."""
    return [key for model in models().values() for key in parameters_of(model)]


def build_process(
    where: str, table: Any, misplaced_advice: Mapping[str, str] | None = None
) -> Process:
    """Return the process of a table, which messages call ``where``.

    ``misplaced_advice`` maps keys that belong in other tables to a sentence that says so.
    """
    name = _model_name(where, table)
    model = models()[name]
    parameters = parameters_of(model)
    given = names.checked_table(
        f"{where} ({name})", table, ["model", *parameters], misplaced_advice
    )
    del given["model"]
    missing = [key for key, p in parameters.items() if p.required and key not in given]
    if missing:
        raise ValueError(f"{where} lacks {', '.join(missing)}, which {name} needs.")
    arguments = {
        key: _CONVERTERS.get(key, values.numbers)(f"{where}.{key}", value)
        for key, value in given.items()
    }
    try:
        return model(**arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {where} ({name}), {error}") from None


def _model_name(where: str, table: Any) -> str:
    """Return the registered name of the model that a table's key "model" spells."""
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table with a model, but is {values.quoted(table)}.")
    key = names.find("model", table)
    if key is None:
        raise ValueError(
            f'{where} lacks a model, such as model = "CGMY". `tlevy models` lists them.'
            f"{names.suggest_misspelling('model', table)}"
        )
    name = values.string(f"{where}.model", table[key])
    if names.find(name, _NEED_A_FUNCTION):
        raise ValueError(
            f"{name} takes a Python function, which a run file cannot hold. Make the store with "
            "tlevy_dask.create_run, then fill it with `tlevy resume`."
        )
    return names.choose("model", name, models(), where)


def _process_list(key: str, value: Any) -> list[Process]:
    """Return the processes of a list of tables, such as the terms of a sum."""
    if not isinstance(value, list):
        raise ValueError(f"{key} must be a list of tables: begin each with [[{key}]].")
    return [build_process(f"{key}[{i}]", table) for i, table in enumerate(value)]


def _nested_process(key: str, value: Any) -> Process:
    """Return the process of one table, such as the driver of an Ornstein–Uhlenbeck process."""
    if isinstance(value, list):
        raise ValueError(f"{key} must be one table: begin it with [{key}], in single brackets.")
    return build_process(key, value)


def _start_value(key: str, value: Any) -> float | str:
    """Return the start of a process: a number, or a word such as "stationary"."""
    is_word = isinstance(value, str) and value.strip()[:1].isalpha()
    return values.string(key, value).lower() if is_word else values.number(key, value)


def _rosinski_measure(key: str, value: Any) -> dict[float, float]:
    """Return a discrete Rosiński measure as {location: mass}, from a table or a list of pairs."""
    if isinstance(value, dict):
        pairs: list[Any] = []
        for written, mass in value.items():
            # TOML reads the bare key of `0.5 = 2` as the key 5 of a table 0.
            if isinstance(mass, dict):
                pairs += [[f"{written}.{decimals}", inner] for decimals, inner in mass.items()]
            else:
                pairs.append([written, mass])
    elif isinstance(value, list) and all(isinstance(v, list) and len(v) == 2 for v in value):
        pairs = value
    else:
        raise ValueError(
            f'{key} must map locations to masses, as in {{ "0.5" = 1.0, "-2" = 0.25 }}, '
            f"but is {values.quoted(value)}."
        )
    measure: dict[float, float] = {}
    for written, mass in pairs:
        location = values.number(f"a location in {key}", written)
        if location in measure:
            raise ValueError(f"{key} gives the location {location:g} twice. Add up its masses.")
        measure[location] = values.number(f"the mass at {location:g} in {key}", mass)
    return measure


def _jumps(key: str, value: Any) -> float | dict[str, Any]:
    """Return the jumps of a compound Poisson process: one size, or a SciPy distribution.

    A distribution is a dict of its name, under "distribution", and its parameters.
    """
    if not isinstance(value, dict):
        if isinstance(value, str) and value.strip()[:1].isalpha():
            raise ValueError(
                f"{key} is {values.quoted(value)}, but a distribution is a table, as in {key} = "
                '{ distribution = "lognorm", s = 0.5, scale = 2 }.'
            )
        return values.number(key, value)
    name_key = names.find("distribution", value)
    table: dict[str, Any] = {}
    if name_key is not None:
        table["distribution"] = values.string(key, value[name_key])
    for parameter, number in value.items():
        if parameter != name_key:
            table[parameter] = values.number(f"{key}.{parameter}", number)
    return table


# Every other parameter is a number, a vector or a matrix.
_CONVERTERS = {
    "factors": _process_list,
    "terms": _process_list,
    "driver": _nested_process,
    "stationary": _nested_process,
    "start": _start_value,
    "jumps": _jumps,
    "rosinski": _rosinski_measure,
    "dim": values.whole_number,
}
