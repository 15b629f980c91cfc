"""Apply ``--set KEY=VALUE`` to a parsed run file, before ``reader`` checks it.

A key is a dotted path through tables and lists, such as ``factors.1.beta``.
"""

from typing import Any

from tlevy_dask.cli import names
from tlevy_dask.cli.runfile import syntax
from tlevy_dask.cli.runfile.process import parameter_names
from tlevy_dask.cli.runfile.schema import SIMULATION_CONVERTERS, TOP_LEVEL_KEYS


def apply_override(setting: str, document: dict[str, Any]) -> str:
    """Make the change of one ``--set`` in ``document``, and return the key's last part.

    Tables on the way are created as needed. An empty value removes the key. The returned name is
    normalized, so that the caller can compare it.
    """
    key, equals, written = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise ValueError(f"--set takes KEY=VALUE, as in --set n_paths=1e6, but got {setting!r}.")
    *parents, last = _full_key(key)
    node: Any = document
    for name in parents:
        subscript = _subscript(node, name, key)
        if isinstance(node, dict) and not isinstance(node.get(subscript), dict | list):
            node[subscript] = {}
        node = node[subscript]
    subscript = _subscript(node, last, key)
    if written:
        node[subscript] = syntax.parse_value(key, written)
    elif isinstance(node, list) or subscript in node:
        del node[subscript]
    else:
        raise ValueError(f"--set {key}= removes a key, but the file has no {key}.")
    return names.normalized_name(last)


def _full_key(key: str) -> list[str]:
    """Return the parts of a dotted key, led by its table, which ``--set`` may leave out."""
    first, *rest = key.split(".")
    prefixes: dict[str, list[str]] = {name: [] for name in TOP_LEVEL_KEYS}
    prefixes |= {name: ["simulation"] for name in SIMULATION_CONVERTERS}
    prefixes |= {name: ["process"] for name in ("model", *parameter_names())}
    first = names.choose("key", first, prefixes, "--set")
    return [*prefixes[first], first, *rest]


def _subscript(node: Any, name: str, key: str) -> Any:
    """Return the dict key or the list index in ``node`` for one part of a dotted key.

    An existing key keeps the file's spelling. ``key`` is the whole dotted key, for the message.
    """
    if isinstance(node, dict):
        # ``names.find`` ignores case, "_" and "-". It is used only for words, since the keys of a
        # Rosiński measure are numbers, of which "-2" and "2" must differ.
        return (names.find(name, node) if name[:1].isalpha() else None) or name
    if isinstance(node, list) and name.isdecimal() and int(name) < len(node):
        return int(name)
    raise ValueError(f"--set {key} names nothing in the file: lists are numbered from 0.")
