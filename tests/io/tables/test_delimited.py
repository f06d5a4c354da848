import pytest
from numpy.testing import assert_array_equal

VALUES = [[3.6, 79], [1.8, 54], [3.333, 74]]
ROWS = "3.6,79\n1.8,54\n3.333,74\n"
CLEAN = "x,y\n" + ROWS
SAME_TABLE = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "aligned by spaces": "    x   y\n  3.6  79 \n  1.8  54\n3.333  74\n",
    "aligned by tabs": "x\t\ty\n3.6\t\t79\n1.8\t\t54\n3.333\t74\n",
    "spaces after commas": 'x, y, z\n3.6, 79, "a, b"\n1.8, 54, c\n3.333, 74, d\n',
    "quoted words and spaces": 'x y z\n3.6 79 "a  b"\n1.8  54 "c, d"\n3.333 74 e\n',
    "numbers within text": "the site\tx\ty\nS 12\t3.6\t79\nS 13\t1.8\t54\nS 14\t3.333\t74\n",
    "semicolons within text": "x,y,z\n3.6,79,a;b\n1.8,54,c;d\n3.333,74,e;f\n",
    "line break in a cell": 'x,y,z\n3.6,79,"a\nb"\n1.8,54,c\n3.333,74,d\n',
    "inch marks": 'x,y,z\n3.6,79,5" pipe\n1.8,54,c\n3.333,74,2" pipe\n',
    "blank rows": "\n\nx,y\n\n3.6,79\n  \n1.8,54\n,\n3.333,74\n,\n\n",
    "separator after every row": CLEAN.replace("\n", ",\n"),
    "separator after the data": "x,y\n" + ROWS.replace("\n", ",\n"),
    "separator after the header": "x,y,\n" + ROWS,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# survey\nx,y\n3.6,79\n# paused, briefly\n1.8,54\n3.333,74\n",
    "closing note": CLEAN + "\nSource: the survey\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "no last line end": CLEAN.strip(),
}


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_dialects_give_the_same_table(read, kind):
    table = read(SAME_TABLE[kind])
    assert table.columns == ["x", "y"]
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("body mass\n3.6\n1.8\n", [3.6, 1.8]),
        ("x\n3,6\n1,8\n4,25\n", [3.6, 1.8, 4.25]),
        ("3,6\n2\n1,8\n4,25\n", [3.6, 2, 1.8, 4.25]),
        ("3,60\n1,05\n4,25\n", [3.6, 1.05, 4.25]),
        ("x\n1 250\n3 400\n7 100\n", [1250, 3400, 7100]),
    ],
)
def test_one_column_is_not_split(read, text, values):
    assert_array_equal(read(text).values, [[value] for value in values])


def test_two_bare_columns_of_integers_name_the_other_reading(read):
    table = read("3,6\n1,8\n4,2\n")
    assert_array_equal(table.values, [[3, 6], [1, 8], [4, 2]])
    assert "--decimal ," in table.notices[0]
    assert_array_equal(read("3,6\n1,8\n4,2\n", decimal=",").values, [[3.6], [1.8], [4.2]])


def test_a_title_set_apart_does_not_make_one_column_of_two(read):
    assert_array_equal(read("Counts\n\n10,20\n15,25\n").values, [[10, 20], [15, 25]])


def test_any_delimiter_can_be_named(read):
    assert_array_equal(read(CLEAN.replace(",", ":"), delimiter=":").values, VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "2.5\n", "line 5 has 1 cell"),
        (CLEAN + "2,5,60\n" + ROWS, "line 5 has 3 cells"),
        (CLEAN + "second half\n" + ROWS, "line 5 has 1 cell"),
        ("x,y\n3,6,7,9\n1,8,5,4\n", "line 1 has 2 names"),
        ('x,z\n1.5,a\n2.5,a\n3.5,"b\n4.5,c\n', "line 4 has a quote"),
        ('x,z\n1.5,a\n2.5,a\n3.5,"b', "line 4 has a quote"),
        ('x,z\n1.5,a\n2.5,a\n3.5,"b\n4.5,"c\n', "line 4 has a quote"),
        ('{"x": [1, 2]}', "JSON"),
        ("", "no rows"),
        ("x,y\n", "no rows"),
    ],
)
def test_broken_text_is_refused_with_its_line(refusal, text, message):
    assert message in refusal(text)


def test_line_numbers_count_titles_blank_lines_and_line_breaks_in_cells(refusal):
    assert "line 8, column 'x'" in refusal('Title\n\nx,z\n1.5,"a\nb"\n\n2.5,c\noops,d\n3.5,e\n')
