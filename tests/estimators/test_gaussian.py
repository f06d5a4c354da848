import inspect
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import entropy
from sklearn import mixture
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from qdqaem import GaussianMixture, InputError
from qdqaem.parallel import thread_count, thread_limit

ignore_convergence = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def iris_start(covariance_type):
    X = load_iris().data
    precisions = {
        "full": np.stack([np.eye(4)] * 3),
        "tied": np.eye(4),
        "diag": np.ones((3, 4)),
        "spherical": np.ones(3),
    }
    return X, {
        "n_components": 3,
        "covariance_type": covariance_type,
        "weights_init": [0.2, 0.3, 0.5],
        "means_init": X[[0, 60, 120]],
        "precisions_init": 2 * precisions[covariance_type],
    }


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks():
    results = check_estimator(GaussianMixture(), on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@ignore_convergence
@pytest.mark.parametrize(("max_iter", "tol"), [(1, 0), (2, 0), (15, 0), (100, 1e-3)])
def test_em_follows_scikit_learn_step_for_step(covariance_type, max_iter, tol):
    X, settings = iris_start(covariance_type)
    settings |= {"max_iter": max_iter, "tol": tol, "reg_covar": 1e-3}
    ours = GaussianMixture(algorithm="em", **settings).fit(X)
    theirs = mixture.GaussianMixture(**settings).fit(X)
    assert (ours.n_iter_, ours.converged_) == (theirs.n_iter_, theirs.converged_)
    for name in ("weights", "means", "covariances", "precisions", "precisions_cholesky"):
        expected = getattr(theirs, f"{name}_")
        np.testing.assert_allclose(getattr(ours, f"{name}_"), expected, atol=1e-9, strict=True)
    np.testing.assert_allclose(ours.lower_bounds_, theirs.lower_bounds_)
    for method in ("predict", "predict_proba", "score_samples", "score", "aic", "bic"):
        np.testing.assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-9)


def test_it_takes_all_of_scikit_learns_arguments_and_has_its_attributes(blobs):
    theirs = mixture.GaussianMixture(3, random_state=0).fit(blobs)
    ours = GaussianMixture(**theirs.get_params()).fit(blobs)
    assert ours.converged_
    assert ours.score(blobs) >= theirs.score(blobs) - 1e-6
    public = {name for name, _ in inspect.getmembers(theirs) if not name.startswith("_")}
    assert public <= set(dir(ours))


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_published_optimum_of_faithful(faithful, backend):
    model = GaussianMixture(2, backend=backend, random_state=0).fit(faithful)
    assert model.log_likelihood_ == pytest.approx(-1130.264, abs=1e-3)
    assert model.backend_name_ == backend
    assert (model.result_.usage["circuit_e_steps"] > 0) == (backend == "aer")


def test_published_optimum_of_iris():
    model = GaussianMixture(3, random_state=0).fit(load_iris().data)
    assert model.log_likelihood_ == pytest.approx(-180.185, abs=1e-3)


@pytest.mark.parametrize("held", ["weights", "means", "covariances"])
def test_held_parameters_stay_and_the_others_are_fitted_to_them(covariance_type, held):
    X, settings = iris_start(covariance_type)
    model = GaussianMixture(fixed=[held], algorithm="em", **settings).fit(X)
    free = GaussianMixture(algorithm="em", **settings).fit(X)
    for name, values in model.result_.start.items():
        is_held = name == held or (held, name) == ("covariances", "precisions_cholesky")
        assert np.array_equal(model.result_.parameters[name], values) == is_held
    assert np.diff(model.lower_bounds_).min() > -1e-12
    assert model.bic(X) - model.aic(X) < free.bic(X) - free.aic(X)


def test_covariances_are_taken_about_held_means(blobs):
    model = GaussianMixture(means_init=[[1, 1]], fixed="means").fit(blobs)
    np.testing.assert_allclose(model.covariances_[0], (blobs - 1).T @ (blobs - 1) / 300)


@pytest.mark.parametrize("search", ["auto", None])
def test_held_values_survive_without_starting_means(blobs, search):
    model = GaussianMixture(
        3,
        covariance_type="spherical",
        weights_init=[0.2, 0.3, 0.5],
        covariances_init=[1, 2, 3],
        fixed=["weights", "covariances"],
        search=search,
        random_state=0,
    ).fit(blobs)
    assert (model.weights_.tolist(), model.covariances_.tolist()) == ([0.2, 0.3, 0.5], [1, 2, 3])
    assert np.bincount(model.predict(blobs)).tolist() == [100] * 3


@ignore_convergence
def test_warm_starts_add_up_to_one_run():
    X, settings = iris_start("full")
    stepped = GaussianMixture(algorithm="em", max_iter=1, warm_start=True, **settings)
    for _ in range(5):
        stepped.fit(X)
    at_once = GaussianMixture(algorithm="em", max_iter=5, **settings).fit(X)
    np.testing.assert_array_equal(stepped.means_, at_once.means_)
    with pytest.raises(InputError, match="warm_start=False"):
        stepped.set_params(covariance_type="diag", precisions_init=None).fit(X)


