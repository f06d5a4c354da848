"""Large βΓ: more steps without noise, and with it a short circuit's state raised to a power."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.primitives import StatevectorSampler
from scipy.linalg import expm
from scipy.special import logsumexp

import qdqaem
from qdqaem import AerCircuitBackend, ExactBackend, FitWarning, InputError, TrotterBackend
from qdqaem.measured.counts import Tally
from qdqaem.measured.decode import decode

ENERGIES = np.array([[0.0, 1.5, 6.0], [2.0, 0.3, 0.0], [9.0, 30.0, 7.0]])


def states(energies, beta, gamma, mixer="ring"):
    matrix = qdqaem.mixer_matrix(mixer, energies.shape[1])
    found = np.array([expm(-beta * (np.diag(row) + gamma * matrix)) for row in energies])
    return found / np.trace(found, axis1=1, axis2=2)[:, None, None]


def table(n_states, spacing=4.0):
    rng = np.random.default_rng(0)
    x = spacing * (np.arange(240) % n_states) + rng.normal(size=240)
    return x, (x[:, None] - spacing * np.arange(n_states)) ** 2 / 2


def variance_error(x, found, exact):
    ours, theirs = (
        np.array([np.cov(x, aweights=w, bias=True) for w in each.responsibilities.T])
        for each in (found, exact)
    )
    return np.abs(ours / theirs - 1).max()


def device():
    return qdqaem.RuntimeBackend("fake:manila", seed=0)


def with_shots(**options):
    return AerCircuitBackend(shots=4096, seed=0, **options)


@pytest.mark.parametrize(
    ("backend", "n_states", "gamma", "bound"),
    [
        (AerCircuitBackend, 2, 20.0, 0.005),
        (TrotterBackend, 5, 50.0, 0.005),
        (TrotterBackend, 3, 500.0, 0.005),
        (with_shots, 4, 8.0, 0.06),
        (device, 2, 50.0, 0.02),
    ],
)
@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
def test_the_default_is_accurate_at_large_gamma(backend, n_states, gamma, bound):
    x, energies = table(n_states)
    found = backend().weights(energies, beta=1.0, gamma=gamma)
    exact, classical = (ExactBackend().weights(energies, beta=1.0, gamma=g) for g in (gamma, 0.0))
    assert variance_error(x, found, exact) < bound < variance_error(x, classical, exact) / 5
    error, shift = (abs((w.log_partition - exact.log_partition).sum()) for w in (found, classical))
    assert error < 0.02 * shift
    assert error <= found.diagnostics.get("free_energy_stderr", error)
    assert "free_energy_doubtful" not in found.diagnostics
    assert (found.diagnostics["power"] > 1) == (found.stderr is not None or gamma > 100)


def test_far_states_do_not_grow_in_many_short_steps():
    energies = np.array([[0.0, 3e4, 4e4], [5e5, 0.0, 2e5]])
    found, exact = (
        b.weights(energies, beta=1.0, gamma=50.0) for b in (TrotterBackend(), ExactBackend())
    )
    assert_allclose(found.responsibilities, exact.responsibilities, rtol=0.05)


@pytest.mark.parametrize("backend", [TrotterBackend, with_shots, device])
def test_the_power_is_1_at_the_default_gamma(backend):
    assert backend().weights(ENERGIES, beta=1.0, gamma=1.2).diagnostics["power"] == 1


def test_forcing_the_power_to_1_is_obeyed_and_warned_of():
    with pytest.warns(FitWarning, match="power") as caught:
        found = with_shots(power=1).weights(table(4)[1], beta=1.0, gamma=10.0)
    assert "% off" in str(caught[0].message)
    assert (found.diagnostics["power"], found.diagnostics["free_energy_doubtful"]) == (1, 1)


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_calls_that_were_promised_their_numbers_take_no_power():
    for backend in (TrotterBackend(3, formula="filtered"), AerCircuitBackend(2, 100, 0)):
        assert backend.weights(ENERGIES, beta=1.0, gamma=9.0).diagnostics["power"] == 1


@pytest.mark.parametrize("power", [1, 6])
def test_the_correction_comes_from_the_counts_and_not_from_the_mixer(power):
    energies, plans = table(4)[1], {}
    for name, mixer in (("ring", "ring"), ("other", 2 * qdqaem.mixer_matrix("complete", 4))):
        backend = AerCircuitBackend(2, formula="filtered", power=power, max_circuits=24)
        backend.start_run()
        with warnings.catch_warnings(action="ignore"):
            found = backend.weights(energies, beta=1.0, gamma=0.5 * power, mixer=mixer)
        step = backend.last_run.journal.current
        plans[name] = step.plan_for(energies), step.tally(), found.responsibilities
    (ring, _, of_ring), (complete, counts, of_complete) = plans.values()
    decoded = decode(replace(ring, labels=complete.labels), counts, energies).responsibilities
    assert_allclose(decoded, of_complete, atol=1e-9)
    assert np.abs(of_ring - of_complete).max() > 0.03
    # Nor does the mitigation change noiseless counts.
    referenced = replace(complete, repeats=1, mixer=complete.mixer)
    ideal = Tally.ideal(referenced.noiseless_shares(), 1.0)
    blind = decode(replace(referenced, mixer=None), ideal, energies).responsibilities
    assert_allclose(blind, of_complete, atol=1e-6)


@pytest.mark.parametrize("gamma", [0.0, 1.2, 4.0])
@pytest.mark.parametrize(
    ("backend", "tolerance"),
    [
        (ExactBackend, 1e-12),
        (qdqaem.ExpmBackend, 1e-12),
        (TrotterBackend, 0.01),
        (AerCircuitBackend, 0.01),
        (lambda: AerCircuitBackend(shots=200_000, seed=0), 0.05),
        (device, 0.12),
    ],
)
def test_density_matrices_are_the_thermal_states(backend, tolerance, gamma):
    found = backend().density_matrices(ENERGIES, beta=0.9, gamma=gamma)
    assert_allclose(found, states(ENERGIES, 0.9, gamma), atol=tolerance)
    assert_allclose(np.trace(found, axis1=1, axis2=2), 1)


@settings(max_examples=10)
@given(st.integers(2, 9), st.sampled_from(["ring", "complete", "hypercube"]), st.floats(1, 9))
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_the_turned_circuit_measures_the_state_that_the_formula_makes(size, mixer, power):
    energies = np.random.default_rng(size).exponential(4, (3, size))
    energies[1, 0], energies[2, -1] = np.inf, 1e300
    ours, theirs = (
        kind(2, formula="filtered", power=power).density_matrices(
            energies, beta=1.0, gamma=power / 2, mixer=mixer
        )
        for kind in (AerCircuitBackend, TrotterBackend)
    )
    assert_allclose(ours, theirs, atol=1e-9)
    assert not ours[1, 0].any()


def test_users_can_measure_states_themselves():
    circuit, step = qdqaem.EStepCircuit(3, turned=True), {"beta": 1.0, "gamma": 3.0, "power": 4}
    assert circuit.bases == ["ZZ", "ZX", "XZ", "XX", "YY"]
    sampler = StatevectorSampler(seed=np.random.default_rng(0))
    (result,) = sampler.run([circuit.pub(ENERGIES[:2], **step)], shots=6000).result()
    found = circuit.density_matrices(result, ENERGIES[:2], **step)
    assert_allclose(found, states(ENERGIES[:2], 1.0, 3.0), atol=0.08)
    with pytest.raises(InputError, match="turned=True"):
        qdqaem.EStepCircuit(3).pub(ENERGIES, **step)


@pytest.mark.parametrize("beta", [10.0, 1000.0])
@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
def test_ln_z_is_right_at_large_beta(beta):
    energies = np.random.default_rng(0).uniform(0, 5, (20, 3))
    levels = np.linalg.eigvalsh(energies[:, None] * np.eye(3) + qdqaem.mixer_matrix("ring", 3))
    found = TrotterBackend(steps="auto").weights(energies, beta=beta, gamma=1)
    assert_allclose(found.log_partition / beta, logsumexp(-beta * levels, axis=1) / beta, atol=0.02)


def test_a_schedule_may_start_cold(blobs):
    schedule = qdqaem.Schedule.exponential(beta=3.0, gamma=1.0)
    model = qdqaem.GaussianMixture(3, backend=with_shots(), schedule=schedule, random_state=0)
    first, *_, last = model.fit(blobs[::3]).history_
    assert (first.beta, first.diagnostics["power"] > 1, last.beta) == (3, True, 1)
    assert model.result_.verdict.error < 0.05


@pytest.mark.parametrize("power", [0.5, "high", None, np.inf])
def test_a_bad_power_is_refused(power):
    with pytest.raises(InputError, match="power"):
        TrotterBackend(power=power)
