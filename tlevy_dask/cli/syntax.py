"""Parse TOML, and explain the slips that people make in it."""

import re
import tomllib
from decimal import Decimal, InvalidOperation
from typing import Any

from tlevy_dask.cli import lexical
from tlevy_dask.cli.values import COMMA, CREDENTIAL, shown

# [0,5, 1,5] is valid TOML, and is four numbers where its author meant two.
_WHOLE_NUMBERS = re.compile(r"\[([0-9+,\s-]*+)\]")
_ITEM = re.compile(r"[+-]?[0-9]+(?:,[0-9]+)?")
_INNER_COMMA = re.compile(r"[0-9],[0-9]")
_AFTER_A_CREDENTIAL = re.compile(rf"((?:{CREDENTIAL})\W*[=:]).*", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?<![\w-])[\w-]++\Z")
_NEAR = 500  # characters on each side of a fault that are searched for a slip; a line may be huge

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
    text = lexical.with_plain_spaces(text)
    outline = lexical.checked_outline(text)
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explained(str(error), text)) from None
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except InvalidOperation:
        raise ValueError("it holds a number beyond the range of a float.") from None
    _refuse_decimal_commas(outline)
    return document


def parse_value(key: str, text: str) -> Any:
    """Return one TOML value, or ``text`` itself if it is none: a shell removes the quotes."""
    outline = lexical.checked_outline(text)
    try:
        document = tomllib.loads(f"value = {text}", parse_float=Decimal)
    except (ValueError, RecursionError, InvalidOperation):
        return text
    _refuse_decimal_commas(f"{key} = {outline}")
    # A second line or a comment would be dropped unseen.
    return text if len(document) > 1 or "#" in outline else document["value"]


def _refuse_decimal_commas(outline: str) -> None:
    bare = outline.replace("#", "")
    for match in _WHOLE_NUMBERS.finditer(bare):
        if not _INNER_COMMA.search(match[1]):
            continue
        items = re.split(r",\s+", match[1].strip().removesuffix(","))
        if len(items) > 1 and all(map(_ITEM.fullmatch, items)):
            key = _LAST_WORD.search(bare[: match.start()].rpartition("=")[0].rstrip())
            raise ValueError(
                f"{key[0] if key else 'a key'} holds {shown(' '.join(match[0].split()))}, where a "
                "comma may be a decimal mark or may part two numbers. Write decimal points, "
                "and a space after every comma."
            )


def _explained(error: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r" \(at (?:line ([0-9]+), column ([0-9]+)|end of document)\)", error)
    if place is None:
        return f"it is not valid TOML: {error}."
    number = int(place[1]) if place[1] else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    column = int(place[2]) if place[2] else len(line)
    near = line[max(column - _NEAR, 0) : column + _NEAR].strip()
    advice = next((advice for slip, advice in _SLIPS if re.search(slip, near)), None)
    if advice is None or "overwrite" in error:
        advice = f"{error[: min(place.start(), _NEAR)]}."
    line = _AFTER_A_CREDENTIAL.sub(r"\1 ***", line.strip())
    return f"line {number}, {shown(line)}, is not valid TOML. {advice}"
