"""Read a file of any supported format into a grid of text cells.

This is the one way in, for the files of ``tlevy fit`` and for a run file's file of times.
"""

from dataclasses import replace
from pathlib import Path

from tlevy_dask.cli.csv.archives import ZIP_SIGNATURE, unpack
from tlevy_dask.cli.csv.binary import parquet_cells, workbook_cells
from tlevy_dask.cli.csv.cells import MAX_BYTES, CellGrid
from tlevy_dask.cli.csv.delimited import split_text
from tlevy_dask.cli.encoding import CODE_PAGE, decode, read_bytes

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURE = b"PAR1"  # at both ends of the file
_OTHER_CODE_PAGES = {
    "gbk": "Chinese",
    "big5": "Traditional Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
    "cp1251": "Cyrillic",
    "cp1250": "Central European",
}


def read_cells(path: Path, encoding: str | None, where: dict[str, str]) -> CellGrid:
    """Return the cells of a text file, a workbook or a Parquet file, compressed or not.

    ``where`` holds the user's --where KEY=VALUE pairs. Its keys "file" and "sheet" are removed if
    they choose a member of an archive or a sheet of a workbook.
    """
    data = unpack(read_bytes(path, MAX_BYTES), where)
    if data.startswith(ZIP_SIGNATURE):
        return workbook_cells(data, where)
    # Text may begin with PAR1 too. A zero byte shows a Parquet file whose end is missing.
    if data.startswith(_PARQUET_SIGNATURE) and (data.endswith(_PARQUET_SIGNATURE) or 0 in data):
        return parquet_cells(data)
    if data.startswith(_XLS_SIGNATURE):
        raise ValueError("it is an old or encrypted workbook. Save the sheet as CSV or xlsx.")
    text = decode(data, encoding)
    cells = split_text(text.content)
    return replace(cells, encoding_advice=_encoding_advice(data)) if text.guessed else cells


def _encoding_advice(data: bytes) -> str:
    """Return advice for a file that is not UTF-8, with the code pages in which it is valid."""
    offers = []
    for encoding, script in _OTHER_CODE_PAGES.items():
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        offers.append(f"--encoding {encoding} for {script}")
    return (
        f"The file is not UTF-8, so it was read as {CODE_PAGE}. If its text is garbled, give "
        f"{', or '.join(offers) or '--encoding NAME'}."
    )
