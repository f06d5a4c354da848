import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from qdqaem.kernels.elementary import exp, log
from qdqaem.kernels.lanes import WIDTH, load, store, total


@njit
def exp_and_log(exponents, positives):
    for first in range(0, len(exponents), WIDTH):
        left = len(exponents) - first
        store(exponents, first, exp(load(exponents, first, left)), left)
        store(positives, first, log(load(positives, first, left)), left)


@njit
def double_and_add(values, count):
    lanes = load(values, 0, count)
    store(values, 0, lanes * 2, count)
    return total(lanes)


@given(st.lists(st.floats(-599, 680), min_size=1, max_size=40))
def test_exp_and_log_match_numpy(values):
    exponents, positives = np.array(values), np.exp(values)
    exp_and_log(exponents, positives)
    np.testing.assert_allclose(exponents, np.exp(values), rtol=2e-15)
    np.testing.assert_allclose(positives, np.log(np.exp(values)), rtol=2e-15)


def test_exp_flushes_to_zero_and_keeps_nan():
    exponents = np.array([-601, -1e300, -np.inf, np.nan, 0])
    exp_and_log(exponents, np.ones(5))
    np.testing.assert_array_equal(exponents, [0, 0, 0, np.nan, 1])


@pytest.mark.parametrize("count", [-8, 0, 1, 7, 8, 20])
def test_a_ragged_end_touches_nothing_beyond_it(count):
    values = np.ones(16)
    used = np.clip(count, 0, WIDTH)
    assert double_and_add(values, count) == used
    assert values.tolist() == [2] * used + [1] * (16 - used)
