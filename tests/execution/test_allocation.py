import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from qdqaem import Schedule
from qdqaem.execution.allocation import (
    best_runs,
    extra_runs,
    group_points,
    step_allowance,
    steps_on_circuits,
)
from qdqaem.execution.cost import Budget, Cost


@given(seed=st.integers(0, 999), tolerance=st.sampled_from([0.0, 0.002, 0.1, 5.0]))
def test_shared_angles_stay_within_the_tolerance(seed, tolerance):
    angles = np.random.default_rng(seed).random((40, 2)).repeat(2, axis=0)
    groups = group_points(angles, tolerance)
    assert np.abs(groups.angles[groups.of_point] - angles).max() <= tolerance
    sizes = np.bincount(groups.of_point)
    assert sizes.min() >= 2
    assert (np.diff(sizes) <= 0).all()


def test_the_neediest_point_of_a_group_sets_its_extra_runs():
    groups = group_points(np.array([[0.0], [0.0], [1.0], [2.0]]), 0.0).of_point
    assert_array_equal(extra_runs(groups, np.array([500, 30, 100, 0]), 100), [3, 0, 7])
    assert_array_equal(extra_runs(groups, np.zeros(4), 0), [0, 0, 0])


def test_runs_go_with_the_standard_deviation():
    assert_array_equal(best_runs(np.array([1.0, 16.0, 0.0, 4.0]), 71), [10, 40, 1, 20])


def test_at_least_half_of_the_annealed_steps_run_on_circuits():
    for schedule in (Schedule.linear(), Schedule.geometric(), Schedule([(1.0, 0.5)] * 3)):
        planned = steps_on_circuits(schedule, hand_over=True)
        assert 2 * sum(planned) >= len(planned) == sum(gamma > 0 for _, gamma in schedule)
        assert all(steps_on_circuits(schedule, hand_over=False))


def test_a_step_is_planned_smaller_once_jobs_overrun_their_estimates():
    usual, slow = (step_allowance(Budget(None, 100), Cost(), 2, None, ratio) for ratio in (1, 2))
    assert 2 * slow.device_seconds == usual.device_seconds < 50
