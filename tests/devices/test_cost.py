"""Job limits, estimates and budgets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem import EStepCircuit, RuntimeBackend
from qdqaem.errors import BudgetExhaustedError


@pytest.fixture(scope="module")
def layout(snapshots, lay_out):
    return lay_out(EStepCircuit(2, 1, "strang"), snapshots["ibm_two"][0], None)


@given(
    shots=st.integers(1, 30_000_000),
    runs=st.lists(st.integers(0, 400), min_size=1, max_size=6),
    multiple=st.sampled_from([1, 32]),
)
def test_jobs_cover_the_work_inside_the_limits(layout, shots, runs, multiple):
    placement = replace(layout.placement, shot_multiple=multiple)
    runs_per_point, each = placement.split(shots)
    assert each * runs_per_point >= shots
    assert each <= 100_000
    assert each % multiple == 0
    given_runs = np.zeros(len(runs))
    for slots in placement.deal(np.array(runs), 0, each):
        np.add.at(given_runs, slots, 1)
        assert placement.price([slots], each).circuits == len(slots) + 2 <= 300
        assert placement.price([slots], each).shots <= 10_000_000
    assert (given_runs >= runs).all()
    assert given_runs.sum() < sum(runs) + placement.patches


def test_the_estimate_is_what_a_run_then_submits(service, anneal, energies):
    backend = RuntimeBackend("ibm:one", 1, 500, confirmed=True, max_patches=1, hand_over=False)
    estimate = backend.estimate(energies, [(1.0, 1.2), (1.0, 0.8), (1.0, 0.0)])
    assert service.accepted == []
    steps = anneal(backend)
    assert (estimate.e_steps, estimate.jobs) == (2, len(service.accepted))
    assert estimate.shots == sum(job.shots for job in service.accepted) == estimate.circuits * 512
    assert estimate.kept_share == pytest.approx(steps[0].diagnostics["kept_share"], abs=0.04)
    # Two seconds a job, and a repetition delay of 250 µs plus a few µs of circuit a shot.
    assert estimate.device_seconds == pytest.approx(8 + estimate.shots * 256e-6, abs=0.05)


@pytest.mark.parametrize("budget", [{"max_shots": 10_239}, {"max_device_seconds": 11}])
def test_a_budget_stops_before_submitting_and_can_be_raised(service, anneal, energies, budget):
    backend = RuntimeBackend("ibm:one", 1, 512, max_patches=1, **budget)
    assert backend.estimate(energies, [(1.0, 1.2)] * 9).e_steps <= 2
    for _ in range(2):
        with pytest.raises(BudgetExhaustedError, match="budget of"):
            anneal(**budget)
        assert len(service.accepted) == 2
    anneal(max_shots=10_240)
    assert sum(job.shots for job in service.accepted) == 10_240


def test_extra_shots_stay_inside_the_budget(service, anneal):
    (step,) = anneal(gammas=[1.2], min_kept=2000, max_shots=6000)
    assert (step.diagnostics["shots"], step.diagnostics["topped_up_points"]) == (5120, 0)


def test_each_fit_has_the_whole_budget(anneal):
    backend = RuntimeBackend("fake:manila", 1, 512, max_patches=1, max_shots=5120, seed=0)
    assert [anneal(backend, gammas=[1.2])[0].diagnostics["shots"] for _ in "ab"] == [5120, 5120]
