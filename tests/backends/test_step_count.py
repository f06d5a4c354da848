import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem import AerCircuitBackend, ExpmBackend, FitWarning, TrotterBackend


def largest_error(weights, energies, **step):
    exact = ExpmBackend().weights(energies, **step).responsibilities
    return np.abs(weights.responsibilities - exact).sum(axis=1).max() / 2


@given(
    size=st.integers(2, 8),
    spread=st.sampled_from([0.5, 5, 500]),
    gamma=st.floats(0.01, 2),
    mixer=st.sampled_from(["ring", "complete", "hypercube"]),
    order=st.sampled_from([1, 2]),
    tolerance=st.sampled_from([0.05, 0.01, 0.002]),
)
def test_auto_keeps_its_tolerance_at_every_point(size, spread, gamma, mixer, order, tolerance):
    energies = np.random.default_rng(size).exponential(spread, (60, size))
    energies[::7, 0] = np.inf
    step = {"beta": 0.9, "gamma": gamma, "mixer": mixer}
    weights = TrotterBackend("auto", order=order, tolerance=tolerance).weights(energies, **step)
    assert largest_error(weights, energies, **step) <= tolerance


def test_auto_spends_no_more_than_it_needs_and_less_as_gamma_falls():
    energies = np.random.default_rng(0).exponential(3, (50, 3))
    backend = AerCircuitBackend("auto", tolerance=1e-3)
    counts = []
    for gamma in (2.0, 0.5, 0.01):
        weights = backend.weights(energies, beta=1, gamma=gamma)
        assert largest_error(weights, energies, beta=1, gamma=gamma) <= 1e-3
        counts.append(weights.diagnostics["steps"])
    assert counts[0] > counts[1] > counts[2] == 1
    halved = TrotterBackend(counts[0] // 2).weights(energies, beta=1, gamma=2.0)
    assert largest_error(halved, energies, beta=1, gamma=2.0) > 1e-3


def test_auto_passes_over_counts_that_rounding_would_swamp():
    mixer = np.diag([0.0, 200.0])
    weights = TrotterBackend("auto").weights([[1e4, 0.0]], beta=1, gamma=1, mixer=mixer)
    assert weights.log_partition[0] == pytest.approx(-200)


def test_a_tolerance_out_of_reach_is_not_missed_in_silence():
    with pytest.warns(FitWarning, match="stops at 4096 steps"):
        weights = TrotterBackend("auto", tolerance=1e-14).weights([[0, 3.0]], beta=1, gamma=1)
    assert weights.diagnostics["steps"] == 4096
