import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

import qdqaem
from qdqaem.reports.html import Page
from qdqaem.reports.stability import add_stability, stability_document, stability_text
from qdqaem.studies.stability import refits, study

RNG = np.random.default_rng(0)
SIZES, SPREADS = np.array([300, 100, 200]), np.array([2.0, 0.5, 1.0])
TRUTH = np.repeat([0, 1, 2], SIZES)
BLOBS = (
    np.array([[0, 0], [20, 0], [0, 20]])[TRUTH] + RNG.normal(size=(600, 2)) * SPREADS[TRUTH, None]
)
QUICK = {"search": None, "algorithm": "em", "random_state": 0}


def checked(model, X, n_refits=8, **options):
    model.fit(X, sample_weight=options.get("sample_weight"))
    return qdqaem.stability(model, X, n_refits=n_refits, random_state=0, verbose=False, **options)


def textbook_errors(model, n_rows=600):
    """Of the means and the weights, when the clusters do not overlap."""
    spreads = np.sqrt(np.diagonal(model.covariances_, axis1=1, axis2=2))
    shares = model.weights_
    return spreads / np.sqrt(n_rows * shares)[:, None], np.sqrt(shares * (1 - shares) / n_rows)


def test_separate_clusters_hold_up_and_have_the_textbook_errors():
    model = qdqaem.GaussianMixture(3, effort=0.2, random_state=0).fit(BLOBS)
    before = model.means_.copy()
    result = qdqaem.stability(model, BLOBS, random_state=0)
    means, weights = textbook_errors(model)
    assert (result.jaccard > 0.95).all()
    assert_allclose(result.stderr["means"], means, rtol=0.3)
    assert_allclose(result.stderr["weights"], weights, rtol=0.3)
    assert_array_equal(model.means_, before)


def test_one_gaussian_cut_in_three_does_not_hold_up():
    X = np.random.default_rng(0).normal(size=(200, 2))
    result = checked(qdqaem.GaussianMixture(3, effort=0.2, tol=1e-5, random_state=0), X)
    assert (result.jaccard < 0.7).all()
    assert set(result.verdicts.values()) == {"does not hold up"}


def test_the_errors_follow_the_models_own_order_of_components():
    model = qdqaem.GaussianMixture(3, **QUICK)
    first = checked(model, BLOBS)
    order = [2, 0, 1]
    model.weights_, model.means_ = model.weights_[order], model.means_[order]
    model.covariances_ = model.covariances_[order]
    second = qdqaem.stability(model, BLOBS, n_refits=8, random_state=0)
    for name, errors in first.stderr.items():
        assert_allclose(second.stderr[name], errors[order])


COUNTS = RNG.poisson(np.array([[1, 30], [30, 1], [30, 30]])[TRUTH])
CODES = np.where(RNG.random((600, 6)) < 0.95, TRUTH[:, None], RNG.integers(0, 3, (600, 6)))
CODES[0, 0] = 3  # Half of the refits never see the last category.
GAPPED = np.where(
    RNG.random((600, 4)) < 0.03, np.nan, np.c_[BLOBS, BLOBS + RNG.normal(size=(600, 2))]
)


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (qdqaem.GaussianMixture(3, covariance_type="spherical", noise=True), BLOBS),
        (qdqaem.GaussianMixture(3, covariance_type="diag"), GAPPED),
        (qdqaem.BayesianGaussianMixture(3), BLOBS),
        (qdqaem.Mixture(3, family="student"), BLOBS),
        (qdqaem.Mixture(3, family="poisson"), COUNTS),
        (qdqaem.Mixture(3, family="categorical"), CODES),
        (qdqaem.Mixture(2, family="bernoulli"), pd.DataFrame(np.where(CODES == 0, "yes", "no"))),
    ],
    ids=["noise", "missing", "bayesian", "student", "poisson", "categorical", "bernoulli"],
)
def test_every_family(model, X):
    result = checked(model.set_params(effort=0.2, random_state=0), X, n_refits=4)
    assert (result.jaccard > 0.9).all()
    assert result.jaccard.shape == (model.n_components,)
    assert len(result.stderr) > 1
    for name, errors in result.stderr.items():
        assert errors.shape == np.shape(getattr(model, f"{name}_"))
        assert np.isfinite(errors).all()
    assert "weight " in stability_text(model, result)


def test_a_mixed_table_has_errors_for_each_kind_of_column():
    frame = pd.DataFrame(
        {"size": BLOBS[:, 0], "cost": np.exp(BLOBS[:, 1] / 4), "visits": COUNTS[:, 0]}
    ).assign(kind=np.array(list("abcd"))[CODES[:, 0]])
    kinds = {"size": "numeric", "cost": "skewed", "visits": "count"}
    model = qdqaem.Mixture(3, family="mixed", kinds=kinds, effort=0.2, random_state=0)
    result = checked(model, frame, n_refits=4)
    assert (result.jaccard > 0.95).all()
    names = "weights means covariances log_means log_covariances probabilities rates"
    assert set(result.stderr) == set(names.split())
    # A refit's components in another order would make these as large as the gaps between them.
    assert result.stderr["means"].max() < 0.5
    assert result.stderr["log_means"].max() < 0.2
    assert result.stderr["rates"].max() < 2
    assert "kind = a" in stability_text(model, result)


