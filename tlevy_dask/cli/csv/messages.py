"""The lists and flags that the reader's messages offer."""

import shlex
from collections.abc import Callable, Sequence

from tlevy_dask.cli.values import quoted

_MAX_LISTED = 30  # choices in one message
_MAX_FLAG_LENGTH = 200  # characters of a name or a value, which come from the file


def listed(items: Sequence[str], quote: Callable[[str], str] = quoted) -> str:
    """Return the first items, quoted and joined by commas, with a count of the rest."""
    n_more = len(items) - _MAX_LISTED
    more = f", and {n_more:,} more" if n_more > 0 else ""
    return ", ".join(map(quote, items[:_MAX_LISTED])) + more


def flag(name: str, value: str) -> str:
    """Return a flag with its value, quoted for a shell if need be."""
    return f"{name} {shlex.quote(value[:_MAX_FLAG_LENGTH])}"


def where_flag(column: str, value: str) -> str:
    return flag("--where", f"{column}={value}")
