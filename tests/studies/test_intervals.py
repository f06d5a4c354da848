import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem.studies.intervals import mean_interval, paired_interval, share_interval


def pairs(*counts):
    """So many trials in which both succeed, only the first, only the second, and neither."""
    return np.repeat([[True, True], [True, False], [False, True], [False, False]], counts, 0).T


def test_wilson_interval_matches_newcombes_published_example():
    interval = share_interval(np.arange(263) < 81)
    assert interval == pytest.approx((81 / 263, 0.2553, 0.3662), abs=5e-5)


@pytest.mark.parametrize(
    ("counts", "bounds"), [((36, 12, 2, 0), (0.0569, 0.3404)), ((20, 12, 2, 16), (0.0562, 0.3292))]
)
def test_the_paired_interval_matches_newcombes_published_examples(counts, bounds):
    assert paired_interval(*pairs(*counts)) == pytest.approx((0.2, *bounds), abs=5e-5)


@given(st.tuples(*[st.integers(0, 30)] * 4).filter(any))
def test_an_estimate_lies_in_an_interval_that_is_never_a_point(counts):
    first, second = pairs(*counts)
    value, low, high = share_interval(first)
    assert 0 <= low <= value <= high <= 1
    value, low, high = paired_interval(first, second)
    assert -1 - 1e-12 <= low <= value <= high <= 1 + 1e-12
    assert low < high
    assert paired_interval(second, first) == pytest.approx((-value, -high, -low))


def test_mean_interval_uses_students_t():
    margin = 2.776445 * np.sqrt(2.5 / 5)
    assert mean_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 3 - margin, 3 + margin))


def test_a_mean_s_interval_stays_within_what_is_possible():
    assert mean_interval([1, 0, 0, 0], within=(-1, 1)) == pytest.approx(
        (0.25, -0.5456, 1), abs=1e-4
    )
