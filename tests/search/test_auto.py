import json
import pickle
import time

import numpy as np
import pytest
import sklearn.mixture
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

import qdqaem
from qdqaem.data.rows import MemoryRows
from qdqaem.estimators.base import task_and_start
from qdqaem.search import candidates


def mixture(n_components=3, **options):
    return qdqaem.GaussianMixture(n_components, **{"random_state": 0, **options})


@pytest.fixture
def crosses():
    """Two pairs of long, thin clusters that cross. k-means cuts them the wrong way."""
    rng = np.random.default_rng(1)
    shapes = [([5, 0.2], 0), ([0.2, 5], 0), ([5, 0.2], 9), ([0.2, 5], 9)]
    return np.vstack([rng.normal(centre, widths, (60, 2)) for widths, centre in shapes])


class Wrapper:
    """A user's backend: not blockwise, and it can be told to fail."""

    def __init__(self, interrupt_at=None):
        self.calls, self.gammas, self.interrupt_at = 0, set(), interrupt_at

    def weights(self, energies, *, beta, gamma, mixer="ring"):
        self.calls += 1
        self.gammas.add(gamma)
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return qdqaem.ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)


@pytest.mark.parametrize(
    ("name", "n_components", "published"),
    [("banknote", 2, -718.396), ("crabs", 2, -1354.157), ("thyroid", 3, -2238.390)],
)
def test_published_optima(shared_data, name, n_components, published):
    X = np.loadtxt(shared_data / "benchmarks" / f"{name}.csv", delimiter=",", skiprows=1)
    assert mixture(n_components).fit(X).log_likelihood_ == pytest.approx(published, abs=0.01)


def test_reaches_the_optimum_that_em_reaches_from_the_truth(crosses):
    variances = [[25, 0.04], [0.04, 25]] * 2
    from_truth = sklearn.mixture.GaussianMixture(
        4,
        means_init=[[0, 0], [0, 0], [9, 9], [9, 9]],
        precisions_init=[np.diag(1 / np.array(pair)) for pair in variances],
        tol=1e-10,
    ).fit(crosses)
    model = mixture(4, effort=0.3).fit(crosses)
    assert model.lower_bound_ == pytest.approx(from_truth.score(crosses), abs=1e-6)


def test_an_easy_problem_ends_early_and_says_what_was_seen(blobs):
    report = mixture().fit(blobs).result_.search
    assert json.loads(json.dumps(report)) == report
    assert report["candidates"] / 2 < report["best_reached"] <= report["candidates"] < 60
    assert 1 <= report["distinct_optima"] < 10
    assert report["found_by"] == "annealed kmeans"


def test_one_component_takes_one_run(blobs):
    model = mixture(1).fit(blobs)
    assert model.result_.search["candidates"] == 1
    np.testing.assert_allclose(model.covariances_[0], np.cov(blobs.T, bias=True))


def test_effort_and_n_init_add_candidates(blobs):
    def count(**options):
        return mixture(4, **options).fit(blobs).result_.search["candidates"]

    assert count(effort=1e-3) == 2
    assert count(effort=1e-3, n_init=12) == 13
    assert count(effort=0.2) > 20


@settings(max_examples=10)
@given(st.integers(0, 99))
def test_more_starts_never_give_a_less_likely_fit(seed):
    X = np.random.default_rng(seed).normal(size=(60, 4))
    one, ten = (mixture(2, effort=0.1, n_init=n, random_state=seed).fit(X) for n in (1, 10))
    assert ten.log_likelihood_ >= one.log_likelihood_


def test_the_first_start_is_the_users(blobs):
    report = mixture(init_params="k-means++", algorithm="em", effort=1e-3).fit(blobs).result_.search
    assert (report["found_by"], report["candidates"]) == ("k-means++", 1)


def test_threads_change_nothing(crosses, monkeypatch):
    monkeypatch.setattr(candidates, "_WORK_WORTH_THREADS", 0)
    one, three = (mixture(5, effort=0.15, n_jobs=jobs).fit(crosses) for jobs in (1, 3))
    assert one.result_.search == three.result_.search
    np.testing.assert_array_equal(one.covariances_, three.covariances_)


def test_workers_get_pickled_candidates_and_change_nothing(crosses, monkeypatch):
    sent = []

    def by_pickle(rows, function, items):
        sent.extend(items)
        function, items = pickle.loads(pickle.dumps((function, items)))
        return pickle.loads(pickle.dumps([function(item) for item in items]))

    here = mixture(5, effort=0.15).fit(crosses)
    monkeypatch.setattr(MemoryRows, "map", by_pickle, raising=False)
    there = mixture(5, effort=0.15).fit(crosses)
    assert len(sent) == there.result_.search["candidates"] - 1
    np.testing.assert_array_equal(here.means_, there.means_)


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(-5, 5), st.floats(-1e3, 1e3))
def test_units_change_no_label_even_on_a_lattice(seed, exponent, shift):
    X = np.random.default_rng(seed).normal(size=(120, 2)).round(1)
    moved = (X + shift) * [10**exponent, 3.0]
    options = {"effort": 0.1, "init_params": "random", "prior": 0.1, "random_state": seed}
    np.testing.assert_array_equal(
        mixture(**options).fit_predict(X), mixture(**options).fit_predict(moved)
    )


@pytest.mark.parametrize(("algorithm", "quantum"), [("dqaem", True), ("dsaem", False)])
def test_every_step_goes_through_the_users_backend(crosses, algorithm, quantum):
    backend, options = Wrapper(), {"algorithm": algorithm, "effort": 0.1}
    wrapped = mixture(4, backend=backend, **options).fit(crosses)
    np.testing.assert_allclose(wrapped.means_, mixture(4, **options).fit(crosses).means_)
    assert backend.calls > 10 * wrapped.result_.search["candidates"]
    assert (max(backend.gammas) > 0) == quantum


