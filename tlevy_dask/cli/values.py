"""Convert the values of a run file or a flag into numbers, strings and paths.

Each converter takes the key, which its messages name, and the value as TOML or the shell gave it.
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
_NUMBER_OR_FRACTION = re.compile(rf"([+-]?{_UNSIGNED})(?:\s*/\s*({_UNSIGNED}))?")
# So few digits and so small an exponent are always within the range of a float.
_ORDINARY_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:[eE][+-]?[0-9]{1,2})?")
_SPACED_THOUSANDS = re.compile(r"[+-]?[0-9]{1,3}(?: [0-9]{3})+(?:\.[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"\+?[1-9][0-9]{0,2}(?:\.[0-9]{3})+")
# Far past the range of a float, and small enough that the exact fraction costs nothing.
_MAX_EXPONENT = 1000
MAX_LENGTH = 4300  # of a key, a number or a string; Python reads no longer whole number
_MAX_QUOTED_LENGTH = 60  # of a value quoted in a message

# A pattern for the endings of keys whose values are secret.
CREDENTIAL_NAMES = (
    "key|key_id|secret|token|password|passphrase|credentials?|connection_string|authorization"
)
COMMA_ADVICE = (
    "a comma may be a decimal mark or may group thousands. "
    "Write a decimal point and no grouping, as in 0.75 or 10000."
)


def quoted(value: Any) -> str:
    """Return a value as a message quotes it: short, and with no credentials from a URL."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and len(value) > MAX_LENGTH:
        # Too long to search for credentials, so nothing is shown of a URL but its scheme.
        start, separator, _ = value[:_MAX_QUOTED_LENGTH].partition("://")
        return f"{start + separator!r}..."
    written = repr(without_credentials(value)) if isinstance(value, str) else str(value)
    return written if len(written) <= _MAX_QUOTED_LENGTH else f"{written[:_MAX_QUOTED_LENGTH]}..."


def number(key: str, value: Any) -> float:
    """Return a float from ``0.5``, ``"0.5"`` or ``"1/2"``. Refuse overflow, and underflow to 0."""
    # A file may hold millions of numbers, and an exact fraction takes several times as long.
    if type(value) in (int, Decimal, str) and _ORDINARY_NUMBER.fullmatch(written := str(value)):
        return float(written) + 0.0  # the sum turns -0.0 into 0.0
    exact = _exact_value(key, value)
    try:
        rounded = float(exact)
    except OverflowError:
        rounded = math.inf
    if math.isinf(rounded) or (exact and not rounded):
        raise ValueError(f"{key} is {quoted(value)}, which is beyond the range of a float.")
    return rounded


def whole_number(key: str, value: Any) -> int:
    """Return an int from ``10000``, ``1e4`` or ``"10000"``."""
    if isinstance(value, str | Decimal) and _DOTTED_THOUSANDS.fullmatch(str(value).strip()):
        raise ValueError(
            f"{key} is {quoted(value)}, where the point may be a decimal mark or may group "
            "thousands. Write a whole number with no grouping, as in 10000."
        )
    exact = _exact_value(key, value)
    if exact.denominator != 1:
        raise ValueError(f"{key} must be a whole number, but is {quoted(value)}.")
    return exact.numerator


def numbers(key: str, value: Any, depth: int = 2) -> Any:
    """Return a float, or lists of floats nested at most ``depth`` deep: a vector or a matrix."""
    if isinstance(value, list) and depth:
        return [numbers(f"{key}[{i}]", item, depth - 1) for i, item in enumerate(value)]
    return number(key, value)


def string(key: str, value: Any) -> str:
    """Return a string that is not empty, without the spaces around it."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{key} must be text in quotes, but is {quoted(value)}.")
    if len(value) > MAX_LENGTH:
        raise ValueError(f"{key} has more than {MAX_LENGTH:,} characters. Shorten it.")
    return value.strip()


def location(key: str, value: Any) -> str:
    """Return a URL as it is, or a path with ``~`` expanded."""
    text = string(key, value)
    if any(unicodedata.category(character) == "Cc" for character in value):
        raise ValueError(
            f"{key} holds a control character: in double quotes, \\t, \\n, \\r, \\b and \\f are "
            "escapes. Put a Windows path in single quotes, as in 'C:\\runs\\new.zarr'."
        )
    if not text.startswith("~"):
        return text
    try:
        return str(Path(text).expanduser())
    except RuntimeError:
        raise ValueError(f"{key} is {quoted(value)}, but that home folder is not known.") from None


def _exact_value(key: str, value: Any) -> Fraction:
    """Return the exact value of an int, a Decimal, or a string such as "10 000" or "1/252".

    Exact arithmetic lets the caller round only once, or check that the value is whole.
    """
    if isinstance(value, int) and not isinstance(value, bool):
        return Fraction(value)
    if isinstance(value, Decimal):
        return _decimal_as_fraction(key, value)
    if isinstance(value, str) and len(value) <= MAX_LENGTH:
        # A typeset minus and a no-break space come with text that is pasted from a document.
        written = " ".join(value.replace("\N{MINUS SIGN}", "-").split())
        if _SPACED_THOUSANDS.fullmatch(written):
            written = written.replace(" ", "")
        if match := _NUMBER_OR_FRACTION.fullmatch(written):
            numerator = _decimal_as_fraction(key, Decimal(match[1]))
            denominator = _decimal_as_fraction(key, Decimal(match[2] or "1"))
            if not denominator:
                raise ValueError(f"{key} is {quoted(value)}, which divides by zero.")
            return numerator / denominator
        if re.search(r"[0-9],[0-9]", written):
            raise ValueError(f"{key} is {quoted(value)}, but {COMMA_ADVICE}")
    raise ValueError(f'{key} must be a number such as 0.5, 1e6 or "1/252", but is {quoted(value)}.')


def _decimal_as_fraction(key: str, value: Decimal) -> Fraction:
    """Return a Decimal exactly, and refuse one that is not finite or has a huge exponent."""
    if not value.is_finite():
        raise ValueError(f"{key} must be a finite number, but is {value}.")
    if abs(value.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"{key} is {quoted(value)}, which is beyond the range of a float.")
    return Fraction(value)
