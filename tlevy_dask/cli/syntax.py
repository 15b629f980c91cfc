"""Parse TOML, and explain the slips that people make in it."""

import re
import tomllib
from decimal import Decimal, InvalidOperation
from typing import Any

from tlevy_dask.cli.values import COMMA, CREDENTIAL, shown

_STRING_OR_COMMENT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'""")
# [0,5, 1,5] is valid TOML, and is four numbers where its author meant two.
_ITEM = r"[+-]?[0-9]+(?:,[0-9]+)?"
_LIST_OF_ITEMS = re.compile(rf"\[\s*{_ITEM}(?:,\s+{_ITEM})+,?\s*\]")
_INNER_COMMA = re.compile(r"[0-9],[0-9]")
_AFTER_A_CREDENTIAL = re.compile(rf"((?:{CREDENTIAL})\W*[=:]).*", re.IGNORECASE)
_LAST_KEY = re.compile(r"([\w-]+)\s*=[^=]*\Z")

# The first pattern that matches the faulty line gives the advice.
_SLIPS = (
    (r"^```", "Remove the lines of backticks, which only mark code in Markdown."),
    (r"[“”„‘’]", "Use straight quotes in place of curly ones."),
    (r"=\s*\"[^\"]*\\", "Put a Windows path in single quotes, as in 'C:\\runs\\new.zarr'."),
    (r"=\s*[+-]?[0-9.]+,[0-9]", f"Here {COMMA}"),
    (r"[=\[,]\s*[+-]?[0-9.]+\s*/\s*[0-9]", 'Put a fraction in quotes, as in "1/252".'),
    (r"[=\[,]\s*[+-]?\.[0-9]|[0-9]\.(?![0-9])", "Put a digit on each side of the point: 0.5, 1.0."),
    (r"=\s*[0-9]+(?:[ .'][0-9]{3})+", "Write the number with no grouping, as in 10000."),
    (r"=\s*\N{MINUS SIGN}", "Use a hyphen for the minus sign."),
    (r"=\s*[A-Za-z~/.]", "Put text in quotes."),
    (r"^\s*[\w-]+\s*:", "Write = between a key and its value."),
)


def parse(text: str) -> dict[str, Any]:
    """Return the tables of a TOML document, with its floats as ``Decimal``."""
    text = _with_plain_spaces(text)
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explained(str(error), text)) from None
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except InvalidOperation:
        raise ValueError("it holds a number beyond the range of a float.") from None
    _refuse_decimal_commas(text)
    return document


def parse_value(key: str, text: str) -> Any:
    """Return one TOML value, or ``text`` itself if it is none: a shell removes the quotes."""
    line = f"value = {text}"
    try:
        document = tomllib.loads(line, parse_float=Decimal)
    except (ValueError, RecursionError, InvalidOperation):
        return text
    _refuse_decimal_commas(f"{key} = {text}")
    # A second line or a comment would be dropped unseen.
    return text if len(document) > 1 or "#" in _without_strings(text) else document["value"]


def _with_plain_spaces(text: str) -> str:
    """Replace the no-break spaces of text pasted from a web page, except inside strings."""
    return re.sub(
        rf"({_STRING_OR_COMMENT.pattern})|\N{{NO-BREAK SPACE}}", lambda m: m[1] or " ", text
    )


def _without_strings(text: str) -> str:
    """Return ``text`` with each string and each comment cut to its first character."""
    return _STRING_OR_COMMENT.sub(lambda match: match[0][0], text)


def _refuse_decimal_commas(text: str) -> None:
    bare = _without_strings(text).replace("#", "")
    for match in _LIST_OF_ITEMS.finditer(bare):
        if _INNER_COMMA.search(match[0]):
            key = _LAST_KEY.search(bare, 0, match.start())
            raise ValueError(
                f"{key[1] if key else 'a key'} holds {shown(' '.join(match[0].split()))}, where a "
                "comma may be a decimal mark or may part two numbers. Write decimal points, "
                "and a space after every comma."
            )


def _explained(error: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r" \(at (?:line ([0-9]+), column [0-9]+|end of document)\)", error)
    if place is None:
        return f"it is not valid TOML: {error}."
    number = int(place[1]) if place[1] else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    advice = next((advice for slip, advice in _SLIPS if re.search(slip, line)), None)
    if advice is None or "overwrite" in error:
        advice = f"{error[: place.start()]}."
    line = _AFTER_A_CREDENTIAL.sub(r"\1 ***", line)
    return f"line {number}, {shown(line)}, is not valid TOML. {advice}"
