import pickle
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning

from qdqaem import (
    AerCircuitBackend,
    BayesianGaussianMixture,
    FitWarning,
    GaussianMixture,
    InputError,
    Mixture,
    Schedule,
    plots,
)
from qdqaem.studies.rates import success_rates
from qdqaem.studies.rates.optimum import optimum_tolerance

CENTRES = np.array([[0.0, 0.0], [7.0, 0.0], [14.0, 0.0], [0.0, 7.0]])
X = CENTRES.repeat(30, axis=0) + np.random.default_rng(0).normal(size=(120, 2))


def textbook(algorithm="em", **settings):
    plain = {"init_params": "random_from_data", "escape_saddles": False, "accelerate": False}
    return GaussianMixture(4, algorithm=algorithm, **plain | settings)


@pytest.fixture(scope="module")
def rates():
    estimators = {"em": textbook(), "$<b>": textbook("dqaem"), "twin": textbook()}
    return success_rates(X, estimators, n_starts=20, random_state=0)


def test_a_success_is_a_sound_fit_at_scikit_learns_best(rates):
    peer = mixture.GaussianMixture(4, means_init=CENTRES, reg_covar=0, tol=1e-9, random_state=0)
    best = peer.fit(X).score(X) * len(X)
    assert rates.best["em"] == pytest.approx(best, abs=1e-3)
    with warnings.catch_warnings(action="ignore"):
        fits = [textbook(search=None, **start).fit(X) for start in rates.starts]
    won = [fit.result_.flaw is None and fit.log_likelihood_ > best - 0.1 for fit in fits]
    assert rates.successes("em").tolist() == won
    assert 0 < rates.to_frame().loc["em", "rate"] == np.mean(won) < 1


def test_differences_are_paired(rates):
    frame, differences = rates.to_frame(), rates.differences()
    same, other = differences.loc["twin", "em"], differences.loc["$<b>", "em"]
    assert (same.difference, same.only_first, same.only_second, same.p_value) == (0, 0, 0, 1)
    assert other.difference == frame.gain["$<b>"] == frame.rate["$<b>"] - frame.rate["em"]
    assert other.only_first - other.only_second == pytest.approx(20 * other.difference)
    split = other.only_first, other.only_second
    assert other.p_value == pytest.approx(min(2 * binom.cdf(min(split), sum(split), 0.5), 1))


def test_it_shows_itself_and_can_be_stored(rates):
    assert "$&lt;b&gt;" in rates._repr_html_()
    assert "<b>" not in rates._repr_html_()
    assert str(pickle.loads(pickle.dumps(rates))) == str(rates)
    left, right = (figure := Figure()).subplots(1, 2)
    drawn = plots.plot_rates(rates, ax=left).lines[0].get_xdata()
    np.testing.assert_allclose(drawn.astype(float), 100 * rates.to_frame().rate)
    line = plots.plot_runs(rates, "$<b>", ax=right).lines[0]
    assert line.get_xydata()[0].tolist() == [0, rates.runs["$<b>"][0].trace[0]]
    figure.draw_without_rendering()


def test_a_collapsed_run_never_counts_however_likely():
    table = np.vstack([X[:60], [[7.0, 6.0]] * 6])
    starts = [{"means_init": means} for means in ([[0, 0], [7, 1]], [[3, 0], [7, 6]])]
    model = GaussianMixture(2, algorithm="em", escape_saddles=False)
    found = success_rates(table, {"em": model}, starts=starts, best="runs")
    sound, collapsed = found.runs["em"]
    assert found.successes("em").tolist() == [True, False]
    assert found.to_frame().degenerate["em"] == 0.5
    assert found.best["em"] == sound.objective < collapsed.objective


def test_runs_that_all_miss_the_best_optimum_have_no_success():
    starts = [{"means_init": [[0, 6], [0, 8], [0, 0], [10, 0]]}]
    with pytest.warns(FitWarning, match="no run of 'em' reached the best optimum"):
        missed = success_rates(X, {"em": textbook()}, starts=starts, random_state=0)
    assert not missed.successes("em").any()
    assert success_rates(X, {"em": textbook()}, starts=starts, best="runs").successes("em").all()


