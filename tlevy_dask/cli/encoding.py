"""Read a file's bytes, and decode them in whichever encoding its editor saved it.

The readers of run files and of CSV files both begin here.
"""

import codecs
from pathlib import Path
from typing import NamedTuple

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Nothing in a file tells one Windows code page from another; this is the commonest.
CODE_PAGE = "Windows-1252"
_END_OF_FILE = "\x1a"  # Ctrl-Z, which some Windows tools still append


class DecodedText(NamedTuple):
    """The text of a file. If ``guessed``, its characters outside ASCII may be wrong."""

    content: str
    guessed: bool


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of a file or a pipe, and refuse more than ``limit`` bytes."""
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"the file is larger than the limit of {limit // 2**20} MiB.")
    return data


def decode(data: bytes, encoding: str | None = None) -> DecodedText:
    """Return the text of a file's bytes, with LF ending each line.

    With no ``encoding`` given or marked in the file, it is UTF-8 if valid, and else CODE_PAGE.
    """
    marked = _marked_encoding(data)
    if data.startswith(codecs.BOM_UTF8):  # in a code page, the mark would join the first cell
        encoding = None
    try:
        content, guessed = data.decode(encoding or marked or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"--encoding is {encoding}, but byte {error.start} of the file is not. Give "
                "another encoding, or save it as UTF-8 text."
            ) from None
        if marked:
            raise ValueError(
                f"the file begins as {marked.upper()}, but byte {error.start} is not. "
                "Save it as UTF-8 text."
            ) from None
        content, guessed = data.decode(CODE_PAGE, errors="replace"), True
    if "\0" in content:
        raise ValueError("the file is not text. Save it as UTF-8 text.")
    content = content.lstrip("\ufeff").rstrip(_END_OF_FILE)
    return DecodedText(content.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _marked_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes show, or None if they show none."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows by the zero byte beside its first character.
    if data[1:2] == b"\0":
        return "utf-16-le"
    if data[:1] == b"\0":
        return "utf-16-be"
    return None
