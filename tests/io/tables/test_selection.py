import numpy as np
import pytest
from numpy.testing import assert_array_equal

MIXED = (
    "name,Body Mass,y,ok,day\na,1.5,7,yes,2024-01-05\nb,2.5,3,No,2024-02-01\nc,3.5,4,,2024-02-09\n"
)
SURVEY = "id,colour,size,ok,weight\n1,red,10,TRUE,1.5\n2,None,2,FALSE,2.5\n"
SURVEY += "3,NA,2.0,True,3\n4,red,,TRUE,1\n"


def beside_a_measurement(name, values):
    return f"{name},y\n" + "".join(f"{value},{row % 3}.5\n" for row, value in enumerate(values))


def test_columns_left_out_are_named_with_the_reason(read):
    table = read(MIXED)
    assert table.columns == ["Body Mass", "y"]
    assert table.notices == [
        "left out 'name' (text); --family mixed uses such columns",
        "left out 'ok' (true/false values); --family mixed uses such columns",
        "left out 'day' (dates or times)",
    ]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n", range(1, 13)),
        ("Unnamed: 0", [5, 2, 9]),
        ("patient_id", [501, 17, 93]),
        ("Sample Number", [*range(1, 7), *range(1, 7)]),
        ("date", [45296, 45301, 45330]),
        ("Day", [45296, 45301, 45330]),
    ],
)
def test_row_numbers_are_left_out_unless_asked_for(read, name, values):
    text = beside_a_measurement(name, values)
    assert read(text).columns == ["y"]
    assert_array_equal(read(text, columns=[name]).values[:, 0], values)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", range(20, 40)),
        ("year", range(1990, 2010)),
        ("mass", [1, 2, 4, 5, 9, 11, 12, 13, 20, 21, 30]),
        ("dose", [1, 2, 3]),
        ("acid", [7, 3, 9]),
        ("cell number", [120, 340, 560]),
        ("index", [101.5, 102.5, 103.5]),
    ],
)
def test_sorted_measurements_are_used(read, name, values):
    assert read(beside_a_measurement(name, values)).columns == [name, "y"]


@pytest.mark.parametrize("columns", [["y", "Body Mass"], [3, "2"], ["Y", "body_mass"]])
def test_columns_are_chosen_in_order(read, columns):
    table = read(MIXED, columns=columns)
    assert (table.columns, table.notices) == (["y", "Body Mass"], [])
    assert_array_equal(table.values, [[7, 1.5], [3, 2.5], [4, 3.5]])


def test_a_stray_word_in_another_column_does_no_harm(read):
    assert read("x,y\n1.5,2\n2.5,oops\n3.5,4\n4.5,1\n", columns=["x"]).values.shape == (4, 1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["z"], "no column 'z'; the file has 'name', 'Body Mass', 'y', 'ok', 'day'"),
        ([0], "no column '0'"),
        (["y", 3], "twice"),
        ([], "empty"),
        (["name"], "line 2, column 'name'"),
        (["day"], "dates"),
    ],
)
def test_bad_choices(refusal, columns, message):
    assert message in refusal(MIXED, columns=columns)


def test_truth_values(read):
    assert_array_equal(read(MIXED, binary=True).values[:, 2], [1, 0, np.nan])
    assert_array_equal(read(MIXED, columns=["ok"]).values[:, 0], [1, 0, np.nan])
    assert_array_equal(read("a,b\nTRUE,n\nFALSE,y\nTRUE,y\n").values, [[1, 0], [0, 1], [1, 1]])


def test_a_stray_word_among_truth_values_is_refused(refusal):
    text = "a,b\n" + "yes,no\nno,no\n" * 6 + "maybe,yes\n"
    assert "line 14, column 'a': 'maybe'" in refusal(text, binary=True)


def test_text_alone_points_to_the_categorical_family(refusal):
    assert "--family categorical" in refusal("a,b\nred,big\nblue,big\n")


def test_categories_are_coded_in_order(read):
    table = read(SURVEY, categorical=True)
    assert table.columns == ["colour", "size", "ok"]
    assert table.levels == [["None", "red"], ["2", "10"], ["false", "true"]]
    assert_array_equal(table.values, [[1, 1, 1], [0, 0, 0], [np.nan, 0, 1], [1, np.nan, 1]])


def test_categories_without_a_header(read):
    table = read("red,big\nblue,big\nred,small\n", categorical=True)
    assert (table.named, len(table.values)) == (False, 3)


def test_levels_code_a_new_file_alike(read, refusal):
    known = {"columns": ["colour", "size"], "levels": [["blue", "red"], ["2", "10"]]}
    assert_array_equal(read("size,colour\n10.0,red\n", **known).values, [[1, 1]])
    assert "line 3, column 'colour': 'pink'" in refusal("size,colour\n2,red\n2,pink\n", **known)


def test_a_mixed_table_has_numbers_beside_coded_categories(read):
    table = read(SURVEY, mixed=True)
    assert table.columns == ["colour", "size", "ok", "weight"]
    assert table.levels == [["None", "red"], None, ["false", "true"], None]
    assert_array_equal(table.values[:2], [[1, 10, 1, 1.5], [0, 2, 0, 2.5]])
    assert_array_equal(read(SURVEY, levels=table.levels).values, table.values)


def test_stated_kinds_overrule_the_cells(read, refusal):
    table = read(SURVEY, mixed=True, kinds={"Size": "categorical", 1: "count", "ok": "numeric"})
    assert table.kinds == {"size": "categorical", "id": "count", "ok": "numeric"}
    assert table.levels == [None, ["None", "red"], ["2", "10"], None, None]
    assert_array_equal(table.values[0], [1, 1, 1, 1, 1.5])
    assert "no column 'age'" in refusal(SURVEY, kinds={"age": "count"})
    assert "'ordinal'; give one of" in refusal(SURVEY, kinds={"size": "ordinal"})


def test_an_unknown_category_is_missing_on_request(read, refusal):
    options = {"columns": ["colour", "weight"], "levels": [["red"], None]}
    assert "--handle-unknown missing" in refusal(SURVEY, **options)
    table = read(SURVEY, handle_unknown="missing", **options)
    assert_array_equal(table.values[:, 0], [0, np.nan, np.nan, 0])


@pytest.mark.parametrize("other", ["north cove", "North\xa0Cove", "North Cove.", "Ｎorth Cove"])
def test_categories_that_are_spelled_nearly_alike_are_named(read, other):
    table = read(f"site,x\nNorth Cove,1.5\n{other},2\nBay,3\n", mixed=True)
    assert "as separate categories" in table.notices[0]