def test_each_model_has_its_own_best_optimum():
    estimators = {
        "full": GaussianMixture(4),
        "full em": GaussianMixture(4, algorithm="em", effort=0.1),
        "three": GaussianMixture(3),
        "student": Mixture(4, family="student"),
        "bayesian": BayesianGaussianMixture(4, prune=False),
    }
    found = success_rates(X, estimators, n_starts=3, random_state=0, best="runs")
    assert found.models == [["full", "full em"], ["three"], ["student"], ["bayesian"]]
    assert len(set(found.best.values())) == 4
    assert (found.to_frame().rate > 0).all()
    assert not any(hasattr(estimator, "weights_") for estimator in estimators.values())


def test_weights_count_as_rows():
    weight = np.arange(120) % 3 + 1
    starts = [{"means_init": CENTRES}]
    weighted, repeated = (
        success_rates(table, {"em": textbook()}, starts=starts, sample_weight=w, best="runs")
        for table, w in ((X, weight), (X.repeat(weight, axis=0), None))
    )
    assert weighted.best == pytest.approx(repeated.best)
    assert optimum_tolerance(100, 5000) == optimum_tolerance(5000) == 1
    assert optimum_tolerance(100, 1) == pytest.approx(optimum_tolerance(100) / 100)


def test_shots_differ_between_runs_and_repeat_with_the_seed():
    def second_energies():
        backend = AerCircuitBackend(formula="filtered", steps=2, shots=4096, seed=0)
        model = GaussianMixture(2, backend=backend, schedule=iter([(1.0, 1.2)]))
        starts = [{"means_init": CENTRES[:2]}] * 2
        found = success_rates(X[15:45], {"aer": model}, starts=starts, random_state=0, best="runs")
        assert found.to_frame().shots["aer"] > 0
        return [trial.trace[1] for trial in found.runs["aer"]]

    first = second_energies()
    assert first[0] != first[1]
    assert second_energies() == first


def test_a_warning_comes_once_with_its_count():
    table = np.column_stack([X, np.ones(len(X))])
    with pytest.warns((FitWarning, ConvergenceWarning)) as caught:
        success_rates(table, {"em": textbook(max_iter=3)}, n_starts=4, random_state=0, best="runs")
    constant, cut_short = (str(entry.message) for entry in caught)
    assert constant.startswith("in 4 of 4 runs of 'em', constant columns")
    assert cut_short.endswith("failed without having converged; raise max_iter")


def test_an_interrupt_keeps_the_finished_pairs():
    firsts = []

    def interrupt(step):
        firsts.append(step.iteration == 0)
        if sum(firsts) == 3:
            raise KeyboardInterrupt

    estimators = {"em": textbook(), "watched": textbook(callback=interrupt)}
    with pytest.warns(FitWarning, match="interrupted after 2 of 200 starts"):
        found = success_rates(X, estimators, random_state=0, best="runs")
    assert found.to_frame().runs.tolist() == [2, 2]


def test_one_given_start_is_not_taken_for_many():
    with pytest.warns(FitWarning, match="all of its runs have the same start"):
        success_rates(X, {"em": textbook(means_init=CENTRES)}, n_starts=2, best="runs")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"estimators": [GaussianMixture()]}, "give a dict"),
        ({"estimators": {"peer": mixture.GaussianMixture()}}, "under 'peer'"),
        ({"estimators": {"em": textbook(schedule=Schedule.linear())}}, "anneals what"),
        ({"n_starts": 0}, "n_starts is 0"),
        ({"starts": [CENTRES]}, "not a list of dicts"),
        ({"starts": [{"means": CENTRES}]}, "has no use for"),
        ({"starts": [{}], "n_starts": 2}, "has only 1"),
        ({"best": np.nan}, "best is nan"),
        ({"best": 1, "estimators": {"a": textbook(), "b": GaussianMixture()}}, "models differ"),
        ({"tolerance": -1}, "tolerance is -1"),
        ({"confirmed": "no"}, "True or False"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        success_rates(X, **{"estimators": {"em": textbook()}} | arguments)
