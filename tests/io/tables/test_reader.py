import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from qdqaem.errors import InputError
from qdqaem.io.tables import read_table

reusing_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize(
    ("name", "shape", "first", "left_out"),
    [
        ("faithful.csv", (272, 2), [3.6, 79], "row numbers"),
        ("banknote.txt", (200, 6), [214.8, 131, 131.1, 9, 9.7, 141], "Status"),
        ("iris.arff", (150, 4), [4.8, 3.4, 1.9, 0.2], "class"),
        ("penguins.csv", (344, 5), [39.1, 18.7, 181, 3750, 2007], "island"),
        ("penguins_raw.csv", (344, 6), [39.1, 18.7, 181, 3750, np.nan, np.nan], "Sample Number"),
    ],
)
def test_published_files_read_as_they_are(shared_data, name, shape, first, left_out):
    table = read_table(shared_data / "as-published" / name)
    assert table.values.shape == shape
    assert_array_equal(table.values[0], first)
    assert any(left_out in notice for notice in table.notices)


def test_clean_files_match_numpy_and_need_no_notice(shared_data):
    for path in (shared_data / "benchmarks").glob("*.csv"):
        table = read_table(path)
        assert_array_equal(table.values, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2))
        assert table.notices == []


def test_rows_without_measurements_stay_and_are_counted(read):
    table = read("name,x,y\na,1.5,2\nb,NA,\n\nc,n/a,7\nd,2.5,3\n")
    assert_array_equal(table.values, [[1.5, 2], [np.nan, np.nan], [np.nan, 7], [2.5, 3]])
    assert "3 missing cells (written '', 'NA', 'n/a') in 'x', 'y'" in table.notices
    assert "kept 1 row without any value in the columns used" in table.notices


def test_source_has_every_column_as_written(read):
    table = read("code;x\n007a;1,50\nNA;2,25\nb;3\n")
    assert table.source.to_dict("list") == {"code": ["007a", "NA", "b"], "x": ["1,50", "2,25", "3"]}


def test_a_row_of_totals_is_not_data(read):
    table = read("site,x\na,1.5\nb,2.5\nc,3\nTotal,7\n")
    assert_array_equal(table.values[:, 0], [1.5, 2.5, 3])
    assert "'Total'" in table.notices[0]
    assert len(read("kind,x\ntotal,1.5\nfree,2.5\nfree,3\ntotal,7\n").values) == 4


@reusing_the_file
@given(
    rows=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(
                st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width
            ),
            min_size=1,
            max_size=6,
        )
    ),
    style=st.sampled_from(
        [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (",", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Measurements of the spring survey, café\n\n"]),
)
def test_floats_come_back_exactly_however_saved(read, rows, style, encoding, line_end, title):
    delimiter, decimal = style
    names = ["größe", "b", "c", "d"][: len(rows[0])]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows([names, *([f"{x:.17e}".replace(".", decimal) for x in row] for row in rows)])
    table = read((title + text.getvalue()).encode(encoding))
    assert table.columns == names
    assert_array_equal(table.values, rows)


@settings(reusing_the_file, max_examples=300)
@given(
    st.lists(st.sampled_from([*',;\t \n\n\n"#.-%xé\0', "1", "23", "4.5", "NA", "yes"]), max_size=30)
)
def test_any_text_is_read_or_refused_in_one_line(read, tokens):
    try:
        table = read("".join(tokens))
    except InputError as error:
        lines = [str(error)]
    else:
        assert table.values.shape == (len(table.source), len(table.columns))
        assert not np.isinf(table.values).any()
        lines = table.notices
    assert not any("\n" in line for line in lines)
