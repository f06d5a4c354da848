import numpy as np
import pytest

from qdqaem.parallel import thread_limit
from qdqaem.studies.paper import runs
from qdqaem.studies.paper import seven_gaussians as experiment


def test_the_printed_schedules_are_the_papers_formulas():
    decay = np.exp(-np.arange(5) / 0.95)
    quantum = np.array(list(experiment.DQAEM_PRINTED.schedule))[:5]
    thermal = np.array(list(experiment.DSAEM_PRINTED.schedule))[:5]
    np.testing.assert_allclose(quantum.T, [np.ones(5), 1.2 * decay])
    np.testing.assert_allclose(thermal.T, [1 - 0.3 * decay, np.zeros(5)])


def test_processes_do_not_change_the_result(monkeypatch):
    em = experiment.FROM_ROWS[0]
    starts = {em: 5, experiment.ON_TROTTER[0]: 2}
    (alone,) = runs.run_draws(3, 1, starts)
    monkeypatch.setattr(runs, "_RUNS_WORTH_PROCESSES", 1)
    with thread_limit(2):
        (spread,) = runs.run_draws(3, 1, starts)
    for contender in starts:
        ends = alone.outcomes[contender].likelihoods
        np.testing.assert_array_equal(spread.outcomes[contender].likelihoods, ends)
    ends = alone.outcomes[em].likelihoods
    (again,) = alone.rerun(em, [int(ends.argmax())])
    assert again.log_likelihood == ends.max() <= alone.best


def draw_with(hits):
    """A draw in which each contender's runs succeed where its list has a 1."""
    usage = dict.fromkeys(("circuit_e_steps", "circuits", "shots", "device_seconds"), 0)
    outcomes = {
        contender: runs.Outcomes(5.0 * np.array(flags) - 5, usage, 2)
        for contender, flags in hits.items()
    }
    return runs.Draw(0, 0, np.zeros((700, 2)), outcomes, 0.0)


def test_gains_are_paired_by_draw():
    def draw(*counts):
        hits = np.arange(10) < np.array(counts)[:, None]
        return draw_with(dict(zip(experiment.FROM_ROWS, hits, strict=True)))

    draws = [draw(1, 1, 1, 2, 3), draw(7, 7, 7, 8, 9)]
    em, *_, last = experiment.success_rates(draws, experiment.FROM_ROWS)
    assert em["rate"] == {"value": pytest.approx(0.4), "low": 0.0, "high": 1.0}
    assert last["gain_over_em"] == pytest.approx({"value": 0.2, "low": 0.2, "high": 0.2})
    assert last["gain_over_dsaem"] == pytest.approx({"value": 0.1, "low": 0.1, "high": 0.1})
    assert [entry["value"] for entry in last["draws"]] == [0.3, 0.9]


def test_runs_on_circuits_are_set_against_the_same_starts():
    hits = {experiment.EM: [0, 0, 1, 1], experiment.DQAEM_PRINTED: [1, 1, 0, 0]}
    hits |= dict.fromkeys(experiment.ON_TROTTER, (1, 0, 0, 0))
    hits |= dict.fromkeys(experiment.ON_AER, (1, 0))
    trotter, *_, aer = experiment.circuit_rates([draw_with(hits)] * 2, None)
    assert (trotter["runs"], trotter["gain_over_em"]["value"]) == (8, -0.25)
    assert (aer["runs"], aer["gain_over_em"]["value"]) == (4, 0.5)
    assert aer["gain_over_exact"]["value"] == -0.5
    assert (aer["same_optimum"], aer["same_as_trotter"]) == (2, 4)
