import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from qdqaem import Schedule
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.question import Question
from qdqaem.measured.cost import Allowance, Cost, Placement, steps_on_circuits
from qdqaem.measured.grouping import label_by_angles
from qdqaem.measured.plan import best_runs, plan_step, topped_up
from qdqaem.measured.recipe import Recipe


@given(seed=st.integers(0, 999), tolerance=st.sampled_from([0.0, 0.002, 0.1, 5.0]))
def test_shared_angles_stay_within_the_tolerance(seed, tolerance):
    angles = np.random.default_rng(seed).random((40, 2)).repeat(2, axis=0)
    labels = label_by_angles(angles, tolerance)
    assert max(np.ptp(angles[labels == label], axis=0).max() for label in labels) <= tolerance
    sizes = np.bincount(labels)
    assert sizes.min() >= 2
    assert (np.diff(sizes) <= 0).all()


def test_the_neediest_point_of_a_group_sets_its_extra_runs():
    asked = Question.checked([[0.0, 60.0], [0.0, 90.0], [0.0, 0.0], [60.0, 0.0]], 1.0, 1.0, "ring")
    recipe = Recipe("strang", 2, 1, 0.01, shots=600, grouping="angles")
    plan = plan_step(
        recipe, asked, 1.0, Placement(ProductFormula("strang", 1), np.zeros((1, 2))), None
    )
    counts = np.zeros((3, 2))
    counts[plan.groups.of_row] = [[30, 500], [30, 500], [60, 40], [0, 0]]
    for min_kept, extra in ((100, [3, 3, 0, 7]), (0, [0, 0, 0, 0])):
        more = topped_up(plan, counts, asked.energies, min_kept)
        assert_array_equal(plan.groups.spread(more), extra)


def test_runs_go_with_the_standard_deviation():
    assert_array_equal(best_runs(np.array([1.0, 16.0, 0.0, 4.0]), 71), [10, 40, 1, 20])


def test_at_least_half_of_the_annealed_steps_run_on_circuits():
    for schedule in (Schedule.linear(), Schedule.geometric(), Schedule([(1.0, 0.5)] * 3)):
        planned = steps_on_circuits(schedule, hand_over=True)
        assert 2 * sum(planned) >= len(planned) == sum(gamma > 0 for _, gamma in schedule)
        assert all(steps_on_circuits(schedule, hand_over=False))


def test_a_step_is_planned_smaller_once_jobs_overrun_their_estimates():
    usual, slow = (Allowance(seconds=100).for_step(Cost(), 2, ratio) for ratio in (1, 2))
    assert 2 * slow.seconds == usual.seconds < 50
