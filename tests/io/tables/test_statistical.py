"""SPSS, Stata, SAS and R files. R itself wrote the two .rds files, one of them with haven."""

import bz2
import gzip
import lzma
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from qdqaem.errors import MissingExtraError
from qdqaem.io.tables import read_table

pyreadstat, rdata = pytest.importorskip("pyreadstat"), pytest.importorskip("rdata")

HERE, NAN = Path(__file__).parent, np.nan
NUMBERS = pd.DataFrame({"X": [12.1, NAN, 0, -3.5], "Y": [7.0, 2, 9, 4]})
SURVEY = pd.DataFrame({"age": [31.0, 998, 40, 999], "q": [1.0, 2, 9, 1], "mark": [1.0, 2, 5, 4]})
LABELS = {"q": {1: "Tea", 2: "Coffee", 9: "Refused"}, "mark": {1: "bad", 5: "good"}}
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "old dta": lambda frame, path: frame.astype("f4").to_stata(path, write_index=False),
    "xpt 5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"d": frame}, compression="xz"),
}


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "file")


@pytest.mark.parametrize("kind", WRITERS)
def test_numbers_come_back(path, refusal, kind):
    WRITERS[kind](NUMBERS, path)
    table = read_table(path)
    assert table.columns == ["X", "Y"]
    assert_array_equal(table.values, NUMBERS)
    if kind != "por":  # A text format, which may end anywhere.
        assert "damaged" in refusal(Path(path).read_bytes()[:60])


def test_a_sas_transport_file_needs_no_extra(path, monkeypatch):
    WRITERS["xpt 5"](NUMBERS, path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert_array_equal(read_table(path).values, NUMBERS)


def test_a_sas_data_set(shared_data):
    table = read_table(shared_data / "awkward" / "sas_table.sas7bdat.gz")
    assert_array_equal(table.values, read_table(shared_data / "awkward/cr_line_ends.csv").values)


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_any_file_may_be_compressed(read, packing):
    assert_array_equal(read(packing.compress(b"x,y\n1.5,2\n3,4\n")).values, [[1.5, 2], [3, 4]])


def test_spss_labels_and_declared_missing_values(path):
    missing = {"age": [{"lo": 990, "hi": 999}], "q": [9]}
    pyreadstat.write_sav(SURVEY, path, variable_value_labels=LABELS, missing_ranges=missing)
    table = read_table(path, mixed=True)
    assert table.levels == [None, ["Coffee", "Tea"], None]
    assert_array_equal(table.values.T, [[31, NAN, 40, NAN], [1, 0, NAN, 1], [1, 2, 5, 4]])
    assert "declares 3 cells in 'age', 'q'" in table.notices[0]
    assert table.source["q"][0] == "Tea"
    assert read_table(path).columns == ["age", "mark"]
    assert_array_equal(read_table(path, columns=["q"]).values[:, 0], [1, 2, NAN, 1])


def test_stata_labels_and_extended_missing_values(path):
    frame = SURVEY.assign(age=[31.0, "a", 40.0, "z"], twice=[1.0, 2, 3, 3])
    labels = LABELS | {"twice": {1: "same", 2: "same", 3: "other"}}
    pyreadstat.write_dta(
        frame, path, variable_value_labels=labels, missing_user_values={"age": ["a", "z"]}
    )
    table = read_table(path, mixed=True, na_values=[9])
    assert table.levels == [None, ["Coffee", "Tea"], None, ["1", "2", "3"]]
    assert_array_equal(table.values.T[:3], [[31, NAN, 40, NAN], [1, 0, NAN, 1], [1, 2, 5, 4]])


def test_the_types_of_r():
    table = read_table(HERE / "types.rds", mixed=True)
    found = dict(zip(table.columns, table.values.T, strict=True))
    assert list(found) == ["x", "n", "f", "o", "ok", "s", "big", "sc", "dt"]
    assert table.levels[2:5] == [["b", "é"], ["1", "2", "3"], ["false", "true"]]
    assert_array_equal(found["n"], [1, NAN, 7, 3])
    assert_array_equal(found["big"], [5, NAN, 7, 2])
    assert "left out 'day', 't' (dates or times)" in table.notices


def test_labels_that_haven_brought_to_r():
    table = read_table(HERE / "labelled.rds", columns=["q", "age"], mixed=True)
    assert table.levels == [["No", "Yes"], None]
    assert_array_equal(table.values.T, [[1, 0, NAN, 1], [31, NAN, 40, NAN]])


def test_one_of_several_r_objects_is_chosen(path, refusal):
    rdata.write_rda(path, {"a": NUMBERS, "b": 2 * NUMBERS.to_numpy(), "note": "text"})
    assert "'a', 'b'; choose one with --sheet" in refusal(Path(path).read_bytes())
    assert_array_equal(read_table(path, sheet="b").values, 2 * NUMBERS)


@pytest.mark.parametrize(
    ("kind", "module", "advice"),
    [("sav", "pyreadstat", "SPSS.*formats.*Export"), ("rds", "rdata", "R file.*write.csv")],
)
def test_without_the_extra_the_format_and_its_export_are_named(
    path, monkeypatch, kind, module, advice
):
    WRITERS[kind](NUMBERS, path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=advice):
        read_table(path)
