import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import multigammaln
from sklearn import mixture
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import check_estimator

import qdqaem
from qdqaem import BayesianGaussianMixture, FitWarning, GaussianMixture, InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:the model uses all"
)

IRIS = load_iris().data
ONE_RUN = {"search": None, "random_state": 0}
POSTERIOR = (
    *("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_"),
    *("weight_concentration_", "mean_precision_", "degrees_of_freedom_"),
)
SCALES = {"full": np.cov(IRIS.T), "tied": np.cov(IRIS.T), "diag": IRIS.var(0), "spherical": 0.7}


@pytest.mark.parametrize("weight_prior", ["dirichlet_process", "dirichlet_distribution"])
@pytest.mark.parametrize(
    "priors",
    [{}, {"mean_prior": [5, 3, 4, 1], "mean_precision_prior": 0.2, "degrees_of_freedom_prior": 9}],
)
def test_it_follows_scikit_learn_from_the_same_priors(covariance_type, weight_prior, priors):
    theirs = mixture.BayesianGaussianMixture(
        n_components=4,
        covariance_type=covariance_type,
        covariance_prior=SCALES[covariance_type],
        weight_concentration_prior_type=weight_prior,
        max_iter=1,
        tol=0,
        warm_start=True,
        random_state=0,
        **priors,
    ).fit(IRIS)
    ours = BayesianGaussianMixture(**theirs.get_params())
    for name in POSTERIOR:
        setattr(ours, name, getattr(theirs, name))
    for model in (ours, theirs):
        model.set_params(max_iter=12).fit(IRIS)
    for name in vars(theirs).keys() - {"lower_bound_", "lower_bounds_"}:
        if name.endswith("_"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, err_msg=name)
    for method in ("predict", "predict_proba", "score_samples"):
        assert_allclose(getattr(ours, method)(IRIS), getattr(theirs, method)(IRIS), atol=1e-9)


def test_with_one_component_the_bound_is_the_exact_evidence():
    (n, d), scale, kappa, nu = IRIS.shape, np.eye(4) + 0.3, 0.5, 7
    offset = IRIS.mean(axis=0) - 1
    posterior = (
        scale + n * np.cov(IRIS.T, ddof=0) + kappa * n / (kappa + n) * np.outer(offset, offset)
    )
    evidence = (
        d / 2 * np.log(kappa / (kappa + n) / np.pi**n)
        + multigammaln((nu + n) / 2, d)
        - multigammaln(nu / 2, d)
        + (nu * np.linalg.slogdet(scale)[1] - (nu + n) * np.linalg.slogdet(posterior)[1]) / 2
    )
    model = BayesianGaussianMixture(
        covariance_prior=scale,
        mean_prior=np.ones(4),
        mean_precision_prior=kappa,
        degrees_of_freedom_prior=nu,
        weight_concentration_prior_type="dirichlet_distribution",
    ).fit(IRIS)
    assert model.lower_bound_ == pytest.approx(evidence)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(list(SCALES)),
    step=st.sampled_from([(1.0, 0.0), (1.0, 1.2), (0.6, 0.0), (0.8, 0.5)]),
    weight_prior=st.sampled_from(["dirichlet_process", "dirichlet_distribution"]),
    noise=st.booleans(),
    gappy=st.booleans(),
)
def test_the_bound_never_falls_at_fixed_beta_and_gamma(
    seed, kind, step, weight_prior, noise, gappy
):
    rng = np.random.default_rng(seed)
    X = np.where(rng.random(IRIS.shape) < 0.1 * gappy, np.nan, IRIS)
    model = BayesianGaussianMixture(
        4,
        covariance_type=kind,
        weight_concentration_prior_type=weight_prior,
        noise=noise,
        schedule=[step] * 25,
        max_iter=26,
        search=None,
        init_params="random_from_data",
        random_state=seed,
    ).fit(X, sample_weight=rng.integers(1, 3, len(X)))
    assert min(b - a for a, b in pairwise(model.lower_bounds_[:25])) > -1e-7


