import datetime
import decimal
import gzip
import io
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from qdqaem.errors import InputError
from qdqaem.io.tables import limits, read_table

VALUES = np.array([[0.1, 79], [1.234, np.nan], [-3.5, 74]])
TEXT = b"x,y\n0.1,79\n1.234,\n-3.5,74\n"
ROWS = [["x", "y"], [0.1, 79], [1.234, None], [-3.5, 74]]
ARFF = """% A comment
@RELATION test
@attribute 'x value' REAL
@attribute y integer
@attribute class {1,2}
@attribute note string
@attribute day date "yyyy-MM-dd"
@DATA
0.1,79,1,'it\\'s, café',2024-01-05
% another
1.234, ?, 2, b, 2024-01-06
-3.5,74,1,c,2024-01-07
"""


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def parquet_file(table):
    return written(lambda stream: parquet.write_table(table, stream))


FORMATS = {
    "text": lambda: TEXT,
    "xlsx": lambda: workbook(data=ROWS),
    "xls": (Path(__file__).parent / "small.xls").read_bytes,
    "parquet": lambda: written(
        pd.DataFrame(VALUES, columns=["x", "y"], index=[7, 2, 4]).to_parquet
    ),
    "npy": lambda: written(np.save, VALUES.astype(">f8", order="F")),
    "records": lambda: written(np.save, np.rec.fromarrays([*VALUES.T, list("abc")], names="x,y,z")),
    "npz": lambda: written(np.savez_compressed, data=VALUES),
    "arff": ARFF.encode,
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_from_a_file_and_gzipped_from_standard_input(read, monkeypatch, name):
    content = FORMATS[name]()
    assert_array_equal(read(content).values, VALUES)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(content))))
    assert_array_equal(read_table("-").values, VALUES)


@pytest.mark.parametrize("name", ["xlsx", "xls", "parquet", "npy", "npz"])
def test_a_file_cut_short_is_refused(refusal, name):
    content = FORMATS[name]()
    assert "save it again" in refusal(content[: len(content) // 3])


def test_damaged_gzip_other_archives_and_absent_files(refusal, tmp_path):
    assert "damaged" in refusal(gzip.compress(TEXT)[:-9])
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", TEXT)
    assert "unpack" in refusal(stream.getvalue())
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot read"):
            read_table(path)


def test_nothing_is_unpickled(refusal):
    assert "pickle" in refusal(pickle.dumps(VALUES))
    assert "pickle" in refusal(written(np.save, VALUES.astype(object)))


def test_numpy_shapes_and_types(read, refusal):
    table = read(written(np.save, np.array([3, 1, 2], dtype=np.uint8)))
    assert (table.values.tolist(), table.named) == ([[3], [1], [2]], False)
    assert "(2, 2, 2)" in refusal(written(np.save, np.ones((2, 2, 2))))
    assert "complex" in refusal(written(np.save, np.ones(3, complex)))
    assert "no rows" in refusal(written(np.save, np.ones((0, 2))))
    assert "row 2, column 'column1'" in refusal(written(np.save, [1, np.inf]))
    two = written(np.savez, a=np.ones(3), b=VALUES)
    assert "--sheet" in refusal(two)
    assert_array_equal(read(two, sheet="b").values, VALUES)


def test_parquet_types(read):
    columns = {
        "price": [decimal.Decimal("0.10"), None],
        "written": ["1.5", "2.5"],
        "group": pa.array(["1", "2"]).dictionary_encode(),
        "ok": [True, False],
        "day": [datetime.date(2024, 1, 5)] * 2,
        "list": [[1], [2]],
        "nothing": [None, None],
    }
    content = parquet_file(pa.table(columns))
    table = read(content)
    assert_array_equal(table.values, [[0.1, 1.5], [np.nan, 2.5]])
    assert list(table.source) == list(columns)
    assert read(content, categorical=True).levels == [["1", "2"], ["false", "true"]]


def test_a_sheet_as_people_lay_it_out(read):
    day = datetime.datetime(2024, 1, 5)
    rows = [[], [None, "Survey"], [], [None, "x", "y", "day"], [None, 0.1, "79", day], []]
    rows += [[None, 1.234, "NA", day], [None, -3.5, 74, day], [], [None, "Source: the survey"]]
    content = workbook(notes=[["Read me"]], data=rows, other=[["z"], [5], [3]])
    table = read(content)
    assert table.columns == ["x", "y"]
    assert_array_equal(table.values, VALUES)
    assert "read sheet 'data'" in table.notices[0]
    assert read(content, sheet="other").columns == read(content, sheet=3).columns == ["z"]


def test_bad_cells_of_a_sheet(read, refusal):
    assert "row 5 of the sheet, column 'y'" in refusal(workbook(data=[*ROWS, [2, "oops"], [1, 2]]))
    table = read(workbook(data=[*ROWS, [2, "#DIV/0!"], [1, "=A2"]]))
    assert "2 cells with an error or a formula" in table.notices[0]


def test_the_decimal_flag_leaves_a_sheets_true_numbers_alone(read):
    table = read(workbook(data=[["x", "y"], [1.234, 1.234], ["2,5", 2.5]]), decimal=",")
    assert_array_equal(table.values, [[1.234, 1.234], [2.5, 2.5]])


def test_arff_names_classes_and_errors(read, refusal):
    table = read(ARFF)
    assert table.columns == ["x value", "y"]
    assert table.source["note"][0] == "it's, café"
    assert "line 12, column 'y'" in refusal(ARFF.replace("-3.5,74", "-3.5,oops"))
    assert "sparse" in refusal(ARFF + "{0 1}\n")
    assert "@data" in refusal(ARFF.partition("@DATA")[0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"1.5\n" * 10_000,
        lambda: gzip.compress(b"1.5\n" * 10_000),
        lambda: workbook(data=[[1.5]] * 1000),
        lambda: workbook(data=[[1.5], *[[]] * 200, {"ZZ": 1}]),
        lambda: written(np.savez_compressed, np.zeros(10_000)),
        lambda: parquet_file(pa.table({"x": np.zeros(100_000)})),
        lambda: parquet_file(pa.table({"x": np.zeros(500), "note": ["long " * 400] * 500})),
    ],
)
def test_size_is_judged_unpacked(refusal, monkeypatch, make):
    monkeypatch.setattr(limits, "max_bytes", lambda: 30_000)
    assert "--out-of-core" in refusal(make())


def test_too_many_columns(refusal):
    assert "10,001 columns" in refusal((",".join(["1.5"] * 10_001) + "\n") * 2)
    assert "1,000,000 columns" in refusal(",".join(["1.5"] * 1_000_000))
    assert "10,001 columns" in refusal(written(np.save, np.ones((2, 10_001))))
