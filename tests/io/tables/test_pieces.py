import gzip
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qdqaem.errors import InputError
from qdqaem.io.tables import pieces, read_table
from qdqaem.io.tables.conversion import convert
from qdqaem.io.tables.large import open_large_table
from qdqaem.io.tables.pieces import plan_text, read_piece

ROWS = "".join(f"{row + 1};é;{row},5;{'NA' if row % 7 == 3 else -row}\r\n" for row in range(60))
TEXT = f"Survey\r\n\r\nid;name;x;y\r\n{ROWS}"


@pytest.fixture(autouse=True)
def small_head(monkeypatch):
    monkeypatch.setattr(pieces, "_HEAD_BYTES", 300)


def in_pieces(plan, size):
    def values(cells):
        return np.column_stack([convert(cells, rule) for rule in plan.rules])

    edges = [*range(plan.start, plan.stop, size), plan.stop]
    return np.concatenate([read_piece(plan, *span, values)[0] for span in pairwise(edges)])


@pytest.mark.parametrize("size", [7, 100, 10_000])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_any_tiling_gives_the_whole_table(saved, size, encoding):
    path = saved((TEXT + "Source: the survey").encode(encoding))
    plan = pickle.loads(pickle.dumps(plan_text(path)))
    assert [rule.name for rule in plan.rules] == ["x", "y"]
    assert_array_equal(in_pieces(plan, size), read_table(path).values)


def test_given_levels_code_every_piece(saved):
    plan = plan_text(saved("kind\n" + "b\n" * 200 + "a\n"), levels=[["a", "b"]])
    assert_array_equal(in_pieces(plan, 90)[:, 0], [1] * 200 + [0])


def test_a_mark_before_a_first_row_of_data(saved):
    plan = plan_text(saved("1.5,2\n2.5,7\n".encode("utf-8-sig")))
    assert_array_equal(in_pieces(plan, 4), [[1.5, 2], [2.5, 7]])


@pytest.mark.parametrize("row", ["61;a;oops;1", "61;a;1.250;1", "61;a;inf;1", "61;a;1,5"])
def test_a_late_fault_gets_the_message_of_a_whole_read(saved, refusal, row):
    text = f"{TEXT}{row}\r\n62;a;1,5;1\r\n"
    with pytest.raises(InputError, match="line 64") as caught:
        in_pieces(plan_text(saved(text)), 200)
    assert str(caught.value).replace(
        " (or pass --skip-rows if the table starts lower)", ""
    ) == refusal(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT.encode()), "a compressed file"),
        (TEXT.encode("utf-16"), "text in utf-16"),
        (TEXT.replace("\n", ""), "text with CR line ends"),
        (b"<stata_dta>", r"this format \(Stata\)"),
    ],
    ids=["gzip", "utf-16", "cr", "stata"],
)
def test_a_file_that_cannot_be_split_is_told_its_own_fault(saved, content, cause):
    with pytest.raises(InputError, match=f"^{cause} cannot be read in pieces"):
        plan_text(saved(content))


def test_a_repeated_header_is_skipped_in_any_piece(saved):
    joined = in_pieces(plan_text(saved(f"{TEXT}id;name;x;y\r\n{ROWS}")), 500)
    assert_array_equal(joined, np.tile(read_table(saved(TEXT)).values, (2, 1)))


def test_mixed_files_are_coded_as_one_table(tmp_path):
    for name, text in (("a", "kind,x\nb,1.5\nc,2\n"), ("b", "x,kind\n3.5,7\n4,7\n")):
        (tmp_path / name).write_text(text)
    table = open_large_table([tmp_path / "a", tmp_path / "b"], map, mixed=True)
    assert table.levels == [["7", "b", "c"], None]
    values, _ = table.pieces[1].read(lambda cells, rules: [convert(cells, r) for r in rules])
    assert_array_equal(values, [[0, 0], [3.5, 4]])
