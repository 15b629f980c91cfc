"""Match the keys and names of a run file, in any letter case, against those that exist."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from tlevy_dask.cli.values import shown

_LONGEST_NAME = 64  # twice that of any model
_MOST_COMPARED = 100  # a table with more keys than this has more wrong with it than a spelling


@lru_cache(maxsize=1024)  # each of thousands of factors compares the same few names
def folded(name: str) -> str:
    """Return the form in which ``n_paths``, ``N-Paths`` and ``nPaths`` are equal."""
    if len(name) > _LONGEST_NAME:  # normalising takes a time quadratic in a run of accents
        return name
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


def find(name: str, known: Collection[str]) -> str | None:
    """Return the one of ``known`` that ``name`` spells, if any."""
    return next((candidate for candidate in known if folded(candidate) == folded(name)), None)


def choose(kind: str, name: str, known: Collection[str], where: str) -> str:
    """Return the one of ``known`` that ``name`` spells, or raise with the nearest."""
    if (found := find(name, known)) is not None:
        return found
    by_fold = {folded(candidate): candidate for candidate in known}
    near = difflib.get_close_matches(folded(name), by_fold, n=1)
    guess = f" Did you mean {by_fold[near[0]]!r}?" if near else ""
    raise ValueError(
        f"unknown {kind} {shown(name)} in {where}.{guess} The {kind}s are: {', '.join(known)}."
    )


def table(
    where: str, value: Any, known: Collection[str], elsewhere: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Return a table under its proper keys. ``elsewhere`` has advice on keys that go astray."""
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table of keys and values, but is {shown(value)}.")
    elsewhere = elsewhere or {}
    proper: dict[str, Any] = {}
    for written, item in value.items():
        if not find(written, known) and (stray := find(written, elsewhere)):
            raise ValueError(f"unknown key {written!r} in {where}. {elsewhere[stray]}")
        key = choose("key", written, known, where)
        if key in proper:
            raise ValueError(f"{key} is given twice in {where}, in two spellings. Remove one.")
        proper[key] = item
    return proper


def suggest_misspelling(missing: str, written: Collection[str]) -> str:
    """Return a sentence on the key of ``written`` that was probably meant to be ``missing``."""
    by_fold = {folded(key): key for key in islice(written, _MOST_COMPARED)}
    near = difflib.get_close_matches(missing, by_fold, n=1)
    return f" Did you mean {missing!r} for {by_fold[near[0]]!r}?" if near else ""