def test_pipeline_grid_search_clone_and_pickle(blobs):
    pipeline = make_pipeline(StandardScaler(), GaussianMixture(search=None, random_state=0))
    folds = KFold(3, shuffle=True, random_state=0)
    grid = GridSearchCV(pipeline, {"gaussianmixture__n_components": [1, 2, 3]}, cv=folds).fit(blobs)
    best = grid.best_estimator_
    assert best[-1].n_components == 3
    for twin in (pickle.loads(pickle.dumps(best)), clone(best).fit(blobs)):
        np.testing.assert_array_equal(twin.predict_proba(blobs), best.predict_proba(blobs))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_keep_their_column_names(blobs, frame):
    columns = {"a": blobs[:, 0], "b": blobs[:, 1]}
    model = GaussianMixture(3, search=None, random_state=0).fit(frame(columns))
    assert model.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(InputError, match="feature names should match"):
        model.predict(frame(dict(reversed(columns.items()))))


@ignore_convergence
def test_the_result_does_not_depend_on_the_threads():
    X = np.random.default_rng(0).normal(size=(120_000, 3))
    settings = {"search": None, "max_iter": 4, "random_state": 0}
    one, three = (GaussianMixture(4, n_jobs=n, **settings).fit(X) for n in (1, 3))
    np.testing.assert_array_equal(one.covariances_, three.covariances_)


def test_a_failed_fit_leaves_the_model_as_it_was(blobs):
    model = GaussianMixture(3, search=None, random_state=0)
    with pytest.raises(InputError):
        model.fit(np.ones((5, 4)))
    with pytest.raises(NotFittedError):
        model.predict(blobs)
    labels = model.fit_predict(blobs)
    with pytest.raises(InputError):
        model.fit(np.ones((5, 4)))
    np.testing.assert_array_equal(model.predict(blobs), labels)


def test_a_cut_off_fit_warns_and_a_verbose_one_shows_a_bar(blobs, capsys):
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        GaussianMixture(3, search=None, max_iter=3, verbose=1, random_state=0).fit(blobs)
    output = capsys.readouterr()
    assert (output.out, "fitting" in output.err) == ("", True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 0}, "n_components is 0"),
        ({"n_components": 5000}, "too many"),
        ({"covariance_type": "round"}, "choose one of full"),
        ({"mixer": [[0, 1], [2, 0]]}, "not symmetric"),
        ({"schedule": [(1, -1)]}, "gamma is -1"),
        ({"backend": "abacus"}, "choose one of exact"),
        ({"backend": 3}, "weights method"),
        ({"search": "yes"}, "'auto' or None"),
        ({"reg_covar": -1}, "reg_covar is -1"),
        ({"means_init": [[0, 0]]}, r"shape \(2, 2\)"),
        ({"precisions_init": -np.ones((2, 2, 2))}, "positive definite"),
        ({"fixed": ["means"]}, "set means_init"),
        ({"fixed": ["shape"]}, "choose one of weights"),
        ({"random_state": -1}, "seed is -1"),
        ({"n_jobs": 0}, "n_jobs is 0"),
        ({"callback": "print"}, "give a function"),
    ],
)
def test_bad_settings_get_one_line(blobs, settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        GaussianMixture(**{"n_components": 2} | settings).fit(blobs)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("X", "weight", "message"),
    [
        ([[1, "tall"], [2, 3]], None, "holds text"),
        (pd.DataFrame({"a": [1.0, 2], "b": pd.date_range("2020", periods=2)}), None, "dates"),
        ([[1, np.inf], [2, 3]], None, "x1 holds infinity"),
        ([[1, np.nan], [2, np.nan]], None, "x1 has no values"),
        ([[1e200], [0]], None, "too large"),
        ([1, 2, 3], None, "Reshape"),
        ([[1], [2]], [1, -1], "negative"),
        ([[1], [2]], [0, 0], "zero for every row"),
        ([[1], [2]], [1], r"shape \(2,\)"),
    ],
)
def test_bad_data_gets_one_line(X, weight, message):
    with pytest.raises(InputError, match=message) as refusal:
        GaussianMixture().fit(X, sample_weight=weight)
    assert "\n" not in str(refusal.value)


@ignore_convergence
def test_an_emptied_component_is_revived_at_once(blobs):
    wide = {"covariances_init": [1, 1, 1], "weights_init": [0.4, 0.3, 0.3], "max_iter": 1}
    means = [[0, 4], [8, 0], [1e4, 1e4]]
    model = GaussianMixture(3, covariance_type="spherical", means_init=means, **wide).fit(blobs)
    np.testing.assert_allclose(model.weights_, 1 / 3, atol=0.01)


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_n_init_keeps_the_best_of_that_many_runs():
    steps, X = [], load_iris().data[:, :2]
    model = GaussianMixture(
        4,
        covariance_type="tied",
        search=None,
        n_init=6,
        init_params="random_from_data",
        callback=steps.append,
        random_state=0,
    ).fit(X)
    ends = [a.free_energy for a, b in pairwise([*steps, steps[0]]) if b.iteration == 0]
    assert len(ends) == 6
    assert model.log_likelihood_ == pytest.approx(max(ends))
    assert min(ends) < max(ends) - 0.1


def test_icl_is_bic_plus_twice_the_entropy(blobs):
    X = blobs / 4 + np.random.default_rng(1).normal(size=blobs.shape)
    model = GaussianMixture(2, search=None, random_state=0).fit(X)
    expected = model.bic(X) + 2 * entropy(model.predict_proba(X), axis=1).sum()
    assert model.icl(X) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("n_jobs", "threads"), [(None, 4), (-1, 4), (np.int64(-2), 3), (-9, 1), (2, 2)]
)
def test_n_jobs_counts_as_in_joblib(blobs, n_jobs, threads):
    seen = set()
    model = GaussianMixture(search=None, n_jobs=n_jobs, callback=lambda _: seen.add(thread_count()))
    with thread_limit(4):
        model.fit(blobs)
    assert seen == {threads}
