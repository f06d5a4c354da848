import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

from qdqaem.schedules import Schedule
from qdqaem.studies.paper import two_means


@pytest.fixture(scope="module")
def example():
    return two_means.Example()


def test_the_surface_is_the_free_energy(example):
    beta, gamma, row, column = 0.3, 5.0, 10, 40
    means = two_means.SURFACE_MEANS[[column, row]]
    energies = -np.log(0.5 * norm.pdf(example.points, means, [1.0, 1.5]))
    mixer = np.array([[0.0, 2.0], [2.0, 0.0]])
    traces = [expm(-beta * (np.diag(point) + gamma * mixer)).trace() for point in energies]
    assert example.surface(beta, gamma)[row, column] == pytest.approx(np.log(traces).sum() / beta)


def test_the_quantum_term_turns_two_peaks_into_one(example):
    classical = two_means.peaks(example.surface(1.0, 0.0))
    np.testing.assert_allclose(classical, [[4, -2], [-2, 4]], atol=0.3)
    assert len(two_means.peaks(example.surface(1.0, 50.0))) == 1


@pytest.mark.parametrize(("name", "end"), [("EM", [4, -2]), ("DSAEM", [4, -2]), ("DQAEM", [-2, 4])])
def test_where_each_algorithm_ends(example, name, end):
    path = example.path(two_means.SCHEDULES[name])
    np.testing.assert_allclose(path[[0, -1]], [[2, -4], end], atol=0.3)
    assert example.escapes(two_means.SCHEDULES[name]) == (name == "DQAEM")


def test_a_hot_enough_dsaem_escapes_too(example):
    assert example.escapes(Schedule.exponential(gamma=0, beta=0.01, time_constant=10))
