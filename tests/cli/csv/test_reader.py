"""Compressed files, workbooks and Parquet files are read, and none can exhaust the memory."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.csv.samples import CLEAN, DAYS, PRICES, assert_returns
from tests.cli.programs import call

TEXT = "\n".join(CLEAN).encode()
FRAME = pd.DataFrame({"Close": PRICES}, DAYS.rename("Date"))[::-1]
MIB = 2**20


def zipped(members):
    """A zip of members, each of which is a list of pieces."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, pieces in members.items():
            with archive.open(name, "w") as member:
                member.writelines(pieces)
    return file.getvalue()


def tarred(data):
    file, member = io.BytesIO(), tarfile.TarInfo("a.csv")
    member.size = len(data)
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return file.getvalue()


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


FORMATS = {
    "gz": lambda: gzip.compress(TEXT),
    "bz2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "tar.gz": lambda: tarred(TEXT),
    "zip": lambda: zipped({"a.csv": [TEXT], "__MACOSX/._a.csv": [b"\0"], "README.txt": [b"Hi"]}),
    "xlsx": lambda: workbook(Notes=pd.DataFrame({"About": ["Prices"]}), Daily=FRAME),
    "xlsx in a zip": lambda: zipped({"a.xlsx": [workbook(Daily=FRAME)]}),
    "Parquet": FRAME.to_parquet,
    "Parquet with no index": lambda: FRAME.reset_index().assign(Name="A").to_parquet(index=False),
    "Parquet of two levels": lambda: pd.concat({"A": FRAME}, axis=1).swaplevel(axis=1).to_parquet(),
    "Parquet with lists": lambda: FRAME.assign(Tags=[[1, 2]] * len(FRAME)).to_parquet(),
    "Parquet with zones": lambda: FRAME.tz_localize("Asia/Tokyo").to_parquet(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_known_by_its_content(read, name):
    found = read(FORMATS[name]())
    assert_returns(found)
    assert (found.column, found.time_column, found.warnings) == ("Close", "Date", [])


@pytest.mark.parametrize("name", ["gz", "bz2", "xz", "zip", "xlsx", "Parquet"])
def test_a_file_that_was_cut_short_is_refused(read, name):
    with pytest.raises(ValueError, match="cannot be read as"):
        read(FORMATS[name]()[:-40])


def test_a_zstandard_file_is_read_only_if_it_is_whole(read):
    compress = pytest.importorskip("zstandard").compress
    data = compress(TEXT[:400]) + compress(TEXT[400:])
    assert_returns(read(data))
    with pytest.raises(ValueError, match="ends within a frame"):
        read(data[:-40])


def test_typed_numbers_leave_no_doubt_about_their_mark(read):
    frame = pd.DataFrame({"x": [998, 1.002, 1.125]}, DAYS[:3])
    for data in (workbook(A=frame), frame.to_parquet()):
        assert read(data, transform="none").increments.tolist() == [998, 1.002, 1.125]


def test_one_of_several_sheets_or_files_is_chosen_with_where(read):
    for kind, data in (
        ("sheet", workbook(A=2 * FRAME, B=FRAME)),
        ("file", zipped({"A": [b"1\n2"], "B": [TEXT]})),
    ):
        with pytest.raises(ValueError, match=f"'A', 'B'.* --where {kind}=A"):
            read(data)
        assert_returns(read(data, where={kind: "B"}))


@pytest.mark.parametrize(
    ("package", "make"),
    [
        ("openpyxl", FORMATS["xlsx"]),
        ("pyarrow", FORMATS["Parquet"]),
        ("zstandard", lambda: b"\x28\xb5\x2f\xfd\0"),
    ],
)
def test_a_missing_package_is_named(read, monkeypatch, package, make):
    data = make()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ValueError, match=f"pip install {package}"):
        read(data)


def workbook_with(sheet_pieces, shared_string=b""):
    """A workbook whose sheet has these rows of XML."""
    file = io.BytesIO()
    openpyxl.Workbook().save(file)
    with zipfile.ZipFile(file) as archive:
        members = {name: [archive.read(name)] for name in archive.namelist()}
    space = b' xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    head, tail = b"<worksheet" + space + b"<sheetData>", b"</sheetData></worksheet>"
    members["xl/worksheets/sheet1.xml"] = [head, *sheet_pieces, tail]
    members["xl/sharedStrings.xml"] = [b"<sst" + space, b"<si><t>%s</t></si></sst>" % shared_string]
    strings = (
        b'<Override PartName="/xl/sharedStrings.xml" ContentType="application/vnd.'
        b'openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"/></Types>'
    )
    members["[Content_Types].xml"] = [
        members["[Content_Types].xml"][0].replace(b"</Types>", strings)
    ]
    return zipped(members)


def bombs():
    """Small files that each stand for more memory than the reader is given."""
    block = b"1\n" * (MIB // 2)
    repeated = pa.DictionaryArray.from_arrays(np.zeros(2000, "i4"), ["x" * MIB])
    far_cell = b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row>'
    prefixed = pa.chunked_array([pa.array(["x" * MIB] * 8)] * 50)
    return {
        "gz": gzip.compress(block) * 2000,
        "bz2": bz2.compress(bytes(MIB)) * 2000,
        "xz": lzma.compress(block, preset=0) * 2000,
        "zip": zipped({"a.csv": [block] * 400}),
        "ragged.gz": gzip.compress(b"1;2\n" * 20_000 + b"1;" * 20_000),
        "xlsx": workbook_with([b" " * MIB] * 400),
        "sparse.xlsx": workbook_with([far_cell]),
        "shared.xlsx": workbook_with([b'<row><c t="s"><v>0</v></c></row>'] * 2000, b"x" * MIB),
        "rows.parquet": parquet(pa.table({"x": pa.chunked_array([np.zeros(MIB)] * 50)})),
        "dictionary.parquet": parquet(pa.table({"x": repeated}), store_schema=False),
        "prefix.parquet": parquet(
            pa.table({"x": prefixed}), use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
    }


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import openpyxl, psutil, pyarrow.compute, pyarrow.parquet
from tlevy_dask.cli.csv.series import ReadOptions, read_series

good, *bombs = map(Path, sys.argv[1:])
read_series(good, ReadOptions())  # starts Arrow's threads, whose stacks count as memory
cap = psutil.Process().memory_info().data + 350 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
for path in bombs:
    try:
        read_series(path, ReadOptions())
    except ValueError as error:
        print(error)
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) // 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_DATA")
def test_a_bomb_is_refused_under_a_cap_on_memory(tmp_path):
    files = {"good": FRAME.to_parquet()} | bombs()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    output = call(sys.executable, "-c", UNDER_A_CAP, *files, cwd=tmp_path).stdout
    *messages, growth_in_mib = output.splitlines()
    assert [message.split(":")[0] for message in messages] == list(files)[1:]
    for message in messages:
        assert "unpacked, it is larger than the limit" in message or "10,000,000 cells" in message
    assert int(growth_in_mib) < 350