def test_a_shared_covariance_is_not_reordered_like_components():
    X = BLOBS[TRUTH > 0] * [1, 100]
    result = checked(qdqaem.GaussianMixture(2, covariance_type="tied", **QUICK), X)
    assert result.stderr["covariances"][0, 0] < 1 < 100 < result.stderr["covariances"][1, 1]


def test_an_empty_component_has_no_figures():
    model = qdqaem.BayesianGaussianMixture(5, random_state=0)
    result = checked(model, BLOBS, n_refits=3)
    assert_array_equal(np.isnan(result.jaccard), model.weights_ == 0)
    assert list(result.to_frame().index) == [0, 1, 2]
    assert stability_document(result)["verdicts"] == ["holds up"] * 3 + [None] * 2


def test_weights_count_as_copies():
    model, weight = qdqaem.GaussianMixture(3, **QUICK), np.arange(600) % 3
    weighted = checked(model, BLOBS, sample_weight=weight)
    copied = qdqaem.stability(model, BLOBS.repeat(weight, axis=0), n_refits=8, random_state=0)
    assert_allclose(weighted.stderr["means"], copied.stderr["means"], rtol=1e-4)


@pytest.mark.parametrize("on_dask", [False, True])
def test_small_samples_of_a_large_table_give_the_errors_of_the_whole(monkeypatch, on_dask):
    monkeypatch.setattr(refits, "MOST_ROWS", 120)
    model = qdqaem.GaussianMixture(3, **QUICK).fit(BLOBS)
    X = pytest.importorskip("dask.array").from_array(BLOBS, (200, 2)) if on_dask else BLOBS
    result = qdqaem.stability(model, X, n_refits=30, random_state=0)
    assert np.mean(result.stderr["means"] / textbook_errors(model)[0]) == pytest.approx(1, abs=0.2)
    assert "samples of 20 %" in str(result)


def test_the_models_backend_and_callback_are_never_called():
    class Costly(qdqaem.WeightBackend):
        def weights(self, *_, **__):
            raise AssertionError("a refit was paid for")

    model = qdqaem.GaussianMixture(3, search=None, random_state=0).fit(BLOBS)
    model.set_params(backend=Costly(), callback=Costly().weights)
    assert qdqaem.stability(model, BLOBS, n_refits=2, random_state=0).n_refits == 2


def test_workers_give_the_same_result(monkeypatch, capsys):
    model = qdqaem.GaussianMixture(3, **QUICK)
    alone = checked(model, BLOBS, n_jobs=1)
    monkeypatch.setattr(study, "_WORTH_PROCESSES_SECONDS", 0)
    monkeypatch.setattr(study, "_on_one_core", lambda f, seed: pickle.loads(pickle.dumps(f))(seed))
    with parallel_config(backend="threading"):  # Processes would take seconds to start.
        shared = qdqaem.stability(model, BLOBS, n_refits=8, random_state=0, n_jobs=2, verbose=True)
    assert_array_equal(shared.stderr["means"], alone.stderr["means"])
    assert "refitting" in capsys.readouterr().err


def test_refits_that_fail_are_counted():
    X = np.c_[BLOBS, np.r_[1.0, 2.0, np.full(598, np.nan)]]
    model = qdqaem.GaussianMixture(3, covariance_type="spherical", **QUICK)
    with pytest.warns(qdqaem.FitWarning, match="of 12 refits .* failed .*x2 has no values"):
        assert checked(model, X, n_refits=12).n_refits < 12
    with pytest.raises(qdqaem.InputError, match="use more rows"):
        qdqaem.stability(model, np.c_[BLOBS[:4], BLOBS[:4, 0]], random_state=0)


def test_the_words_name_what_sets_a_cluster_apart_and_stay_text():
    frame = pd.DataFrame({"<b>size": BLOBS[:, 0], "age": BLOBS[:, 1], "luck": RNG.normal(size=600)})
    model = qdqaem.GaussianMixture(3, **QUICK)
    result = checked(model, frame)
    small, means = int(model.weights_.argmin()), frame["<b>size"].groupby(TRUTH == 1).mean()
    expected = f"'<b>size' is higher (mean {means[True]:.4g} against {means[False]:.4g})"
    assert result.traits[small][0] == expected
    assert "luck" not in str(result)
    page = Page("A fit")
    add_stability(page, model, result)
    for html in (page.render(), result._repr_html_()):
        assert "holds up" in html
        assert "<b>" not in html
