"""Refuse TOML that would take too long to parse, before ``syntax`` gives it to ``tomllib``.

``tomllib`` takes time and memory that grow with the square of the parts of a dotted key, and a
kilobyte for each table. Python reads a number in a time that grows with the square of its digits.
The limits are checked on an *outline* of the text, in which each string and comment is cut to its
first character, so that their content is not taken for keys.

Each pattern here takes a time in proportion to the text, whatever that is. A group repeats up to a
bound, and never possessively, which Python 3.11.2 gets wrong.
"""

import re

from tlevy_dask.cli.values import MAX_LENGTH

MAX_PARTS = 32  # of one dotted key; process.factors.rosinski.0.5 has five
MAX_KEYS = 250_000  # with each part counted; 10,000 factors take a third of this

# A comment, or one of TOML's four kinds of string. A string that is left open ends where the
# parser will give up on it, or else past the limit on length.
_UP_TO_LIMIT = f"{{0,{MAX_LENGTH}}}"
_STRING_OR_COMMENT = re.compile(
    r"#.*"
    rf'|"""(?:[^"\\]+|\\[\s\S]|"(?!"")){_UP_TO_LIMIT}"{{0,5}}'
    rf"|'''(?:[^']+|'(?!'')){_UP_TO_LIMIT}'{{0,5}}"
    rf'|"(?:[^"\\\n]+|\\.){_UP_TO_LIMIT}"?'
    r"|'[^'\n]*'?"
)
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"

# These patterns are applied to the outline, in which a string is one quotation mark.
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{MAX_LENGTH + 1}}}")
# From the first dot of a key to its last, or as far as is needed to show that it is too long.
_DOTTED_KEY = re.compile(rf"""\.(?:[ \t]*+[\w"'-]++[ \t]*+\.){{1,{MAX_PARTS}}}""")
_HEADER_OR_KEY = re.compile(
    r"""^[ \t]*+\[[\w"'. \t\[-]*+\]|(?:^|[{,])[\w"'. \t-]*+=""", re.MULTILINE
)
_TOO_LONG = f"of more than {MAX_LENGTH:,} characters"


def replace_no_break_spaces(text: str) -> str:
    """Replace the no-break spaces of text pasted from a web page, except inside strings."""
    if _NO_BREAK_SPACE not in text:
        return text
    pattern = f"({_STRING_OR_COMMENT.pattern})|{_NO_BREAK_SPACE}+"
    return re.sub(pattern, lambda match: match[1] or " " * len(match[0]), text)


def checked_outline(text: str) -> str:
    """Return the outline of TOML text, and raise if a word, a key or the key count is too large."""
    outline = _STRING_OR_COMMENT.sub(_first_character, text)
    if word := _LONG_WORD.search(outline):
        raise _error_at(word, f"a key or a number {_TOO_LONG}. Shorten it.")
    for dots in _DOTTED_KEY.finditer(outline):
        if dots[0].count(".") >= MAX_PARTS:
            raise _error_at(dots, f"a key of more than {MAX_PARTS} parts. Put text in quotes.")
    n_keys = 0
    for key in _HEADER_OR_KEY.finditer(outline):
        n_keys += 1 + key[0].count(".")
        if n_keys > MAX_KEYS:
            raise ValueError(
                f"it holds more than {MAX_KEYS:,} keys and tables. Make so large a run in Python, "
                "with tlevy_dask.create_run."
            )
    return outline


def _first_character(match: re.Match[str]) -> str:
    """Return what stands for a string or a comment in the outline, and refuse a long string."""
    token = match[0]
    if len(token) > MAX_LENGTH and token[0] != "#":
        raise _error_at(match, f"a string {_TOO_LONG}. Close its quotes, or shorten it.")
    return token[0] + "\n" * token.count("\n")  # so that lines keep their numbers


def _error_at(match: re.Match[str], what: str) -> ValueError:
    """Return an error that says on which line a match begins, and what that line holds."""
    line = match.string.count("\n", 0, match.start()) + 1
    return ValueError(f"line {line} holds {what}")
