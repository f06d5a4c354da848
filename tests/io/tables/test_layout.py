import numpy as np
import pytest
from numpy.testing import assert_array_equal

VALUES = [[3.6, 79], [1.8, 54], [3.3, 74]]
ROWS = "3.6,79\n1.8,54\n3.3,74\n"


@pytest.mark.parametrize(
    ("top", "noticed"),
    [
        ("Old Faithful\n\nx,y\n", "Old Faithful"),
        ("Old Faithful,\n,\nx,y\n", "Old Faithful"),
        ("Old Faithful, Yellowstone\nx,y\n", "Yellowstone"),
        ("Exported:,2024-01-05\nRows:,3\n\nx,y\n", "2 lines"),
        ("2024\nx,y\n", "2024"),
        ("geyser,\nx,y\n", "geyser"),
        ("x,y\nmin,min\n", "units"),
        ("x,y\n[min],(minutes)\n", "units"),
    ],
)
def test_lines_around_the_header_are_skipped_with_a_notice(read, top, noticed):
    table = read(top + ROWS)
    assert table.columns == ["x", "y"]
    assert_array_equal(table.values, VALUES)
    assert noticed in table.notices[0]


@pytest.mark.parametrize("top", ["", "Old Faithful\n", "Old Faithful,\n"])
def test_without_a_header_names_are_made_up(read, top):
    table = read(top + ROWS)
    assert (table.named, table.columns) == (False, ["column1", "column2"])
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("top", ["", "x,y\n"])
def test_missing_cells_in_the_first_row_do_not_hide_it(read, top):
    assert_array_equal(
        read(f"{top}NA,NA\n2.5,\n{ROWS}").values, [[np.nan] * 2, [2.5, np.nan], *VALUES]
    )


@pytest.mark.parametrize(
    "text",
    [
        '"","x","y"\n"1",3.6,79\n"2",1.8,54\n"3",3.3,74\n',
        '"x" "y"\n"1" 3.6 79\n"2" 1.8 54\n"3" 3.3 74\n',
        "x\ty\n17\t3.6\t79\n4\t1.8\t54\n9\t3.3\t74\n",
        '"x" "y"\n"Mazda RX4" 3.6 79\n"Fiat 128" 1.8 54\n"Valiant" 3.3 74\n',
        '"x";"y"\n"1";3,6;79\n"2";1,8;54\n"3";3,3;74\n',
        "# x y\n3.6 79\n1.8 54\n3.3 74\n",
        "# x,y\n" + ROWS,
        "Old Faithful\nx y\n3.6 79\n1.8 54\n3.3 74\n",
    ],
)
def test_headers_as_r_and_numpy_write_them(read, text):
    table = read(text)
    assert table.columns == ["x", "y"]
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("text", ["0,1\n1.5,2.5\n3.5,4.5\n", ",0,1\n0,1.5,2.5\n1,3.5,4.5\n"])
def test_the_numbered_header_of_pandas_is_not_data(read, text):
    table = read(text)
    assert table.columns == ["0", "1"]
    assert_array_equal(table.values, [[1.5, 2.5], [3.5, 4.5]])


def test_counts_that_start_with_0_and_1_are_data(read):
    assert_array_equal(read("0 1\n1 1\n0 0\n").values, [[0, 1], [1, 1], [0, 0]])


@pytest.mark.parametrize("top", ["2019,2020\n", "1.5,oops\n"])
def test_a_doubtful_first_row_needs_a_flag(read, refusal, top):
    assert "--header or --no-header" in refusal(top + ROWS)
    assert_array_equal(read(top + ROWS, header=True).values, VALUES)


def test_rising_whole_numbers_above_fractions_may_be_names(refusal):
    assert "--header or --no-header" in refusal("400,410,425\n0.5,0.6,0.7\n0.4,0.3,0.2\n")


def test_unquoted_decimal_commas_are_not_row_names(refusal):
    assert "2 names" in refusal("x,y\n3,6,79\n1,8,54\n4,3,74\n2,2,62\n")


def test_flags_overrule_the_guesses(read):
    assert len(read("2019,2020\n" + ROWS, header=False).values) == 4
    table = read("1,2\n3,4\n\nx,y\n" + ROWS, skip_rows=3)
    assert (table.columns, table.notices) == (["x", "y"], [])


@pytest.mark.parametrize("text", ["x,y\noops,79\n" + ROWS, "x,y\n<0.5,<2\n" + ROWS])
def test_stray_words_below_the_header_are_not_taken_for_it(refusal, text):
    assert "line 2, column 'x'" in refusal(text)


def test_names_are_made_distinct(read):
    assert read("x,x,x_2,\n1.5,2,3,4\n2.5,1,1,1\n").columns == ["x", "x_2_2", "x_2", "column4"]
