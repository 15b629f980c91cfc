"""Match the names that a user writes against those that exist, and suggest the nearest.

Letter case, spaces, "_" and "-" are ignored. The names are the keys and models of a run file, and
the models and columns of ``tlevy fit``. In each function, ``where`` is the table or flag that a
message names.
"""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from tlevy_dask.cli.values import quoted

_MAX_NAME_LENGTH = 64  # twice that of any model
_MAX_KEYS_COMPARED = 100  # a table with more keys than this has more wrong with it than a spelling


@lru_cache(maxsize=1024)  # each of thousands of factors compares the same few names
def normalized_name(name: str) -> str:
    """Return the form in which ``n_paths``, ``N-Paths`` and ``nPaths`` are equal."""
    if len(name) > _MAX_NAME_LENGTH:  # normalising takes a time quadratic in a run of accents
        return name
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


def find(name: str, known: Collection[str]) -> str | None:
    """Return the name in ``known`` that equals ``name`` when both are normalized, or None."""
    return next(
        (candidate for candidate in known if normalized_name(candidate) == normalized_name(name)),
        None,
    )


def choose(kind: str, name: str, known: Collection[str], where: str) -> str:
    """Return the name in ``known`` that matches, or raise with the nearest and all the choices.

    ``kind`` is the noun for the message, such as "key" or "model".
    """
    if (found := find(name, known)) is not None:
        return found
    by_normalized = {normalized_name(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(normalized_name(name), by_normalized, n=1)
    guess = f" Did you mean {by_normalized[nearest[0]]!r}?" if nearest else ""
    raise ValueError(
        f"unknown {kind} {quoted(name)} in {where}.{guess} The {kind}s are: {', '.join(known)}."
    )


def checked_table(
    where: str,
    value: Any,
    known: Collection[str],
    misplaced_advice: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return a TOML table with its keys spelled as in ``known``, and refuse any other key.

    ``misplaced_advice`` maps keys that belong somewhere else to a sentence that says where.
    """
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table of keys and values, but is {quoted(value)}.")
    misplaced_advice = misplaced_advice or {}
    checked: dict[str, Any] = {}
    for written, entry in value.items():
        if not find(written, known) and (misplaced := find(written, misplaced_advice)):
            raise ValueError(f"unknown key {written!r} in {where}. {misplaced_advice[misplaced]}")
        key = choose("key", written, known, where)
        if key in checked:
            raise ValueError(f"{key} is given twice in {where}, in two spellings. Remove one.")
        checked[key] = entry
    return checked


def suggest_misspelling(missing: str, written: Collection[str]) -> str:
    """Return a sentence on the key of ``written`` that was probably meant to be ``missing``."""
    by_normalized = {normalized_name(key): key for key in islice(written, _MAX_KEYS_COMPARED)}
    nearest = difflib.get_close_matches(missing, by_normalized, n=1)
    return f" Did you mean {missing!r} for {by_normalized[nearest[0]]!r}?" if nearest else ""