@pytest.mark.parametrize("n_clusters", [1, 2, 3])
def test_it_uses_as_many_components_as_there_are_clusters(blobs, n_clusters):
    X = blobs[: 100 * n_clusters]
    model = BayesianGaussianMixture(7, random_state=0).fit(X)
    assert (model.weights_ > 0).tolist() == [True] * n_clusters + [False] * (7 - n_clusters)
    assert adjusted_rand_score(np.arange(len(X)) // 100, model.predict(X)) == 1


@pytest.mark.parametrize("search", ["auto", None])
def test_the_upper_limit_may_exceed_the_number_of_distinct_rows(search):
    X = np.repeat([0.0, 1, 2, 20, 21], [20, 40, 20, 15, 15])[:, None]
    model = BayesianGaussianMixture(9, search=search, random_state=0).fit(X)
    assert_array_equal(model.predict(X), X[:, 0] > 10)


def test_arrays_from_scikit_learn_are_a_model_and_a_start(blobs):
    theirs = mixture.BayesianGaussianMixture(n_components=3, random_state=0).fit(blobs[50:])
    ours = BayesianGaussianMixture(3, warm_start=True)
    for name in POSTERIOR:
        setattr(ours, name, getattr(theirs, name))
    assert_array_equal(ours.predict(blobs), theirs.predict(blobs))
    assert_array_equal(ours.fit_predict(blobs), theirs.predict(blobs))


def test_the_data_decide_how_alike_the_covariances_are(blobs):
    unlike = blobs * 1.0
    unlike[:100] *= [0.1, 1]
    equal, different = (BayesianGaussianMixture(3, **ONE_RUN).fit(X) for X in (blobs, unlike))
    assert equal.degrees_of_freedom_prior_ > 100 > 10 > different.degrees_of_freedom_prior_
    assert different.covariances_[:, 0, 0].min() < 0.03


@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
def test_units_change_no_label(kind):
    units = np.array([1e-6, 2.54, 1e7, 1])
    first, second = (
        BayesianGaussianMixture(5, covariance_type=kind, effort=0.3, random_state=0).fit(X)
        for X in (IRIS, IRIS * units + [0, 32, 0, -1000])
    )
    assert_array_equal(first.predict(IRIS), second.predict(IRIS * units + [0, 32, 0, -1000]))
    jacobian = len(IRIS) * np.log(units).sum()
    assert second.lower_bound_ + jacobian == pytest.approx(first.lower_bound_, abs=1e-3)


def test_the_density_is_the_posterior_predictive():
    model = BayesianGaussianMixture(3, **ONE_RUN).fit(IRIS)
    density = 0
    for k, nu in enumerate(model.degrees_of_freedom_):
        shape = model.covariances_[k] * nu / (nu - 3) * (1 + 1 / model.mean_precision_[k])
        density += model.weights_[k] * stats.multivariate_t(model.means_[k], shape, nu - 3).pdf(
            IRIS
        )
    assert_allclose(model.score_samples(IRIS), np.log(density))
    assert model.log_likelihood_ == pytest.approx(np.log(density).sum())


def ratings():
    """Most rows give the lowest rating in most columns; the others spread over the scale."""
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [200, 100])
    latent = np.where(labels[:, None], rng.normal(6, 2, (300, 4)), rng.normal(1, 1, (300, 4)))
    latent[labels == 0, 3] = 1
    return pd.DataFrame(np.clip(latent.round(), 1, 10), columns=list("abcd")), labels


def test_ratings_do_not_collapse_and_the_plain_model_names_this_remedy():
    X, labels = ratings()
    model = BayesianGaussianMixture(2, random_state=0).fit(X)
    assert adjusted_rand_score(labels, model.predict(X)) > 0.95
    assert model.covariances_[0, 3, 3] == pytest.approx(1 / 12, rel=0.2)
    with pytest.warns(FitWarning, match="BayesianGaussianMixture"):
        GaussianMixture(2, effort=0.3, random_state=0).fit(X)


