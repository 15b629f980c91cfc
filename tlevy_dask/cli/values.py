"""Turn the values of a run file into numbers and names, however they are spelled.

Floats arrive from TOML as ``Decimal``, which keeps their digits: a seed of ``1e30`` stays exact,
and ``10.000`` can be told from ``10``.
"""

import math
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from tlevy_dask._urls import without_credentials

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_UNSIGNED = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,9}})?"
_NUMBER = re.compile(rf"([+-]?{_UNSIGNED})(?:\s*/\s*({_UNSIGNED}))?")
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:[eE][+-]?[0-9]{1,2})?")  # always in range
_SPACED_THOUSANDS = re.compile(r"[+-]?[0-9]{1,3}(?: [0-9]{3})+(?:\.[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"\+?[1-9][0-9]{0,2}(?:\.[0-9]{3})+")
# Far past the range of a float, and small enough that the exact fraction costs nothing.
_MAX_EXPONENT = 1000
MAX_LENGTH = 4300  # of a key, a number or a string; Python reads no longer whole number
_SHOWN_LENGTH = 60  # of a value quoted in a message

CREDENTIAL = (
    "key|key_id|secret|token|password|passphrase|credentials?|connection_string|authorization"
)
COMMA = (
    "a comma may be a decimal mark or may group thousands. "
    "Write a decimal point and no grouping, as in 0.75 or 10000."
)


def shown(value: Any) -> str:
    """Return a value much as it stands in the file, short enough for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and len(value) > MAX_LENGTH:
        # Too long to search for credentials, so nothing is shown of a URL but its scheme.
        return f"{''.join(value[:_SHOWN_LENGTH].partition('://')[:2])!r}..."
    written = repr(without_credentials(value)) if isinstance(value, str) else str(value)
    return written if len(written) <= _SHOWN_LENGTH else f"{written[:_SHOWN_LENGTH]}..."


def number(key: str, value: Any) -> float:
    """Return a finite float from ``0.5``, ``"0.5"`` or ``"1/2"``."""
    # A file may hold millions of numbers, and an exact fraction takes several times as long.
    if type(value) in (int, Decimal, str) and _PLAIN.fullmatch(written := str(value)):
        return float(written) + 0.0  # the sum turns -0.0 into 0.0
    exact = _exact(key, value)
    try:
        rounded = float(exact)
    except OverflowError:
        rounded = math.inf
    if math.isinf(rounded) or (exact and not rounded):
        raise ValueError(f"{key} is {shown(value)}, which is beyond the range of a float.")
    return rounded


def whole(key: str, value: Any) -> int:
    """Return an int from ``10000``, ``1e4`` or ``"10000"``."""
    if isinstance(value, str | Decimal) and _DOTTED_THOUSANDS.fullmatch(str(value).strip()):
        raise ValueError(
            f"{key} is {shown(value)}, where the point may be a decimal mark or may group "
            "thousands. Write a whole number with no grouping, as in 10000."
        )
    exact = _exact(key, value)
    if exact.denominator != 1:
        raise ValueError(f"{key} must be a whole number, but is {shown(value)}.")
    return exact.numerator


def numbers(key: str, value: Any, depth: int = 2) -> Any:
    """Return a float, a vector or a matrix, as nested lists."""
    if isinstance(value, list) and depth:
        return [numbers(f"{key}[{i}]", item, depth - 1) for i, item in enumerate(value)]
    return number(key, value)


def word(key: str, value: Any) -> str:
    """Return a string that is not empty, without the spaces around it."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{key} must be text in quotes, but is {shown(value)}.")
    if len(value) > MAX_LENGTH:
        raise ValueError(f"{key} has more than {MAX_LENGTH:,} characters. Shorten it.")
    return value.strip()


def location(key: str, value: Any) -> str:
    """Return a URL as it is, or a path with ``~`` expanded."""
    place = word(key, value)
    if any(unicodedata.category(character) == "Cc" for character in value):
        raise ValueError(
            f"{key} holds a control character: in double quotes, \\t, \\n, \\r, \\b and \\f are "
            "escapes. Put a Windows path in single quotes, as in 'C:\\runs\\new.zarr'."
        )
    if not place.startswith("~"):
        return place
    try:
        return str(Path(place).expanduser())
    except RuntimeError:
        raise ValueError(f"{key} is {shown(value)}, but that home folder is not known.") from None


def _exact(key: str, value: Any) -> Fraction:
    if isinstance(value, int) and not isinstance(value, bool):
        return Fraction(value)
    if isinstance(value, Decimal):
        return _fraction(key, value)
    if isinstance(value, str) and len(value) <= MAX_LENGTH:
        # A typeset minus and a no-break space come with text that is pasted from a document.
        written = " ".join(value.replace("\N{MINUS SIGN}", "-").split())
        if _SPACED_THOUSANDS.fullmatch(written):
            written = written.replace(" ", "")
        if match := _NUMBER.fullmatch(written):
            above, below = (_fraction(key, Decimal(part)) for part in match.groups("1"))
            if not below:
                raise ValueError(f"{key} is {shown(value)}, which divides by zero.")
            return above / below
        if re.search(r"[0-9],[0-9]", written):
            raise ValueError(f"{key} is {shown(value)}, but {COMMA}")
    raise ValueError(f'{key} must be a number such as 0.5, 1e6 or "1/252", but is {shown(value)}.')


def _fraction(key: str, value: Decimal) -> Fraction:
    if not value.is_finite():
        raise ValueError(f"{key} must be a finite number, but is {value}.")
    if abs(value.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"{key} is {shown(value)}, which is beyond the range of a float.")
    return Fraction(value)
