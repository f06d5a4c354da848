import numpy as np
import pytest
from numpy.testing import assert_array_equal


def tabbed(*cells):
    return "x\tz\n" + "".join(f"{cell}\ta\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1.234,5", "2.000", "7"], [1234.5, 2000, 7]),
        (["1,234,567", "2,000"], [1234567, 2000]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1 234,5", "2\xa0000", "3\u202f000"], [1234.5, 2000, 3000]),
        (["1'234.5", "2’000"], [1234.5, 2000]),
        (["12,34,567.5", "1,000"], [1234567.5, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.250", "2.375"], [1.25, 2.375]),
        (["−1.5", "+2", ".5", "1.5D+02", "1E3", " 4 "], [-1.5, 2, 0.5, 150, 1000, 4]),
        (["-$1,200.50", "$3.00"], [-1200.5, 3]),
        (["12,5 %", "3 %"], [12.5, 3]),
        (
            ["0.1", "2.2250738585072011e-308", "9007199254740993"],
            [0.1, 2.2250738585072011e-308, 2**53],
        ),
        (["1.5", "NA", "#N/A", "?", "-", "null", "."], [1.5, *[np.nan] * 6]),
    ],
)
def test_notations(read, cells, values):
    assert_array_equal(read(tabbed(*cells)).values[:, 0], values)


def test_other_columns_settle_a_doubtful_one_with_a_notice(read):
    table = read("x;y\n1.250;3,5\n2.375;4,5\n")
    assert_array_equal(table.values, [[1250, 3.5], [2375, 4.5]])
    assert any("'x': read with thousands separators" in notice for notice in table.notices)
    assert_array_equal(read('x,y\n"1,250",3.5\n980,4.5\n').values, [[1250, 3.5], [980, 4.5]])


@pytest.mark.parametrize(
    ("text", "mark"), [(tabbed("1,250", "980"), ","), ("x;y\n1.250;3\n980;4\n", ".")]
)
def test_doubtful_numbers_need_a_flag(read, refusal, text, mark):
    message = refusal(text)
    assert "line 2, column 'x'" in message
    assert f"--decimal {mark} for the first or --thousands {mark}" in message
    assert_array_equal(read(text, decimal=mark).values[:, 0], [1.25, 980])
    assert_array_equal(read(text, thousands=mark).values[:, 0], [1250, 980])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("oops", "--na-values"),
        ("#DIV/0!", "not a number"),
        ("1_000", "not a number"),
        ("0x10", "not a number"),
        ("5%", "not a number"),
        ("inf", "not finite"),
        ("-Infinity", "not finite"),
        ("1e999", "not finite"),
        ("2,5", "--decimal ,"),
        ("3,333", "could be 3.333 or 3333"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(refusal, cell, message):
    refused = refusal(tabbed(3.6, 1.8, cell, 2.2, 4.5))
    assert refused.startswith(f"line 4, column 'x': {cell!r}")
    assert message in refused


@pytest.mark.parametrize(
    "cells", [["1.5", "<LOD", "<LOD", "<LOD", "2.5"], ["1.5", "(2.5)", "(3.5)", "4.5-"]]
)
def test_a_measurement_that_is_mostly_spoilt_is_not_passed_off_as_text(refusal, cells):
    text = "y,x\n" + "".join(f"0.5,{cell}\n" for cell in cells)
    assert "line 3, column 'x'" in refusal(text)


@pytest.mark.parametrize("cell", ["oops", "1.250", "2.5", "inf", "1,2,3"])
def test_a_bad_cell_far_down_a_long_column_is_found(read, refusal, cell):
    assert_array_equal(read(tabbed(*["1,5"] * 1500)).values, np.full((1500, 1), 1.5))
    assert refusal(tabbed(*["1,5"] * 1500, cell)).startswith("line 1502, column 'x'")


def test_further_spellings_of_missing(read):
    table = read(tabbed(1.5, "ND", "-999.0", "inf", 2), na_values=["ND", "-999", "inf"])
    assert_array_equal(table.values[:, 0], [1.5, np.nan, np.nan, np.nan, 2])
