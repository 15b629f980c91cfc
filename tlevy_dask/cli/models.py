"""The named laws as a run file gives them: build one from its table, or list them all."""

from collections.abc import Mapping
from typing import Any

from tlevy_dask.cli import keys, values
from tlevy_dask.processes import Process, formula_of, models, parameters_of

# These take a Python function, and nothing in a run file is ever evaluated.
_NEED_A_FUNCTION = ("LevyProcess", "temper")


def parameter_names() -> list[str]:
    """Return the parameters of all the laws."""
    return [key for model in models().values() for key in parameters_of(model)]


def catalogue() -> dict[str, dict[str, Any]]:
    """Return the formula and the parameters of each law, as strict JSON."""
    return {
        name: {
            "formula": formula_of(model),
            "parameters": {
                key: {
                    "range": str(parameter.domain),
                    "required": parameter.required,
                    "default": parameter.default,
                }
                for key, parameter in parameters_of(model).items()
            },
        }
        for name, model in models().items()
    }


def build_process(where: str, table: Any, elsewhere: Mapping[str, str] | None = None) -> Process:
    """Return the process of a ``[process]`` table, which messages call ``where``."""
    name = _model_name(where, table)
    model = models()[name]
    parameters = parameters_of(model)
    given = keys.table(f"{where} ({name})", table, ["model", *parameters], elsewhere)
    del given["model"]
    missing = [key for key, p in parameters.items() if p.required and key not in given]
    if missing:
        raise ValueError(f"{where} lacks {', '.join(missing)}, which {name} needs.")
    arguments = {
        key: _READERS.get(key, values.numbers)(f"{where}.{key}", value)
        for key, value in given.items()
    }
    try:
        return model(**arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {where} ({name}), {error}") from None


def _model_name(where: str, table: Any) -> str:
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table with a model, but is {values.shown(table)}.")
    key = keys.find("model", table)
    if key is None:
        raise ValueError(
            f'{where} lacks a model, such as model = "CGMY". `tlevy models` lists them.'
            f"{keys.suggest_misspelling('model', table)}"
        )
    name = values.word(f"{where}.model", table[key])
    if keys.find(name, _NEED_A_FUNCTION):
        raise ValueError(
            f"{name} takes a Python function, which a run file cannot hold. Make the store with "
            "tlevy_dask.create_run, then fill it with `tlevy resume`."
        )
    return keys.choose("model", name, models(), where)


def _processes(key: str, value: Any) -> list[Process]:
    if not isinstance(value, list):
        raise ValueError(f"{key} must be a list of tables: begin each with [[{key}]].")
    return [build_process(f"{key}[{i}]", factor) for i, factor in enumerate(value)]


def _process(key: str, value: Any) -> Process:
    if isinstance(value, list):
        raise ValueError(f"{key} must be one table: begin it with [{key}], in single brackets.")
    return build_process(key, value)


def _start(key: str, value: Any) -> float | str:
    named = isinstance(value, str) and value.strip()[:1].isalpha()
    return values.word(key, value).lower() if named else values.number(key, value)


def _rosinski(key: str, value: Any) -> dict[float, float]:
    if isinstance(value, dict):
        pairs: list[Any] = []
        for place, mass in value.items():
            # TOML reads the bare key of `0.5 = 2` as the key 5 of a table 0.
            dotted = isinstance(mass, dict)
            pairs += [[f"{place}.{k}", m] for k, m in mass.items()] if dotted else [[place, mass]]
    elif isinstance(value, list) and all(isinstance(v, list) and len(v) == 2 for v in value):
        pairs = value
    else:
        raise ValueError(
            f'{key} must map locations to masses, as in {{ "0.5" = 1.0, "-2" = 0.25 }}, '
            f"but is {values.shown(value)}."
        )
    measure: dict[float, float] = {}
    for place, mass in pairs:
        at = values.number(f"a location in {key}", place)
        if at in measure:
            raise ValueError(f"{key} gives the location {at:g} twice. Add up its masses.")
        measure[at] = values.number(f"the mass at {at:g} in {key}", mass)
    return measure


def _jumps(key: str, value: Any) -> float | dict[str, Any]:
    if not isinstance(value, dict):
        if isinstance(value, str) and value.strip()[:1].isalpha():
            raise ValueError(
                f"{key} is {values.shown(value)}, but a distribution is a table, as in {key} = "
                '{ distribution = "lognorm", s = 0.5, scale = 2 }.'
            )
        return values.number(key, value)
    named = keys.find("distribution", value)
    table: dict[str, Any] = (
        {} if named is None else {"distribution": values.word(key, value[named])}
    )
    return table | {k: values.number(f"{key}.{k}", v) for k, v in value.items() if k != named}


_READERS = {
    "factors": _processes,
    "terms": _processes,
    "driver": _process,
    "stationary": _process,
    "start": _start,
    "jumps": _jumps,
    "rosinski": _rosinski,
    "dim": values.whole,
}
