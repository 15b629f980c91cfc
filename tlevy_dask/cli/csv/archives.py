"""Unpack a compressed file or a zip archive, without ever holding more than the size limit.

The format is known by the first bytes, and not by the file's name. pandas opens the compressed
streams. Each stream is read only up to the limit, since a declared size may be false. ``reader``
calls ``unpack``.

The limit is MAX_BYTES, beyond which ``check_unpacked_size`` raises. ``where`` holds the user's
--where KEY=VALUE pairs, of which the keys "file" and "sheet" choose a part of the file.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pandas.io.common import get_handle

from tlevy_dask.cli.csv.cells import MAX_BYTES, check_unpacked_size
from tlevy_dask.cli.csv.messages import listed, where_flag

ZIP_SIGNATURE = b"PK\x03\x04"
# The keys are pandas' names of the methods.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "tar": rb"(?s).{257}ustar(?:\x00|  \x00)",
}
_PIECE_BYTES = 2**20  # unpacked at a time, and so the most by which the limit is passed
_MAX_LAYERS = 3  # as for a zip of a .tar.gz; an archive can be made to hold itself
_SYSTEM_FILE = re.compile(r"(?:^|/)(?:__MACOSX/|\.|Thumbs\.db$)")
_DOCUMENTATION = re.compile(r"(?:^|/)(?:readme|licen[cs]e)[^/]*$|\.(?:pdf|html?|md)$", re.I)


def unpack(data: bytes, where: dict[str, str]) -> bytes:
    """Return the content of a compressed file, or the bytes unchanged if they are not compressed.

    An xlsx workbook is a zip too. It comes back as an uncompressed zip of a checked size. If an
    archive has several files, the key "file" is taken out of ``where`` to choose one.
    """
    for _ in range(_MAX_LAYERS):
        method = next((name for name, start in _SIGNATURES.items() if re.match(start, data)), None)
        if method:
            data = _decompressed(data, method)
        elif data.startswith(ZIP_SIGNATURE):
            with reading_as("zip archive or workbook"):
                archive = zipfile.ZipFile(io.BytesIO(data))
            if "[Content_Types].xml" in archive.namelist():  # every xlsx workbook has this member
                return _uncompressed_workbook(archive)
            data = _member_content(archive, _data_member(archive, where))
        else:
            return data
    if data.startswith(ZIP_SIGNATURE):
        raise ValueError("it holds archives within archives. Unpack it first.")
    return data


def choose_part(kind: str, names: Sequence[str], where: dict[str, str]) -> str:
    """Return the only one of a file's sheets or members, or the one that ``where[kind]`` names.

    ``kind`` is "sheet" or "file". A key that names a part is removed from ``where``, so that it is
    not taken for a column later.
    """
    if where.get(kind) in names:
        return where.pop(kind)
    if len(names) > 1:
        raise ValueError(
            f"it has several {kind}s: {listed(names)}. Choose one, as with "
            f"{where_flag(kind, names[0])}, or save that {kind} alone."
        )
    return names[0]


@contextmanager
def reading_as(file_format: str, package: str = "") -> Iterator[None]:
    """Turn a library's failure to read a format into a ValueError that says what to do.

    Decompressors and parsers raise errors of many unrelated classes for a damaged file. ``package``
    is what the user should install after an ImportError.
    """
    try:
        yield
    except ImportError:
        raise ValueError(
            f"it is a {file_format}, which needs the package {package}. Run `pip install "
            f"{package}`, or save the data as CSV."
        ) from None
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"it is not text, and cannot be read as a {file_format}: "
            f"{str(error).rstrip('.')[:200]}. Fetch it again, or save the data as CSV."
        ) from None


def _decompressed(data: bytes, method: Any) -> bytes:
    """Return the content of a stream that pandas opens by this method, if within the limit."""
    with (
        reading_as(f"{method} file", "zstandard" if method == "zstd" else method),
        get_handle(io.BytesIO(data), "rb", compression=method, is_text=False) as opened,
    ):
        content = bytearray()
        # A read may end early, as Zstandard's does after each frame.
        while len(content) <= MAX_BYTES and (piece := opened.handle.read(_PIECE_BYTES)):
            content += piece
        if method == "zstd" and len(content) <= MAX_BYTES:
            _require_whole_zstd_frames(data)
    check_unpacked_size(len(content))
    return bytes(content)


def _require_whole_zstd_frames(data: bytes) -> None:
    """Raise if a Zstandard file was cut short, which its stream reader takes for the end."""
    import zstandard

    while data:
        frame = zstandard.ZstdDecompressor().decompressobj()
        frame.decompress(data)
        if not frame.eof:
            raise EOFError("it ends within a frame")
        data = frame.unused_data


def _data_member(archive: zipfile.ZipFile, where: dict[str, str]) -> str:
    """Return the name of the file to read, passing over folders, hidden files and a README."""
    if "mimetype" in archive.namelist():
        raise ValueError("it is an OpenDocument workbook. Save the sheet as CSV or xlsx.")
    names = [n for n in archive.namelist() if not n.endswith("/") and not _SYSTEM_FILE.search(n)]
    if not names:
        raise ValueError("it is a zip archive with no file.")
    return choose_part("file", [n for n in names if not _DOCUMENTATION.search(n)] or names, where)


def _member_content(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the content of one file of a zip, if within the limit."""
    # For other methods, zipfile puts no bound on the output of a single read.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is a zip archive with a method other than deflate. Unpack it first.")
    with reading_as("zip archive or workbook"), archive.open(name) as member:
        content = member.read(MAX_BYTES + 1)
    check_unpacked_size(len(content))
    return content


def _uncompressed_workbook(archive: zipfile.ZipFile) -> bytes:
    """Return a copy of a workbook with no compression, so that its reader cannot inflate it."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(archive.namelist()):
            content = _member_content(archive, name)
            if b"<!ENTITY" in content:
                raise ValueError("its XML defines entities, which may expand. Save it as CSV.")
            check_unpacked_size(copy.tell() + len(content))
            target.writestr(name, content)
    return copy.getvalue()
