import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem.data.rows import MemoryRows
from qdqaem.data.summary import distinct_rows, summarise
from qdqaem.parallel import thread_limit


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    return rng.normal(size=(300_001, 2)) + 1e6, rng.integers(3, size=300_001).astype(float)


def test_blocks_cover_each_row_once_whatever_the_threads(table):
    values, weight = table
    rows, totals = MemoryRows(values, weight), set()
    for threads in (1, 2, 3):
        with thread_limit(threads):
            totals.add(rows.reduce(lambda block: block.total(block.values[:, 1]), 5))
    assert len(totals) == 1
    assert totals.pop() == pytest.approx(values[:, 1] @ weight, rel=1e-13)


def test_summary_matches_numpy_with_weights_and_gaps(table):
    values, weight = table[0].copy(), table[1].copy()
    values[:100_000, 0] = np.nan
    weight[200_000:] = 0
    summary = summarise(MemoryRows(values, weight))
    copies = np.repeat(values, weight.astype(int), axis=0)
    assert (summary.n_rows, summary.total_weight) == (np.count_nonzero(weight), len(copies))
    np.testing.assert_allclose(summary.mean, np.nanmean(copies - 1e6, axis=0) + 1e6, rtol=1e-14)
    np.testing.assert_allclose(summary.variance, np.nanvar(copies, axis=0), rtol=1e-9)
    np.testing.assert_array_equal(summary.maximum, np.nanmax(copies, axis=0))


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2, np.nan])] * 2), min_size=1), st.randoms())
def test_distinct_rows_ignore_order_and_keep_the_weight(cells, random):
    first = MemoryRows(np.array(cells, dtype=float)).distinct().whole
    random.shuffle(cells)
    second = MemoryRows(np.array(cells, dtype=float)).distinct().whole
    np.testing.assert_array_equal(first.values, second.values)
    assert len(first.values) == len({repr(row) for row in cells})
    assert first.total(np.ones(len(first.values))) == len(cells)


def test_a_sample_follows_the_weights():
    values = np.arange(20_000.0)[:, None]
    weight = np.where(values[:, 0] < 10_000, 3.0, 1.0)
    block = MemoryRows(values, weight).sample(4000, np.random.default_rng(0)).whole
    assert block.total(block.values[:, 0] < 10_000) / 4000 == pytest.approx(0.75, abs=0.03)


def test_rare_distinct_rows_are_found():
    values = np.zeros((200_000, 1))
    values[-1] = 1
    assert distinct_rows(MemoryRows(values), 5).tolist() == [[0], [1]]


def test_models_share_a_tables_summary_without_keeping_the_table_alive():
    rows, other = MemoryRows(np.eye(3)), MemoryRows(2 * np.eye(3))
    assert summarise(rows) is summarise(rows)
    np.testing.assert_allclose(summarise(other).mean, 2 / 3)
    reference = weakref.ref(rows)
    del rows
    assert reference() is None
