"""Habits of published tables: the files in awkward/, and other forms of each."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qdqaem.errors import FitWarning
from qdqaem.io.tables import pieces, read_table

pytestmark = pytest.mark.filterwarnings("error::qdqaem.errors.FitWarning")

AWKWARD = Path(__file__).parent / "awkward"
XY = np.loadtxt(AWKWARD / "size_line.txt", skiprows=1)
RNG = np.random.default_rng(0)
CODES = RNG.choice(9000, 24, replace=False) + 100


def rows(delimiter, first=None):
    columns = XY.T if first is None else [first, *XY.T]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("name", "columns", "noticed"),
    [
        ("id_number.csv", ["x", "y"], "left out 'IDNumber'"),
        ("id_repeated.csv", ["x", "y"], "left out 'patient_id'"),
        ("comment_as_names.dat", ["column1", "column2", "column3"], "made by sim"),
        ("tabs_and_spaces.txt", ["column1", "column2", "column3"], "spaces in place of tabs"),
        ("prose_above_tabs.dat", ["x", "y"], "skipped 9 lines"),
        ("note_below_header.csv", ["x", "y"], "last column is the outcome"),
        ("percent_comments.lrn", ["C1", "C2"], "% 24"),
        ("size_line.txt", ["column1", "column2"], "24 2"),
    ],
)
def test_awkward_files(name, columns, noticed):
    table = read_table(AWKWARD / name)
    assert table.columns == columns
    assert_array_equal(table.values[:, :2], XY)
    assert any(noticed in notice for notice in table.notices)


def test_cells_that_are_only_formatted_take_no_memory():
    assert read_table(AWKWARD / "formatted_blank_cells.xlsx").values.shape == (20, 2)


@pytest.mark.parametrize(
    "text",
    [
        "2 24\n" + rows(" "),
        "24\n" + rows("\t"),
        "24 2\n" + rows(","),
        "24\n2\n" + rows(" "),
        "24,1,setosa,virginica\n" + rows(","),
        "Two clusters in the plane\n24 2\nx y\n" + rows(" "),
        "x y\nboth were measured twice\n" + rows(" "),
        "x,y\nsee the notes,\n" + rows(","),
        "x     y\n----- -----\n" + rows(" "),
        "% x y\n" + rows(" ").replace("\n", "\n% a pause\n", 1),
        "A line of prose, with a comma\n" * 60 + "x\ty\n" + rows("\t"),
        "# a remark\n" * 500 + rows(","),
        rows("\t").replace("\t", "   ", 15),
        rows("\t").replace("\t", "\t\t", 5),
        "24 2 3\n" + rows(" "),
        "x,y\nmg/dl,mmHg\n" + rows(","),
        "x,y\n" + rows(",").replace("\n", "\n% a pause, a long one\n", 1),
        "// simulated\n" + rows(" ") + "! done\n",
        rows(" ") + "\nSource: a survey of 2020\n",
    ],
)
def test_other_lines_around_a_table_are_skipped_with_a_notice(read, text):
    table = read(text)
    assert_array_equal(table.values, XY)
    assert table.notices


@pytest.mark.parametrize(
    "top", ["# simulated stars\n# Teff log g\n", "# Teff log g\n", "# Created 2020-01-05\n"]
)
def test_only_the_last_comment_can_name_the_columns(read, top):
    assert not read(top + rows(" ")).named
    assert read(top + "# x y\n# ------\n" + rows(" ")).columns == ["x", "y"]


def test_a_first_row_that_is_not_the_size_is_data(read):
    assert len(read("23 2\n" + rows(" ")).values) == 25
    assert len(read("24 2\n" + rows(" "), skip_rows=0).values) == 25


def test_a_size_line_is_known_from_the_head_of_a_large_file(saved, monkeypatch):
    monkeypatch.setattr(pieces, "_HEAD_BYTES", 150)
    assert pieces.plan_text(saved("24 2\n" + rows(" "))).start == 5


def test_a_first_row_of_one_repeated_word_is_no_note(refusal):
    assert "'ND' is not a number" in refusal("x,y\nND,ND\n" + rows(","))


def test_a_row_cut_short_is_no_note(refusal):
    assert "line 2 has 2 cells" in refusal("name,x,y\na,1.5\n" + rows(",", "b" * 24))
    assert "line 26 has 2 cells" in refusal("name,x,y\n" + rows(",", "b" * 24) + "c,d")


@pytest.mark.parametrize(
    "name",
    [
        *("ID", "PatientID", "patientid", "Subject No.", "Sample code number", "id_cliente"),
        *("USUBJID", "CustomerNumber", "Kundennummer", "ID #", "uid", "record.id", "Identifier"),
        *("patient_nbr", "I.D.", "IDs", "Identifiant"),
    ],
)
@pytest.mark.parametrize("codes", [CODES, CODES[:12].repeat(2), ["", *CODES[1:]]])
def test_identifiers_are_left_out(read, name, codes):
    table = read(f"{name},x,y\n" + rows(",", codes))
    assert table.columns == ["x", "y"]
    assert f"left out {name!r}" in table.notices[0]


@pytest.mark.parametrize(
    ("name", "values", "doubt"),
    [
        ("patient", CODES, "identifiers"),
        ("zip code", CODES + 10_000, "identifiers"),
        ("ref", CODES + 47_000_000, "identifiers"),
        ("ref", [f"{code:06}" for code in CODES], "identifiers"),
        ("site_id", [3, 8] * 12, "identifiers"),
        ("Class label", [2, 4] * 12, "class labels"),
        ("cultivar", [1, 2, 3] * 8, "class labels"),
    ],
)
def test_a_doubtful_column_is_used_with_a_warning(read, name, values, doubt):
    text = f"{name},x,y\n" + rows(",", values)
    with pytest.warns(FitWarning, match=f"'{name}' is used, but it may hold {doubt}.*--exclude"):
        assert read(text).columns == [name, "x", "y"]
    assert read(text, exclude=name).columns == ["x", "y"]
    assert read(text, columns=[1, 2]).columns == [name, "x"]


@pytest.mark.parametrize(
    ("name", "column"), [("id_no_header.data", "column1"), ("class_column.csv", "class")]
)
def test_the_warning_names_the_flag_that_works(name, column):
    with pytest.warns(FitWarning, match=f"--exclude {column} "):
        read_table(AWKWARD / name)
    assert_array_equal(read_table(AWKWARD / name, exclude=[column]).values, XY)


@pytest.mark.parametrize(
    "name", ["lipid", "paid", "identified", "ID (mm)", "ID50", "income", "width", "id_count"]
)
def test_measurements_with_similar_names_are_used_in_silence(read, name):
    assert read(f"{name},x,y\n" + rows(",", CODES)).columns == [name, "x", "y"]


def test_subjects_with_a_letter_among_their_numbers_are_left_out(read):
    assert read("subject,x,y\n" + rows(",", [*CODES[1:], "207a"])).columns == ["x", "y"]


def test_exclusions_are_checked(refusal):
    text = "x,y\n" + rows(",")
    assert "no column 'z'" in refusal(text, exclude=["z"])
    assert "--exclude leaves no column" in refusal(text, exclude=["x", 2])
