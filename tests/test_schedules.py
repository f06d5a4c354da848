import itertools
import math

import numpy as np
import pytest

from qdqaem import InputError, Schedule
from qdqaem.schedules import resolve_schedule


def test_exponential_schedules_are_the_papers():
    quantum = list(Schedule.exponential(gamma=1.2))
    thermal = list(Schedule.exponential(gamma=0, beta=0.7))
    for t in range(5):
        assert quantum[t] == pytest.approx((1, 1.2 * math.exp(-t / 0.95)))
        assert thermal[t] == pytest.approx((1 - 0.3 * math.exp(-t / 0.95), 0))
    assert quantum[-1][1] < 0.003


def test_geometric_and_linear_values():
    geometric = Schedule.geometric(gamma=4, beta=0.6, iterations=3, decay=0.25)
    np.testing.assert_allclose(list(geometric), [(0.6, 4), (0.8, 2), (0.9, 1)])
    linear = Schedule.linear(gamma=4, beta=0.6, iterations=4)
    np.testing.assert_allclose(list(linear), [(0.6, 4), (0.7, 3), (0.8, 2), (0.9, 1)])


@pytest.mark.parametrize("name", [None, "geometric", "exponential", "linear"])
def test_each_algorithm_anneals_its_own_quantity(name):
    assert list(resolve_schedule("em", name, 100)) == []
    betas, gammas = np.transpose(list(resolve_schedule("dsaem", name, 100)))
    assert not gammas.any()
    assert (np.diff(betas) > 0).all()
    _, gammas = np.transpose(list(resolve_schedule("dqaem", name, 100)))
    assert (np.diff(gammas) < 0).all()


def test_a_users_function_is_followed_until_it_is_negligible():
    steps = list(resolve_schedule("dqaem", lambda t: (1, 0.5**t), 100))
    assert steps == [(1, 0.5**t) for t in range(10)]


def test_an_endless_schedule_is_cut():
    assert len(list(resolve_schedule("dqaem", itertools.repeat((0.5, 1)), 7))) == 7


@pytest.mark.parametrize(
    ("algorithm", "schedule", "message"),
    [
        ("dqaem", [(1, -0.1)], "gamma is -0.1"),
        ("dqaem", [(0, 1)], "beta is 0"),
        ("dqaem", [(0, 1)], "above 0"),
        ("dqaem", [(1, math.nan)], "gamma is nan"),
        ("dqaem", [1.0], "pairs"),
        ("dqaem", 3, "give a name"),
        ("dqaem", "slow", "choose one of"),
        ("em", [(0.5, 0)], "use algorithm 'dqaem'"),
        ("dsaem", [(0.5, 1)], "use algorithm 'dqaem'"),
        ("qem", None, "choose one of"),
    ],
)
def test_refusals(algorithm, schedule, message):
    with pytest.raises(InputError, match=message):
        resolve_schedule(algorithm, schedule, 100)