def test_the_plain_model_warns_when_it_passes_over_the_natural_split():
    rng = np.random.default_rng(0)
    low, high = rng.normal(2, 1, (200, 4)), rng.normal(6, 2, (100, 4))
    low[:, 2] = 1
    X = pd.DataFrame(np.vstack([low, high]).round().clip(1, 10), columns=list("wxyz"))
    with pytest.warns(FitWarning, match="passed over .* in y, .* use BayesianGaussianMixture"):
        assert GaussianMixture(2, random_state=0).fit(X).result_.flaw is None


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize("table", ["wide", "collinear", "constant", "far apart"])
def test_awkward_tables_keep_their_clusters(table):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 15 if table == "wide" else 50)
    X = rng.normal(size=(len(labels), 40 if table == "wide" else 3)) + 6 * labels[:, None]
    X[:, 0] = {"collinear": X[:, 1] - X[:, 2], "constant": 7.0}.get(table, X[:, 0])
    X += 1e7 * labels[:, None] * (table == "far apart")
    model = BayesianGaussianMixture(4, effort=0.3, random_state=0).fit(X)
    assert adjusted_rand_score(labels, model.predict(X)) == 1


def test_weights_are_copies_and_their_scale_below_one_row_does_not_matter(blobs):
    weight = np.tile([1, 3, 0], 100)
    weighted = BayesianGaussianMixture(3, **ONE_RUN).fit(blobs, sample_weight=weight)
    repeated = BayesianGaussianMixture(3, **ONE_RUN).fit(blobs.repeat(weight, axis=0))
    assert_allclose(weighted.covariances_, repeated.covariances_, atol=1e-5)
    plain = BayesianGaussianMixture(3, **ONE_RUN).fit(blobs)
    with pytest.warns(FitWarning, match="weights sum to 1, .* give counts"):
        shares = BayesianGaussianMixture(3, **ONE_RUN).fit(blobs, sample_weight=1 / 300)
    assert_allclose(shares.mean_precision_, plain.mean_precision_, rtol=1e-4)


@pytest.mark.parametrize("learned", [True, False])
def test_saving_and_pickling_lose_nothing(covariance_type, learned, tmp_path):
    prior = None if learned else SCALES[covariance_type]
    model = BayesianGaussianMixture(
        4, covariance_type=covariance_type, covariance_prior=prior, max_iter=25, **ONE_RUN
    ).fit(IRIS)
    model.save(tmp_path / "model.json")
    twins = [qdqaem.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))]
    for twin in twins:
        assert twin.lower_bound_ == model.lower_bound_
        assert_array_equal(twin.predict_proba(IRIS), model.predict_proba(IRIS))
        assert_array_equal(twin.sample(5)[0], model.sample(5)[0])
    bounds = [each.set_params(warm_start=True).fit(IRIS).lower_bound_ for each in (model, *twins)]
    assert len(set(bounds)) == 1


def test_weights_that_contradict_the_posterior_are_refused(blobs):
    model = BayesianGaussianMixture(3, **ONE_RUN).fit(blobs)
    model.weights_ = [0.8, 0.1, 0.1]
    with pytest.raises(InputError, match="weight_concentration_"):
        model.predict(blobs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"degrees_of_freedom_prior": 1}, "greater than 1"),
        ({"covariance_prior": np.eye(3)}, r"shape \(2, 2\)"),
        ({"covariance_prior": -np.eye(2)}, "positive definite"),
        ({"prune": "no"}, "True or False"),
        ({"mean_prior": [0]}, r"shape \(2,\)"),
        ({"mean_precision_prior": 0}, "above 0"),
        ({"weight_concentration_prior_type": "flat"}, "choose one of dirichlet_process"),
    ],
)
def test_bad_priors_are_named(blobs, settings, message):
    with pytest.raises(InputError, match=message):
        BayesianGaussianMixture(2, **settings).fit(blobs)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("noise", [False, True])
