from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from qdqaem import ExactBackend, GaussianMixture, Schedule
from qdqaem.annealing import anneal
from qdqaem.errors import BudgetExhaustedError
from qdqaem.estimators.base import task_and_start


def set_up(X, **settings):
    settings = {"search": None, "init_params": "random_from_data", "random_state": 0} | settings
    task, start = task_and_start(GaussianMixture(3, **settings), X)
    return task.problem, start


class Metered:
    """Reports circuits while Γ > 0, and can afford only so many of those steps."""

    def __init__(self, affordable):
        self.affordable = affordable

    def weights(self, energies, *, beta, gamma, mixer="ring"):
        if gamma and not self.affordable:
            raise BudgetExhaustedError("spent")
        self.affordable -= gamma > 0
        weights = ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)
        return replace(weights, diagnostics={"circuits": 10 * (gamma > 0)})


@given(
    seed=st.integers(0, 1000),
    beta=st.floats(0.2, 1),
    gamma=st.floats(0, 4),
    mixer=st.sampled_from(["ring", "hypercube"]),
    missing=st.sampled_from([0, 0.15]),
)
def test_g_never_falls_at_fixed_beta_and_gamma(covariance_type, seed, beta, gamma, mixer, missing):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(90, 3)) + 3 * rng.integers(2, size=(90, 3))
    X[rng.random(X.shape) < missing] = np.nan
    problem, start = set_up(X, covariance_type=covariance_type, mixer=mixer, random_state=seed)
    run = anneal(problem, start, [(beta, gamma)] * 25, max_iter=26, tol=0)
    assert np.diff([step.free_energy for step in run.history[:25]]).min() > -1e-7


@pytest.mark.parametrize("mixer", ["ring", [[0, -1, 0], [-1, 0.5, 2], [0, 2, 0]]])
def test_an_annealed_step_follows_the_definition(blobs, mixer):
    problem, start = set_up(blobs, mixer=mixer)
    beta, gamma, steps = 0.6, 1.3, []
    anneal(problem, start, [(beta, gamma)], max_iter=2, tol=0, callback=steps.append)

    components = zip(start["weights"], start["means"], start["covariances"], strict=True)
    energies = [-np.log(w) - multivariate_normal(m, c).logpdf(blobs) for w, m, c in components]
    h_nc = 1 - np.eye(3) if mixer == "ring" else np.array(mixer)
    kernels = np.array(
        [np.diag(expm(-beta * (np.diag(row) + gamma * h_nc))) for row in np.transpose(energies)]
    )
    shares = kernels / kernels.sum(axis=1, keepdims=True)
    assert steps[0].free_energy == pytest.approx(np.log(kernels.sum(axis=1)).sum() / beta)
    np.testing.assert_allclose(steps[0].parameters["weights"], shares.mean(axis=0))
    for k in range(3):
        covariance = np.cov(blobs.T, aweights=shares[:, k], bias=True)
        np.testing.assert_allclose(steps[0].parameters["covariances"][k], covariance)


@pytest.mark.parametrize("max_iter", [1, 2, 10, 500])
def test_every_run_ends_classically(blobs, max_iter):
    run = anneal(*set_up(blobs), Schedule.linear(beta=0.5), max_iter=max_iter, tol=1e-9)
    assert (run.history[-1].beta, run.history[-1].gamma) == (1, 0)
    assert [step.iteration for step in run.history] == list(range(len(run.history)))
    assert run.converged == (max_iter == 500) == (len(run.history) < max_iter)
    assert run.stop_reason == ("converged" if run.converged else "max_iter")


def test_a_callback_can_stop_the_run_which_still_ends_classically(blobs):
    def stop(step):
        if step.iteration == 2:
            raise StopIteration

    run = anneal(*set_up(blobs), Schedule.linear(), max_iter=500, tol=1e-9, callback=stop)
    assert [step.gamma > 0 for step in run.history] == [True, True, True, False]
    assert (run.stop_reason, run.converged) == ("callback", False)


def test_a_spent_budget_ends_the_annealing_and_the_handover_is_recorded(blobs):
    steps = []
    problem, start = set_up(blobs, backend=Metered(4))
    run = anneal(problem, start, Schedule.linear(), max_iter=500, tol=1e-9, callback=steps.append)
    assert (run.stop_reason, run.converged) == ("budget", True)
    assert (run.usage["circuit_e_steps"], run.usage["circuits"]) == (4, 40)
    assert run.handover.iteration == 4
    assert run.handover.parameters is steps[3].parameters
