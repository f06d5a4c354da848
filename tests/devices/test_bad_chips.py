"""A chip that is worse than its calibration."""

import copy
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.transpiler import InstructionProperties
from scipy.special import softmax

from qdqaem import ExactBackend, FitWarning, GaussianMixture, InputError, RuntimeBackend, load
from qdqaem.simulation.fake_device import PatchSimulator

STEP = {"beta": 1.0, "gamma": 1.2}
X = 5.0 * (np.arange(300) % 4) + np.random.default_rng(0).normal(size=300)
ENERGIES = (X[:, None] - 5.0 * np.arange(4)) ** 2 / 2


def variance_error(found):
    ours, exact = (
        np.array([np.cov(X, aweights=w) for w in each.responsibilities.T])
        for each in (found, ExactBackend().weights(ENERGIES, **STEP))
    )
    return np.abs(ours / exact - 1).max()


@pytest.fixture(scope="module")
def chip():
    return RuntimeBackend("fake:guadalupe").device


def kill_coupler(monkeypatch, device, patch):
    """Make the simulation, and it alone, scramble every two-qubit gate on a patch's first qubit."""
    target = copy.deepcopy(device.target)
    for pair, known in list(target["cx"].items()):
        if patch[0] in pair:
            target.update_instruction_properties(
                "cx", pair, InstructionProperties(known.duration, 0.75)
            )
    simulator = PatchSimulator(target)
    monkeypatch.setattr("qdqaem.simulation.fake_device.PatchSimulator", lambda *_: simulator)


def first_step(backend):
    backend.start_run()
    return backend.weights(ENERGIES, **STEP), backend.last_run.journal.current


@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
def test_a_dead_coupler_costs_only_its_patch(chip, monkeypatch, caplog):
    healthy, step = first_step(RuntimeBackend(chip, seed=0))
    assert (healthy.diagnostics["dropped_patches"], healthy.diagnostics["jobs"]) == (0, 1)
    kill_coupler(monkeypatch, chip, patch := step.plan.placement.qubits[0].tolist())
    found, _ = first_step(backend := RuntimeBackend(chip, seed=0))
    assert (found.diagnostics["dropped_patches"], found.diagnostics["empty_points"]) == (1, 0)
    assert variance_error(found) < 0.05
    assert str(patch) in caplog.text
    assert backend.weights(ENERGIES, **STEP).diagnostics["dropped_patches"] == 0
    assert not set(patch) & set(backend.last_run.journal.current.plan.placement.qubits.flat)


@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
def test_a_lone_patch_that_is_broken_is_moved(chip, monkeypatch):
    patch = first_step(RuntimeBackend(chip, seed=0, max_patches=1))[1].plan.placement.qubits[0]
    simulator = PatchSimulator(chip.target)
    simulator._misreading |= dict.fromkeys(patch.tolist(), 0.5)
    monkeypatch.setattr("qdqaem.simulation.fake_device.PatchSimulator", lambda *_: simulator)
    found, _ = first_step(RuntimeBackend(chip, seed=0, max_patches=1))
    assert (found.diagnostics["jobs"], variance_error(found) < 0.08) == (2, True)


@pytest.mark.parametrize("options", [{}, {"mitigation": False}, {"steps": 1, "shots": 200}])
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_coin_tosses_stop_the_spending_and_give_the_weights_of_gamma_0(chip, options):
    backend, jobs = RuntimeBackend(chip, seed=0, error_scale=1e4, **options), 0
    for _ in range(2):
        with pytest.warns(FitWarning, match="adds nothing"):
            found = backend.weights(ENERGIES[:40], **STEP)
        assert_allclose(found.responsibilities, softmax(-ENERGIES[:40], axis=1))
        jobs += found.diagnostics.get("jobs", 0)
    assert 1 <= jobs <= 2


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_fit_on_coin_tosses_is_the_classical_one_and_says_so_everywhere(cli, tmp_path, blobs):
    np.savetxt(table := tmp_path / "table.csv", blobs[:200:4], delimiter=",")
    settings = {"search": None, "random_state": 0}
    backend = RuntimeBackend("fake:manila", seed=0, error_scale=1e4)
    result = GaussianMixture(2, backend=backend, **settings).fit(blobs[:200:4]).result_
    assert (result.stop_reason, result.verdict.carried) == ("noise", False)
    assert result.usage["jobs"] <= 2
    assert [step.diagnostics.get("abandoned") for step in result.history[:20]] == [1] * 20
    classical = GaussianMixture(2, algorithm="em", **settings).fit(blobs[:200:4])
    assert result.history[1].free_energy == pytest.approx(classical.history_[1].free_energy)
    assert str(result.verdict).startswith("The circuits did not carry")

    line = ["fit", table, "-k", 2, "--backend", "fake:manila", "--anneal-iterations", 2]
    verdict = json.loads(cli(*line, "--json")[1])["verdict"]
    assert verdict.startswith("The circuits carried the quantum term")
    assert cli(*line, "--out", tmp_path / "out")[1].startswith(verdict)
    assert verdict.replace("'", "&#39;") in (tmp_path / "out" / "report.html").read_text()
    assert str(load(tmp_path / "out" / "model.json").result_.verdict) == verdict


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_mitigation_helps_on_a_bad_day_and_the_plan_does_not_see_it(chip):
    (raw, _), (found, bad), (_, good) = (
        first_step(RuntimeBackend(chip, seed=0, **options))
        for options in ({"error_scale": 3, "mitigation": False}, {"error_scale": 3}, {})
    )
    assert variance_error(found) < min(0.08, variance_error(raw))
    assert (bad.plan.shots, bad.plan.runs.tolist()) == (good.plan.shots, good.plan.runs.tolist())


@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
@pytest.mark.parametrize("gap", [0.1, 0.5, 2.0])
def test_components_that_have_merged_raise_no_alarm(chip, gap):
    energies = np.column_stack([np.zeros(100), np.linspace(-gap, gap, 100)])
    found = RuntimeBackend(chip, seed=0).weights(energies, beta=1.0, gamma=10.0)
    assert found.diagnostics["dropped_patches"] == 0


def test_only_a_fake_device_takes_an_error_scale(service):
    with pytest.raises(InputError, match="error_scale"):
        RuntimeBackend("ibm:one", error_scale=2)
