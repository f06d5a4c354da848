import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from qdqaem.parallel import thread_limit
from qdqaem.studies.paper import runs
from qdqaem.studies.paper import seven_gaussians as experiment
from qdqaem.studies.rates import SuccessRates
from qdqaem.studies.rates.runs import Trial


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
        np.testing.assert_array_equal(spread.ends(contender), alone.ends(contender))
    again = alone.refit(em, int(alone.ends(em).argmax()))
    assert again.log_likelihood_ == alone.ends(em).max() <= alone.best


def test_a_run_is_scikit_learns_plain_em():
    em = experiment.FROM_ROWS[0]
    (draw,) = runs.run_draws(0, 1, {em: 1})
    (start,), (trial,) = draw.rates[em].starts, draw.trials(em)
    peer = GaussianMixture(
        7,
        max_iter=len(trial.trace),
        tol=0,
        reg_covar=0,
        weights_init=start["weights_init"],
        means_init=start["means_init"],
        precisions_init=np.linalg.inv(start["covariances_init"]),
    )
    with pytest.warns(UserWarning, match="converge"):
        peer.fit(draw.points)
    np.testing.assert_allclose(trial.trace, 700 * np.array(peer.lower_bounds_))


def draw_with(hits):
    """A draw in which each contender's runs succeed where its list has a 1."""
    usage = dict.fromkeys(("circuit_e_steps", "circuits", "shots", "device_seconds"), 0)

    def rates(name, flags):
        trials = [Trial(5.0 * flag - 5, True, "converged", [], usage, 2) for flag in flags]
        return SuccessRates({name: trials}, [], {name: 0.0}, 0.14, [[name]])

    judged = {contender: rates(contender.name, flags) for contender, flags in hits.items()}
    return runs.Draw(np.zeros((700, 2)), judged, 0.0)


def test_gains_are_paired_by_draw():
    def draw(*counts):
        hits = np.arange(10) < np.array(counts)[:, None]
        return draw_with(dict(zip(experiment.FROM_ROWS, hits, strict=True)))

    draws = [draw(1, 1, 1, 2, 3), draw(7, 7, 7, 8, 9)]
    em, *_, last = experiment.mean_rates(draws, experiment.FROM_ROWS)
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
