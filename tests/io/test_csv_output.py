import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem.errors import InputError
from qdqaem.io import csv_output
from qdqaem.io.csv_output import write_csv
from qdqaem.io.tables import read_table


def rows_of(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1", "-inf"])
def test_formulas_become_text_in_cells_and_headers(text, dtype):
    frame = pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "n": [1, 2]})
    assert rows_of(frame) == [["'" + text, "n"], ["'" + text, "1"], ["", "2"]]


def test_numbers_and_plain_text_are_untouched():
    written = ["-1.5", "-1,5", "+2e-3", "-", "a=b", 'é, "q"']
    frame = pd.DataFrame({"text": written, "x": -1 / 3, "mixed": [-1, "a", -2.5, None, True, "b"]})
    text, numbers, mixed = zip(*rows_of(frame)[1:], strict=True)
    assert list(text) == written
    assert set(map(float, numbers)) == {-1 / 3}
    assert mixed == ("-1", "a", "-2.5", "", "True", "b")


@given(st.lists(st.floats(), min_size=1, max_size=9))
def test_floats_read_back_exactly_and_as_floats(values):
    cells = [row[0] for row in rows_of(pd.DataFrame({"x": values}))[1:]]
    np.testing.assert_array_equal([float(cell or "nan") for cell in cells], values)
    assert not any(cell.lstrip("-").isdecimal() for cell in cells)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_other_types_are_written_as_pandas_writes_them(backend, monkeypatch):
    monkeypatch.setattr(csv_output, "_BATCH_CELLS", 1)
    times = pd.to_datetime(["2024-01-05 10:30:00", None, "2024-02-01 00:00:01"])
    columns = {"n": [2**62, None, -1], "ok": [True, None, False], "time": times}
    columns |= {"text": ['a "b"', None, "c,\nd"], "day": times.date, "list": [[1], None, []]}
    frame = pd.concat([pd.DataFrame(columns).convert_dtypes(dtype_backend=backend)] * 700)
    assert rows_of(frame) == list(csv.reader(io.StringIO(frame.to_csv(index=False))))


def test_repeated_names_and_an_index_do_no_harm():
    frame = pd.DataFrame([["=a", "b"], ["c", "d"]], columns=["x", "x"], index=[4, 4])
    assert rows_of(frame) == [["x", "x"], ["'=a", "b"], ["c", "d"]]


@given(st.lists(st.text(alphabet='=@a1,"\r\n\t ', max_size=6), min_size=1, max_size=5))
def test_no_text_breaks_out_of_its_cell(texts):
    rows = rows_of(pd.DataFrame({"text": texts, "n": 1}))
    assert [row[1] for row in rows[1:]] == ["1"] * len(texts)
    assert not any(row[0].lstrip().startswith(("=", "@")) for row in rows)


def test_a_table_that_was_read_can_be_written_and_read_again(tmp_path):
    (tmp_path / "in.csv").write_text("name;x\n=é;-1,5\nb;NA\nc;2\n", encoding="utf-8")
    write_csv(read_table(tmp_path / "in.csv").source, tmp_path / "out.csv")
    again = read_table(tmp_path / "out.csv")
    np.testing.assert_array_equal(again.values[:, 0], [-1.5, np.nan, 2])
    assert again.source["name"][0] == "'=é"
    assert len(list(tmp_path.iterdir())) == 2


def test_an_unwritable_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / "absent" / "out.csv")


@given(st.lists(st.tuples(st.floats(), st.floats(), st.floats(width=32)), min_size=1, max_size=5))
def test_neighbouring_float_columns_keep_their_own_cells_and_precision(rows):
    frame = pd.DataFrame(rows, columns=["a", "b", "c"]).astype({"c": "float32"})
    frame["name"], frame["d"] = "x", frame["a"].astype("Float64")
    for (a, b, c, name, d), row in zip(rows_of(frame)[1:], rows, strict=True):
        found = float(a or "nan"), float(b or "nan"), np.float32(c or "nan")
        np.testing.assert_array_equal(found, row)
        assert (name, d) == ("x", a)
        assert len(c.split("e")[0].strip("-0.")) <= 10
