import numpy as np
import pytest

from qdqaem.parallel import thread_limit
from qdqaem.studies.paper import seven_gaussians as experiment


def test_the_printed_schedules_are_the_papers_formulas():
    decay = np.exp(-np.arange(5) / 0.95)
    quantum = np.array(list(experiment.DQAEM_PRINTED.schedule))[:5]
    thermal = np.array(list(experiment.DSAEM_PRINTED.schedule))[:5]
    np.testing.assert_allclose(quantum.T, [np.ones(5), 1.2 * decay])
    np.testing.assert_allclose(thermal.T, [1 - 0.3 * decay, np.zeros(5)])


def test_processes_do_not_change_the_result(monkeypatch):
    (alone,) = experiment.run_draws(3, 1, 5)
    monkeypatch.setattr(experiment, "_STARTS_WORTH_PROCESSES", 1)
    monkeypatch.setattr(experiment, "_STARTS_IN_TASK", 3)
    with thread_limit(2):
        (spread,) = experiment.run_draws(3, 1, 5)
    np.testing.assert_array_equal(spread.likelihoods, alone.likelihoods)
    (again,) = alone.rerun(experiment.EM, [int(alone.likelihoods[0].argmax())])
    assert again.log_likelihood == alone.likelihoods[0].max() <= alone.best


def test_gains_are_paired_by_draw():
    def draw(*hits):
        likelihoods = np.where(np.arange(10) < np.array(hits)[:, None], 0.0, -5.0)
        return experiment.Draw(0, 0, np.zeros((700, 2)), likelihoods, 0.0)

    em, *_, last = experiment.success_rates([draw(1, 1, 1, 1, 3), draw(7, 7, 7, 7, 9)])
    assert em["rate"] == {"value": pytest.approx(0.4), "low": 0.0, "high": 1.0}
    assert last["gain_over_em"] == pytest.approx({"value": 0.2, "low": 0.2, "high": 0.2})
    assert [entry["value"] for entry in last["draws"]] == [0.3, 0.9]