def test_scikit_learns_estimator_checks(noise):
    results = check_estimator(BayesianGaussianMixture(noise=noise, effort=0.05), on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_chance_clumps_in_the_sample_of_a_large_table_get_no_component():
    X = np.random.default_rng(0).normal(size=(120_000, 1))
    X[::2] += 8
    X[:60:2] += 20
    model = BayesianGaussianMixture(6, effort=0.3, max_iter=200, random_state=0).fit(X)
    assert model.converged_
    assert_allclose(np.sort(model.means_[model.weights_ > 0, 0]), [0, 8, 28], atol=0.5)


@pytest.mark.parametrize(
    "spikes", [{0: 250}, {0: 3000}, {0: 250, 100: 250}, {0: 150, 20: 150, 100: 150}]
)
def test_the_gap_beside_a_common_value_is_not_taken_for_rounding(spikes):
    spread = np.random.default_rng(0).normal(np.repeat([50, 60], 100))
    X = np.append(np.repeat(list(spikes), list(spikes.values())), spread)[:, None]
    model = BayesianGaussianMixture(6, effort=0.2, random_state=0).fit(X)
    used = model.weights_ > 0
    assert_allclose(np.sort(model.means_[used, 0]), sorted([*spikes, 50, 60]), atol=0.3)
    assert model.covariances_[used].max() == pytest.approx(1, abs=0.25)


def test_a_model_that_chooses_k_warns_only_when_it_has_no_component_to_spare(blobs):
    with pytest.warns(FitWarning, match="uses all 2 components .* prune=False"):
        BayesianGaussianMixture(2, **ONE_RUN).fit(blobs)
    with warnings.catch_warnings(action="error"):
        BayesianGaussianMixture(4, effort=0.2, random_state=0).fit(blobs)
        labels = BayesianGaussianMixture(3, prune=False, **ONE_RUN).fit_predict(blobs)
    assert adjusted_rand_score(np.arange(300) // 100, labels) == 1


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.sampled_from([3, 8, 100]), st.sampled_from([1, 4])),
    k=st.integers(2, 8),
    kind=st.sampled_from(list(SCALES)),
    rounded=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_without_pruning_k_distinct_rows_give_k_clusters(seed, shape, k, kind, rounded):
    X = np.random.default_rng(seed).normal(size=shape).round(0 if rounded else 9)
    k = min(k, len(np.unique(X + 0.0, axis=0)))
    model = BayesianGaussianMixture(k, prune=False, covariance_type=kind, max_iter=50, **ONE_RUN)
    assert set(model.fit_predict(X)) == set(range(k))


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    k=st.integers(1, 6),
    width=st.sampled_from([1e-4, 1.0, 1e4]),
    centre=st.sampled_from([0.0, 100.0]),
    noise=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_no_prior_keeps_a_cluster_empty_without_pruning(seed, k, width, centre, noise):
    X = np.random.default_rng(seed).normal(size=(20, 4))
    priors = {"covariance_prior": width * np.eye(4), "mean_prior": np.full(4, centre)}
    model = BayesianGaussianMixture(k, prune=False, noise=noise, max_iter=50, **priors, **ONE_RUN)
    assert set(model.fit_predict(X)) - {-1} == set(range(k))


def test_priors_that_were_set_aside_are_announced():
    X = np.random.default_rng(0).normal(size=(20, 4))
    model = BayesianGaussianMixture(3, prune=False, covariance_prior=1e4 * np.eye(4), noise=True)
    with pytest.warns(FitWarning, match="support only 0 of the 3 .* the priors set aside"):
        assert set(model.set_params(**ONE_RUN).fit_predict(X)) >= {0, 1, 2}


def test_clusters_that_were_forced_apart_are_announced_and_saved(tmp_path):
    X = np.random.default_rng(0).normal(size=(6, 2))
    with pytest.warns(FitWarning, match="support only . of the 6 clusters, and some were split"):
        model = BayesianGaussianMixture(6, prune=False, **ONE_RUN).fit(X)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    model.save(tmp_path / "model.json")
    loaded = qdqaem.load(tmp_path / "model.json")
    assert (loaded.prune, sorted(loaded.predict(X))) == (False, list(range(6)))
    with pytest.raises(InputError, match="only 6 distinct rows"):
        model.set_params(n_components=7).fit(X)
