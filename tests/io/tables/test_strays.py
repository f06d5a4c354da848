"""Rows and values that do not belong with the others, and clean tables that only seem so."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import datasets

from qdqaem.errors import FitWarning
from qdqaem.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::qdqaem.errors.FitWarning")

RNG = np.random.default_rng(0)
XYZ = RNG.normal(np.repeat([[12, 40, 55], [20, 66, 30]], 12, axis=0), 1.5).round(1)
RATINGS = np.c_[RNG.integers(20, 60, 24), RNG.integers(1, 6, (24, 3))]
ANSWERS = RNG.choice(["never", "now and then", "always"], (24, 3))
NAMES = [[f"site {letter}"] for letter in "abcdefghijklmnopqrstuvwx"]


def lines(*blocks, delimiter=","):
    rows = (row for block in blocks for row in np.atleast_2d(block))
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def as_workbook(text):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append([float(c) if c.replace(".", "").isdigit() else c or None for c in cells])
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("save", [str, lambda text: text.replace(",", "\t"), as_workbook])
@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("a,b,c\nfurlongs,stones,knots", "a,b,c"),
        ("a,b,c\nm2,1/s,-", "a,b,c"),
        ("a,b,c\n1,kg,n/a", "a,b,c"),
        ("a,b,c\nn/a,stones,knots", "a,b,c"),
        ("Age,Dose,\n,10,50", "Age,Dose 10,Dose 50"),
        ("a,b,c\n,-,-", "a,b,c"),
        ("a,b,c\n,feet,feet", "a,b,c"),
        ("a,b,c\n(1),(2),(3)", "a,b,c"),
        ("Wing span,Body mass,Age\ncentimetres,grams,years", "Wing span,Body mass,Age"),
        (
            "Wing span,Body mass,Bill depth\nat rest,when dry,at base",
            "Wing span,Body mass,Bill depth",
        ),
        ("Q1,Q2,Q3\nHow old?,How tall?,How far?\n{QID1},{QID2},{QID3}", "Q1,Q2,Q3"),
        ("Age,Size,\n,left,right", "Age,Size left,Size right"),
        ("Age,Size,Size\n,left,right\nyears,cm,cm", "Age,Size left,Size right"),
        ("A title,,\nAge,Visit,\n,1,2", "Age,Visit 1,Visit 2"),
        ("Age,Sales,\nyears,2019,2020", "Age,Sales 2019,Sales 2020"),
        ("Before,,After\nmean,sd,mean", "Before mean,Before sd,After"),
        ("1,2,3\na,b,c", "a,b,c"),
        ("0.5,2,7\n24,24,24\na,b,c", "a,b,c"),
        ("Birds,Spring survey,Isle of May\na,b,c", "a,b,c"),
    ],
)
def test_a_header_of_several_rows_gives_the_clean_table(read, save, top, names):
    table = read(save(f"{top}\n{lines(XYZ)}"))
    assert table.columns == names.split(",")
    assert_array_equal(table.values, XYZ)
    assert table.notices


def test_questions_above_answers_in_words_are_no_respondent(read):
    clean = read("Q1,Q2,Q3\n" + lines(ANSWERS), categorical=True)
    top = "Q1,Q2,Q3\nDo you drink tea?,Do you take milk?,Do you take sugar?\n"
    for more in ("", "{ImportId: QID1},{ImportId: QID2},{ImportId: QID3}\n"):
        table = read(top + more + lines(ANSWERS), categorical=True)
        assert (table.columns, table.levels) == (clean.columns, clean.levels)
        assert_array_equal(table.values, clean.values)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Q1,Q2,Q3\nTea,Milk,Sugar\n" + lines(ANSWERS), {"categorical": True}),
        ("age,a,b,c\n,1,2,3\n" + lines(RATINGS), {}),
        ("a,b,c\n1,2,3\n" + lines(XYZ), {}),
    ],
    ids=["words", "gap", "positions"],
)
def test_a_first_row_that_may_be_either_is_used_with_a_warning(read, text, options):
    with pytest.warns(FitWarning, match="line 2 .* part of the header"):
        assert len(read(text, **options).values) == 25


@pytest.mark.parametrize("second", [",,Bus,Car", ",Response,Bus,Car"])
def test_a_second_row_of_names_may_have_the_answers_in_it(read, second):
    rows = "2,31,Bus,\n1,45,,Car\n5,28,Bus,Car\n" * 8
    table = read(f"Trips,Age,Travel,\n{second}\n{rows}", mixed=True)
    assert (table.columns, len(table.values)) == (["Trips", "Age", "Travel Bus", "Travel Car"], 24)


def test_a_first_row_with_a_name_and_no_number_is_not_dropped(refusal):
    assert "'lost' is not a number" in refusal(
        "site,x\nsite z,lost\n" + lines(np.c_[NAMES, XYZ[:, 0]])
    )


@pytest.mark.parametrize("save", [str, as_workbook])
@pytest.mark.parametrize("header", ["a,b,c\n", "a,b,c\ncm,g,s\n"])
def test_joined_files_give_their_rows(read, save, header):
    text = "".join(header + lines(part) for part in np.split(XYZ, 3))
    table = read(save(text))
    assert_array_equal(table.values, XYZ)
    assert "the header is repeated" in table.notices[-1]


def test_joined_files_of_words_with_byte_order_marks(read):
    part = "\ufeffQ1,Q2,Q3\nDo you drink tea?,Do you take milk?,Do you take sugar?\n" + lines(
        ANSWERS
    )
    table = read(part * 2, categorical=True)
    assert (len(table.values), table.levels[0]) == (48, sorted(set(ANSWERS.flat)))


def test_joined_files_with_other_orders_of_columns_are_refused(refusal):
    assert "line 26 repeats the header" in refusal(f"a,b,c\n{lines(XYZ)}b,a,c\n{lines(XYZ)}")


def test_boxes_that_are_ticked_with_their_names_are_data(read):
    text = "Tea,Milk\n" + "Tea,Milk\nTea,-\n-,Milk\n" * 4
    assert len(read(text, header=True, categorical=True).values) == 12


def test_a_line_is_still_located_after_others_were_skipped(refusal):
    assert "line 51, column 'b'" in refusal(f"a,b,c\n{lines(XYZ)}" * 2 + "1,oops,3\n")


SUMS, MEANS = XYZ.sum(axis=0).round(1), XYZ.mean(axis=0).round(2)
HALVES = [block for half in np.split(XYZ, 2) for block in (half, half.sum(axis=0).round(1))]


@pytest.mark.parametrize(
    "blocks",
    [
        [XYZ, SUMS],
        [SUMS, XYZ],
        [XYZ, SUMS.round()],
        [XYZ, ["", *SUMS[1:]]],
        [XYZ, [MEANS[0], *SUMS[1:]]],
        [XYZ, MEANS, SUMS],
        [XYZ, SUMS, MEANS],
        HALVES,
        [*HALVES, SUMS],
    ],
)
def test_totals_need_no_label(read, blocks):
    table = read("a,b,c\n" + lines(*blocks))
    assert_array_equal(table.values, XYZ)
    assert len(table.source) == 24
    assert "added up" in table.notices[0]


@pytest.mark.parametrize(
    "closing", [[["Yhteensä", *SUMS]], [["Mean", *MEANS], ["SD", 4, 13, 12], ["Max", 23, 69, 58]]]
)
def test_summaries_with_other_labels(read, closing):
    assert_array_equal(read("site,a,b,c\n" + lines(np.c_[NAMES, XYZ], closing)).values, XYZ)


def test_row_numbers_are_known_once_the_total_is_gone(read):
    numbered = np.c_[np.arange(1, 25).astype(str), XYZ]
    assert_array_equal(read("n,a,b,c\n" + lines(numbered, ["", *SUMS])).values, XYZ)


def test_a_row_of_means_is_named(read):
    with pytest.warns(FitWarning, match="line 26 equals the means"):
        read("a,b,c\n" + lines(XYZ, MEANS))


@pytest.mark.parametrize(
    ("table", "column", "codes"),
    [
        (XYZ, 1, [-999]),
        (XYZ, 1, [-200, -200]),
        (XYZ, 0, [99, 99, 99]),
        (XYZ, 2, [999.9]),
        (XYZ, 2, [500, 500]),
        (XYZ, 2, [1e20]),
        (XYZ - 40, 1, [-9999, -8888]),
        (XYZ * 1000, 1, [-1, -1]),
        (RATINGS, 1, [9, 9]),
        (RATINGS, 2, [98, 99, 99]),
        (RATINGS, 3, [-9, -9, -8]),
    ],
)
def test_a_code_for_missing_is_named_with_the_flag_that_removes_it(read, table, column, codes):
    coded = table.astype(float)
    coded[3 : 3 + len(codes), column] = codes
    text = lines(list("abcd")[: table.shape[1]], coded)
    with pytest.warns(FitWarning, match=f" in '{'abcd'[column]}' .*--na-values=") as caught:
        read(text)
    advised = str(caught[0].message).partition("--na-values=")[2].split(",")
    assert set(map(float, advised)) == set(codes)
    assert np.isnan(read(text, na_values=advised).values[:, column]).sum() == len(codes)


def test_digits_grouped_by_spaces(read, refusal):
    assert_array_equal(
        read("yearly income\n23 282\n24 067\n950\n").values, [[23282], [24067], [950]]
    )
    doubtful = "yearly income\n23 282\n24 167\n"
    assert "--delimiter tab" in read(doubtful).notices[0]
    assert_array_equal(read(doubtful, delimiter="tab").values, [[23282], [24167]])
    rents = "rent\tarea\trooms\n" + "1 548\t70\t1\n" * 5
    assert "line 7 has 2 cells" in refusal(rents + "1 498\t85\n1 545\t71\t3\n")


def raised_alarms(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        said = read_table(path, **options).notices + [str(each.message) for each in caught]
    alarms = ("skipped", "further row", "lies apart", "lie apart", "unlike", "equals the")
    return [text for text in said if any(alarm in text for alarm in alarms)]


def test_public_tables_raise_no_alarm(shared_data):
    for path in shared_data.glob("*/*"):
        if path.parent.name != "awkward":
            assert not raised_alarms(path, mixed=True), path


def test_other_clean_tables_raise_no_alarm(saved):
    rng = np.random.default_rng(1)
    bundled = datasets.load_breast_cancer, datasets.load_digits, datasets.load_linnerud
    tables = [load().data[:200] for load in bundled]
    for shape in [(12, 2), (30, 1), (100, 4)]:
        tables += [
            rng.poisson(2, shape),
            rng.integers(0, 2, shape),
            rng.integers(-2, 3, shape),
            rng.normal(size=shape).round(1),
            np.sort(rng.lognormal(0, 2, shape).round(2), axis=0),
            rng.normal(50, 3, shape) * (rng.random(shape) < 0.5),
        ]
    for table in tables:
        assert not raised_alarms(saved(pd.DataFrame(table).add_prefix("x").to_csv(index=False)))
