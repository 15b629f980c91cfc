"""Parse TOML with ``tomllib``, and explain the mistakes that people commonly make in it.

``reader`` parses a whole run file here, and ``overrides`` the value of a ``--set``.

The *outline* of a text has each string and comment cut to its first character, a quote or "#".
``limits.checked_outline`` makes it, and refuses text that would take too long to parse.
"""

import re
import tomllib
from decimal import Decimal, InvalidOperation
from typing import Any

from tlevy_dask.cli.runfile import limits
from tlevy_dask.cli.values import COMMA_ADVICE, CREDENTIAL_NAMES, quoted

# [0,5, 1,5] is valid TOML, and is four numbers where its author meant two.
_LIST_OF_INTEGERS = re.compile(r"\[([0-9+,\s-]*+)\]")
_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+(?:,[0-9]+)?")
_COMMA_BETWEEN_DIGITS = re.compile(r"[0-9],[0-9]")
_AFTER_A_CREDENTIAL = re.compile(rf"((?:{CREDENTIAL_NAMES})\W*[=:]).*", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?<![\w-])[\w-]++\Z")
# Characters on each side of a fault that are searched for a common mistake. A line may be huge.
_CONTEXT_LENGTH = 500

# The first pattern that matches the faulty line gives the advice.
_COMMON_MISTAKES = (
    (r"^```", "Remove the lines of backticks, which only mark code in Markdown."),
    (r"[“”„‘’]", "Use straight quotes in place of curly ones."),
    (r"=\s*\"[^\"]*\\", "Put a Windows path in single quotes, as in 'C:\\runs\\new.zarr'."),
    (r"=\s*[+-]?[0-9.]+,[0-9]", f"Here {COMMA_ADVICE}"),
    (r"[=\[,]\s*[+-]?[0-9.]+\s*/\s*[0-9]", 'Put a fraction in quotes, as in "1/252".'),
    (r"[=\[,]\s*[+-]?\.[0-9]|[0-9]\.(?![0-9])", "Put a digit on each side of the point: 0.5, 1.0."),
    (r"=\s*[0-9]+(?:[ .'][0-9]{3})+", "Write the number with no grouping, as in 10000."),
    (r"=\s*\N{MINUS SIGN}", "Use a hyphen for the minus sign."),
    (r"=\s*[A-Za-z~/.]", "Put text in quotes."),
    (r"^\s*[\w-]+\s*:", "Write = between a key and its value."),
)


def parse(text: str) -> dict[str, Any]:
    """Return the tables of a TOML document, with its floats as ``Decimal``."""
    text = limits.replace_no_break_spaces(text)
    outline = limits.checked_outline(text)
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_syntax_error_message(str(error), text)) from None
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except InvalidOperation:
        raise ValueError("it holds a number beyond the range of a float.") from None
    _refuse_decimal_commas(outline)
    return document


def parse_value(key: str, text: str) -> Any:
    """Return the TOML value that ``text`` spells, or else ``text`` itself as a string.

    A string needs no quotes, because a shell removes them.
    """
    outline = limits.checked_outline(text)
    try:
        document = tomllib.loads(f"value = {text}", parse_float=Decimal)
    except (ValueError, RecursionError, InvalidOperation):
        return text
    _refuse_decimal_commas(f"{key} = {outline}")
    # Text with a second key or a "#" is a string, since as TOML it would lose its end.
    return text if len(document) > 1 or "#" in outline else document["value"]


def _refuse_decimal_commas(outline: str) -> None:
    """Raise for a list such as [0,5, 1,5], whose commas may be decimal marks.

    A list is suspect if it has commas both with and without a space after them. So [1,2,3] and
    [1, 2, 3] both pass.
    """
    uncommented = outline.replace("#", "")
    for match in _LIST_OF_INTEGERS.finditer(uncommented):
        if not _COMMA_BETWEEN_DIGITS.search(match[1]):
            continue
        items = re.split(r",\s+", match[1].strip().removesuffix(","))
        if len(items) > 1 and all(map(_NUMBER_WITH_DECIMAL_COMMA.fullmatch, items)):
            before_equals = uncommented[: match.start()].rpartition("=")[0]
            key = _LAST_WORD.search(before_equals.rstrip())
            raise ValueError(
                f"{key[0] if key else 'a key'} holds {quoted(' '.join(match[0].split()))}, where a "
                "comma may be a decimal mark or may part two numbers. Write decimal points, "
                "and a space after every comma."
            )


def _syntax_error_message(error: str, text: str) -> str:
    """Return a message for an error of ``tomllib``, with the faulty line and advice.

    The advice is for the first common mistake that matches near the fault, or else is tomllib's own
    text. Whatever follows a key such as "password" is hidden.
    """
    lines = text.split("\n")
    position = re.search(r" \(at (?:line ([0-9]+), column ([0-9]+)|end of document)\)", error)
    if position is None:
        return f"it is not valid TOML: {error}."
    line_number = int(position[1]) if position[1] else len(text.rstrip().split("\n"))
    line = lines[line_number - 1]
    column = int(position[2]) if position[2] else len(line)
    context = line[max(column - _CONTEXT_LENGTH, 0) : column + _CONTEXT_LENGTH].strip()
    advice = next(
        (advice for pattern, advice in _COMMON_MISTAKES if re.search(pattern, context)), None
    )
    if advice is None or "overwrite" in error:  # tomllib's word for a key that is given twice
        advice = f"{error[: min(position.start(), _CONTEXT_LENGTH)]}."
    line = _AFTER_A_CREDENTIAL.sub(r"\1 ***", line.strip())
    return f"line {line_number}, {quoted(line)}, is not valid TOML. {advice}"
