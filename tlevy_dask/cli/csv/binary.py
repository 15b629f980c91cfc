"""Read an xlsx workbook or a Parquet file with pandas, and write its values as text cells.

The cells then take the same path as those of a CSV file. Both formats can describe a huge table in
a few bytes, so each is measured before pandas builds a frame of it. ``reader`` calls this module.

``reading_as(format, package)`` turns a library's error, or its absence, into a ValueError for the
user. The ``check_*`` functions raise one beyond MAX_CELLS cells or MAX_BYTES bytes.
"""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask.cli.csv.archives import choose_part, reading_as
from tlevy_dask.cli.csv.cells import (
    MAX_BYTES,
    MAX_CELLS,
    SAMPLE_SIZE,
    CellGrid,
    cell_kind,
    check_cell_count,
    check_unpacked_size,
    padded_grid,
)

_MIN_DATA_ROWS = 10  # a sheet with fewer rows of numbers is taken for notes; no fit takes fewer
_MAX_SHEET_ROWS = 2**20  # Excel's own limit
_BYTES_PER_VALUE = 8  # what each value of a Parquet file counts for, besides its text


def workbook_cells(data: bytes, where: dict[str, str]) -> CellGrid:
    """Return the cells of the sheet that holds data.

    A sheet holds data if it has _MIN_DATA_ROWS rows with numbers or dates, or else as many as any
    sheet. Among several, the user must choose with --where sheet=NAME, which is ``where["sheet"]``.
    """
    with warnings.catch_warnings():
        # These are about styles and extensions, which do not affect the values.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with reading_as("workbook", "openpyxl"):
            workbook = pd.ExcelFile(io.BytesIO(data), engine="openpyxl")
            n_cells, n_characters = _workbook_size(workbook.book)
        check_cell_count(n_cells)
        check_unpacked_size(n_characters)
        with reading_as("workbook", "openpyxl"), workbook:
            frames = pd.read_excel(
                workbook, sheet_name=None, header=None, dtype=object, na_filter=False
            )
    sheets = {name: _text_rows(frame.to_numpy()) for name, frame in frames.items()}
    counts = {name: _count_data_rows(rows) for name, rows in sheets.items()}
    needed = min(max(counts.values(), default=0), _MIN_DATA_ROWS)
    with_data = [name for name in sheets if counts[name] >= needed]
    if not needed:
        raise ValueError("it has no sheet with numbers or dates.")
    return _as_cells(sheets[choose_part("sheet", with_data, where)])


def parquet_cells(data: bytes) -> CellGrid:
    """Return the cells of a Parquet file, with a stored index first. Nested columns are skipped."""
    with reading_as("Parquet file", "pyarrow"):
        import pyarrow as pa
        import pyarrow.parquet as pq

        schema = pq.read_schema(io.BytesIO(data))
        columns = [field.name for field in schema if not pa.types.is_nested(field.type)]
        size = 0
        for n_bytes in _parquet_sizes(data, columns):
            if (size := size + n_bytes) > MAX_BYTES:
                break
    check_unpacked_size(size)
    with reading_as("Parquet file", "pyarrow"):
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", columns=columns)
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    header_rows = [row for row in _text_rows(header) if any(row)]
    rows = header_rows + _text_rows(frame.astype(object).to_numpy())
    return _as_cells(rows, n_header_rows=len(header_rows))


def _workbook_size(book: Any) -> tuple[int, int]:
    """Return how many cells pandas would make of an openpyxl workbook, and their characters.

    One far cell makes a large rectangle, and one shared string can fill many cells. The count
    stops as soon as either passes its limit.
    """
    n_cells = n_characters = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the declared ones may be false
        width, earlier_cells = 1, n_cells
        for n_rows, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if n_rows > _MAX_SHEET_ROWS:
                raise ValueError("a sheet has more rows than Excel allows")
            width = max(width, len(row))
            n_cells = earlier_cells + n_rows * width
            n_characters += sum(len(value) for value in row if isinstance(value, str))
            if n_cells > MAX_CELLS or n_characters > MAX_BYTES:
                return n_cells, n_characters
    return n_cells, n_characters


def _parquet_sizes(data: bytes, columns: list[str]) -> Iterator[int]:
    """Yield sizes in bytes that add up to that of the table in memory. The caller stops early.

    The footer comes first, since it bounds the pages and the number of values. It does not bound
    the text, because a dictionary or a shared prefix can repeat one long string in every row. So
    text is read as a dictionary and an index. Text with a DELTA encoding, which may share prefixes,
    is read in batches that hold at most 4 * MAX_BYTES.
    """
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    footer = pq.read_metadata(io.BytesIO(data))
    text_columns = []
    for i in range(footer.num_columns):
        column = footer.schema.column(i)
        if column.path not in columns:
            continue
        chunks = [footer.row_group(group).column(i) for group in range(footer.num_row_groups)]
        n_values = max(footer.num_rows, sum(chunk.num_values for chunk in chunks))
        page_bytes = sum(chunk.total_uncompressed_size for chunk in chunks)
        yield max(n_values * max(column.length, _BYTES_PER_VALUE), page_bytes)
        if column.physical_type == "BYTE_ARRAY":
            is_delta = any("DELTA" in name for chunk in chunks for name in chunk.encodings)
            text_columns.append((column.path, page_bytes, is_delta))
    for name, page_bytes, is_delta in text_columns:
        file = pq.ParquetFile(io.BytesIO(data), read_dictionary=None if is_delta else [name])
        # No value is longer than the pages that hold it.
        batch_size = max(4 * MAX_BYTES // max(page_bytes, 1), 1) if is_delta else MAX_CELLS
        for batch in file.iter_batches(batch_size, columns=[name]):
            values = batch.column(0)
            if pa.types.is_dictionary(values.type):
                lengths = pc.binary_length(values.dictionary).take(values.indices)
                yield pc.sum(lengths).as_py() or 0
            else:
                yield values.nbytes


def _text_rows(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [[_as_text(value) for value in row] for row in rows]


def _as_text(value: Any) -> str:
    """Return a typed value as text that the parsers of CSV cells read back as that value.

    A whole float loses its ".0", and a date its time of midnight. A number with exactly three
    decimals gains a 0, so that its point can only be read as the decimal mark.
    """
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and abs(float(value)) < 2**63
    ):
        return str(int(value))  # it may be a count, or a date such as 20240131
    text = str(value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return text.removesuffix(" 00:00:00") if isinstance(value, datetime.date) else text
    # The point of 1.234 could group thousands, and that of 1.2340 cannot.
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text


def _count_data_rows(rows: list[list[str]]) -> int:
    """Return how many of a sheet's last filled rows hold a number or a date."""
    last_rows = [row for row in rows if any(row)][-SAMPLE_SIZE:]
    return sum(any(cell_kind(cell) in ("number", "date") for cell in row) for row in last_rows)


def _as_cells(rows: list[list[str]], n_header_rows: int | None = None) -> CellGrid:
    """Return the grid of the rows that are not empty. A row's line is its position, from 1."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    return CellGrid(
        grid=padded_grid([rows[i] for i in filled]),
        lines=np.array(filled) + 1,
        row_texts=["\t".join(rows[i]) for i in filled],
        n_header_rows=n_header_rows,
    )