@pytest.mark.parametrize("call", [5, 200, 900])
def test_ctrl_c_returns_the_best_so_far(crosses, call):
    model = mixture(5, backend=Wrapper(interrupt_at=call)).fit(crosses)
    assert (model.result_.stop_reason, model.converged_) == ("interrupted", False)
    assert model.lower_bound_ == pytest.approx(model.score(crosses))
    assert model.n_iter_ >= 4


def test_ctrl_c_in_the_polish_keeps_its_steps(blobs):
    counter = Wrapper()
    whole = mixture(backend=counter).fit(blobs)
    cut = mixture(backend=Wrapper(interrupt_at=counter.calls - 1)).fit(blobs)
    assert (cut.result_.stop_reason, cut.n_iter_) == ("interrupted", whole.n_iter_ - 1)


def test_a_time_limit_ends_the_search(crosses, monkeypatch):
    backend = Wrapper()
    monkeypatch.setattr(time, "time", lambda: float(backend.calls))
    model = mixture(5, backend=backend, effort=100, time_limit=500).fit(crosses)
    assert model.result_.stop_reason == "time_limit"
    assert 400 < backend.calls < 560


def test_the_callback_sees_the_history_and_changes_nothing(crosses):
    seen = []
    model = mixture(5, effort=0.15, accelerate=True, callback=seen.append).fit(crosses)
    assert [step.iteration for step in model.history_] == list(range(model.n_iter_))
    assert {step[:4] for step in model.history_} <= {step[:4] for step in seen}
    assert all(step.parameters is not None for step in seen)
    np.testing.assert_array_equal(model.means_, mixture(5, effort=0.15).fit(crosses).means_)


def test_a_callback_ends_the_search(crosses):
    def stop(step):
        if step.iteration == 3:
            raise StopIteration

    model = mixture(5, callback=stop).fit(crosses)
    assert (model.result_.stop_reason, model.result_.search["candidates"]) == ("callback", 1)


@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_too_few_iterations_are_reported(crosses, max_iter):
    with pytest.warns(ConvergenceWarning):
        model = mixture(4, max_iter=max_iter, effort=0.05).fit(crosses)
    assert (model.n_iter_, model.converged_) == (max_iter, False)


def test_a_sound_fit_is_found_where_em_collapses():
    X = load_iris().data
    with pytest.warns(qdqaem.FitWarning, match="not sound"):
        mixture(14, search=None).fit(X)
    model = mixture(14, effort=0.4).fit(X)
    assert model.weights_.min() * len(X) >= 5 - 1e-6
    assert np.linalg.eigvalsh(model.covariances_ / np.outer(X.std(0), X.std(0))).min() >= 1e-5


@pytest.mark.parametrize("covariance_type", ["full", "tied"])
def test_merged_components_do_not_pass_for_a_sound_fit(covariance_type):
    with pytest.warns(qdqaem.FitWarning, match="no sound fit"):
        model = mixture(2, covariance_type=covariance_type).fit(np.repeat([[5.0], [9.0]], 20, 0))
    np.testing.assert_allclose(model.means_.ravel(), [5, 9])


def test_fixed_weights_end_on_the_right_clusters():
    rng = np.random.default_rng(0)
    X = np.concatenate([rng.normal(*shape) for shape in [(0, 1, 120), (9, 1, 20), (18, 1, 60)]])
    model = mixture(weights_init=[0.1, 0.3, 0.6], fixed="weights", effort=0.3).fit(X[:, None])
    np.testing.assert_array_equal(model.weights_, [0.1, 0.3, 0.6])
    np.testing.assert_allclose(model.means_.ravel(), [9, 18, 0], atol=0.5)


def test_another_family_with_missing_cells():
    rng = np.random.default_rng(0)
    rates = np.array([[1.0, 30.0], [10.0, 3.0], [40.0, 40.0]])
    X = rng.poisson(rates.repeat([300, 100, 30], axis=0)).astype(float)
    X[rng.random(X.shape) < 0.05] = np.nan
    model = qdqaem.Mixture(3, family="poisson", effort=0.3, random_state=0).fit(X)
    np.testing.assert_allclose(model.parameters_["rates"], rates, rtol=0.15)


def test_a_large_table_keeps_a_cluster_that_a_sample_would_miss():
    rng = np.random.default_rng(0)
    parts = [rng.normal(centre, 1, (size, 2)) for centre, size in [(0, 2 * 10**5), (8, 10**5)]]
    X = np.vstack([*parts, rng.normal(300, 1, (12, 2))])
    model = mixture().fit(X)
    np.testing.assert_allclose(model.weights_ * len(X), [2e5, 1e5, 12], rtol=1e-3)
    assert model.lower_bound_ == pytest.approx(model.score(X))
    # The steps on the sample are on the scale of those on all rows.
    assert model.lower_bounds_[-4] == pytest.approx(model.lower_bound_, rel=0.02)


def test_the_polish_tolerance_has_no_step_in_the_number_of_rows():
    def tolerance(n_rows, **options):
        X = np.arange(float(n_rows))[:, None]
        return task_and_start(mixture(1, search=None, **options), X)[0].polish_tolerance

    assert [tolerance(n) for n in (50, 10_000, 100_000, 100_001)] == pytest.approx(
        [1e-9, 1e-9, 1e-7, 1e-7], rel=1e-6
    )
    assert tolerance(50_000, tol=1e-12) == 1e-12
