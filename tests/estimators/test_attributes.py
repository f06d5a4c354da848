"""Models that people edit, build from arrays or step through."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import qdqaem
from qdqaem import BayesianGaussianMixture, GaussianMixture, InputError, Mixture
from qdqaem.families.poisson import PoissonFamily

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::qdqaem.FitWarning"
)

QUICK = {"search": None, "algorithm": "em", "tol": 1e-3, "random_state": 0}
_rng = np.random.default_rng(0)
POINTS = _rng.normal(size=(90, 3)) @ _rng.normal(size=(3, 3)) + np.repeat(6 * np.eye(3), 30, axis=0)
COUNTS = _rng.poisson(np.repeat([[1, 9, 4], [12, 3, 4], [20, 20, 1]], 30, axis=0)).astype(float)
TABLES = {"poisson": COUNTS, "bernoulli": (COUNTS > 4) * 1.0, "categorical": COUNTS % 3}
TYPES = ("full", "tied", "diag", "spherical")


def gaussian(covariance_type="full", **options):
    return GaussianMixture(3, covariance_type=covariance_type, **QUICK | options).fit(POINTS)


def as_matrices(model, stored):
    """(K, D, D) from an array that is shaped like `covariances_`."""
    stored, (n_components, n_columns) = np.asarray(stored), np.shape(model.means_)
    if model.covariance_type in ("full", "tied"):
        return np.broadcast_to(stored, (n_components, n_columns, n_columns))
    return stored.reshape(n_components, -1, 1) * np.eye(n_columns)


def predictive_logs(model, X):
    """Each component's posterior predictive t density (Bishop 2006, equation 10.81)."""
    degrees, logs = np.broadcast_to(model.degrees_of_freedom_, len(model.means_)), []
    for k, matrix in enumerate(as_matrices(model, model.covariances_)):
        tails = degrees[k] - (X.shape[1] - 1) * (model.covariance_type in ("full", "tied"))
        shape = matrix * degrees[k] / tails * (1 + 1 / model.mean_precision_[k])
        logs.append(stats.multivariate_t(model.means_[k], shape, tails).logpdf(X))
    return logs


def scipy_scores(model, X):
    """The log-density that the model's attributes describe."""
    family = getattr(model, "family", "gaussian")
    if isinstance(model, BayesianGaussianMixture):
        logs = predictive_logs(model, X)
    elif family == "student":
        parts = zip(model.means_, model.scales_, model.degrees_of_freedom_, strict=True)
        logs = [stats.multivariate_t(*part).logpdf(X) for part in parts]
    elif family == "gaussian":
        parts = zip(model.means_, as_matrices(model, model.covariances_), strict=True)
        logs = [stats.multivariate_normal(mean, matrix).logpdf(X) for mean, matrix in parts]
    elif family == "poisson":
        logs = [stats.poisson(rates).logpmf(X).sum(axis=1) for rates in model.rates_]
    elif family == "bernoulli":
        logs = [stats.bernoulli(p).logpmf(X).sum(axis=1) for p in model.probabilities_]
    else:
        cells = np.asarray(model.probabilities_)[:, np.arange(X.shape[1]), X.astype(int)]
        logs = np.log(cells).sum(axis=2)
    if getattr(model, "noise", False):
        logs.append(np.full(len(X), -np.log(np.ptp(model.noise_bounds_, axis=0)).sum()))
    return logsumexp(logs, b=np.reshape(model.weights_, (-1, 1)), axis=0)


@pytest.mark.parametrize("kind", ["full", "tied"])
@pytest.mark.parametrize("turned", [False, True], ids=["lower triangular", "any"])
def test_any_factor_of_the_precision_gives_the_same_density(kind, turned):
    model, gappy = gaussian(kind), np.where(np.eye(90, 3), np.nan, POINTS)
    expected = model.score_samples(gappy)
    factors = np.linalg.cholesky(np.linalg.inv(model.covariances_))
    rotation = stats.ortho_group.rvs(3, random_state=0) if turned else np.eye(3)
    model.precisions_cholesky_ = factors @ rotation
    assert_allclose(model.score_samples(gappy), expected)
    assert_array_equal(model.precisions_cholesky_, factors @ rotation)


@pytest.mark.parametrize(
    ("name", "factor"), [("covariances_", 4), ("precisions_", 0.25), ("precisions_cholesky_", 0.5)]
)
def test_editing_one_spelling_in_place_rewrites_the_others(covariance_type, name, factor, tmp_path):
    model, before = gaussian(covariance_type), gaussian(covariance_type)
    getattr(model, name)[...] *= factor
    scores = model.score_samples(POINTS)
    assert_allclose(model.covariances_, 4 * before.covariances_)
    assert_allclose(model.precisions_, before.precisions_ / 4)
    assert_allclose(model.precisions_cholesky_, before.precisions_cholesky_ / 2, atol=1e-12)
    assert_allclose(scores, scipy_scores(model, POINTS))
    assert_array_equal(model.result_.parameters["covariances"], before.covariances_)
    model.save(tmp_path / "model.json")
    assert_array_equal(qdqaem.load(tmp_path / "model.json").score_samples(POINTS), scores)


def test_components_can_be_reordered_one_array_at_a_time():
    model, order = gaussian(), [2, 0, 1]
    expected = model.predict_proba(POINTS)[:, order]
    for name in ("weights_", "means_", "covariances_", "precisions_cholesky_"):
        setattr(model, name, getattr(model, name)[order])
    assert_allclose(model.predict_proba(POINTS), expected)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_model_built_from_arrays_samples_scores_saves_and_warm_starts(fitted, tmp_path):
    model = GaussianMixture(2, algorithm="em", random_state=0)
    if fitted:
        model.fit(POINTS[:, :2])
    model.weights_, model.means_ = [0.5, 0.5], [[0, 0], [6, 0]]
    model.covariances_ = np.stack([25 * np.eye(2)] * 2)
    rows, labels = model.sample(20_000)
    assert_allclose(rows[labels == 0].std(axis=0), 5, rtol=0.03)
    X = POINTS[:, :2]
    assert_allclose(model.score_samples(X), scipy_scores(model, X))
    model.save(tmp_path / "model.json")
    assert qdqaem.load(tmp_path / "model.json").score(X) == model.score(X)
    start = {f"{name}_init": getattr(model, f"{name}_") for name in ("weights", "means")}
    expected = GaussianMixture(
        2, algorithm="em", max_iter=2, covariances_init=model.covariances_, **start
    ).fit(X)
    assert_allclose(model.set_params(warm_start=True, max_iter=2).fit(X).means_, expected.means_)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"means_": np.zeros((3, 2))}, r"means_ has shape \(3, 2\), but 3 weights_ and 3 columns"),
        ({"weights_": [0.5, 0.5]}, r"means_ has shape \(3, 3\), but 2 weights_"),
        ({"weights_": [2, -1, 0]}, "negative"),
        ({"means_": None}, "means_ is missing"),
        ({"means_": "centres"}, "not an array"),
        ({"means_": np.full((3, 3), np.nan)}, "not finite"),
        ({"covariances_": -np.ones((3, 3, 3))}, "positive definite"),
        ({"precisions_cholesky_": np.zeros((3, 3, 3))}, "singular"),
        ({"covariances_": [np.eye(3)] * 3, "precisions_cholesky_": [2 * np.eye(3)] * 3}, "agree"),
        ({"covariance_type": "diag"}, "fit it again"),
    ],
)
def test_contradictions_are_refused_by_every_method(edits, message, tmp_path):
    model = gaussian(warm_start=True)
    vars(model).update(edits)
    for method in (model.predict, model.score, model.impute, model.bic, model.fit):
        with pytest.raises(InputError, match=message):
            method(POINTS)
    for method, argument in ((model.sample, 1), (model.save, tmp_path / "model.json")):
        with pytest.raises(InputError, match=message):
            method(argument)


def test_a_changed_setting_is_noticed_when_the_shapes_happen_to_agree():
    model = pickle.loads(pickle.dumps(gaussian("tied").set_params(covariance_type="diag")))
    with pytest.raises(InputError, match="fitted for the gaussian family with tied"):
        model.predict(POINTS)
    model.covariances_ = np.ones((3, 3))
    assert_allclose(model.score_samples(POINTS), scipy_scores(model, POINTS))


class OwnFamily(qdqaem.Family):
    """It declares as little about its arrays as a user's family does."""

    name, poisson = "own", PoissonFamily()
    energies, statistics = poisson.energies, poisson.statistics
    update, n_parameters = poisson.update, poisson.n_parameters

    def initial(self, n_components):
        rates = np.tile(self.summary.mean, (n_components, 1))
        return {"weights": np.full(n_components, 1 / n_components), "rates": rates}


class DeclaringFamily(OwnFamily):
    """As the released manual told a contributor to write one."""

    parameter_names, format_version = ("weights", "rates"), 2

    def shapes(self, parameters, n_states, n_columns):
        return {"rates": (n_states, n_columns)}


def test_what_a_family_declares_of_its_arrays_is_still_checked():
    model = Mixture(2, family=DeclaringFamily(), **QUICK).fit(COUNTS)
    model.rates_[0, 0] = np.nan
    with pytest.raises(InputError, match="rates_ is not finite"):
        model.predict(COUNTS)
    model.rates_ = np.ones((2, COUNTS.shape[1] + 1))
    with pytest.raises(InputError, match="rates_ has shape"):
        model.predict(COUNTS)


@pytest.mark.parametrize("family", [*TABLES, OwnFamily()], ids=[*TABLES, "own"])
def test_every_family_follows_its_attributes_and_its_dict(family, tmp_path):
    X = TABLES.get(family, COUNTS)
    model, order = Mixture(3, family=family, **QUICK).fit(X), [2, 0, 1]
    before, original = model.predict_proba(X), copy.deepcopy(model.parameters_)
    built = Mixture(3, family=family)
    for name, values in original.items():
        setattr(model, f"{name}_", values[order])
        setattr(built, f"{name}_", values[order].tolist())
        assert_array_equal(model.parameters_[name], values[order])
    model.save(tmp_path / "model.json")
    loaded = qdqaem.load(tmp_path / "model.json", family=None if family in TABLES else family)
    for each in (model, built, loaded):
        assert_allclose(each.predict_proba(X), before[:, order])
    for name, values in original.items():
        model.parameters_[name] = values
    assert_array_equal(model.weights_, original["weights"])
    assert_allclose(model.predict_proba(X), before)
    model.weights_ = model.weights_[:2]
    with pytest.raises(InputError, match="but 2 weights_"):
        model.predict(X)


def test_a_refit_with_another_family_leaves_no_old_attribute():
    X = TABLES["bernoulli"]
    model = Mixture(2, family="poisson", **QUICK).fit(X).set_params(family="bernoulli")
    with pytest.raises(InputError, match="fit it again"):
        model.predict(X)
    assert not hasattr(model.fit(X), "rates_")


def test_pickles_of_the_first_release_hold_no_private_copy():
    for model, X in ((gaussian(), POINTS), (Mixture(2, family="poisson").fit(COUNTS), COUNTS)):
        state = {name: value for name, value in vars(model).items() if name != "_last_used"}
        if isinstance(model, Mixture):
            state["parameters_"] = dict(model.parameters_)
        old = object.__new__(type(model))
        old.__setstate__(state)
        assert_array_equal(old.score_samples(X), model.score_samples(X))


EDITS = {
    "drop a row": lambda values: values[1:],
    "drop a column": lambda values: values[..., 1:],
    "add a row": lambda values: np.concatenate([values, values[:1]]),
    "add an axis": lambda values: values[None],
    "flatten": np.ravel,
    "first entry": lambda values: values[0],
    "reverse": lambda values: values[::-1],
    "transpose": np.transpose,
    "halve": lambda values: values / 2,
    "negate": np.negative,
    "as a list": np.ndarray.tolist,
    "as integers": lambda values: np.ceil(values).astype(int),
}
UNFITTED = {
    **{kind: GaussianMixture(3, covariance_type=kind, **QUICK) for kind in TYPES},
    **{kind: Mixture(3, family=kind, **QUICK) for kind in (*TABLES, "student")},
    "noise": GaussianMixture(3, noise=True, **QUICK),
    "bayesian": BayesianGaussianMixture(3, **QUICK),
    "bayesian noise": BayesianGaussianMixture(3, covariance_type="diag", noise=True, **QUICK),
    "bayesian tied": BayesianGaussianMixture(3, covariance_type="tied", **QUICK),
}
SETTINGS = {"covariance_type": TYPES, "noise": (False, True), "n_components": (2, 4)}


@cache
def fitted(kind):
    return UNFITTED[kind].fit(TABLES.get(kind, POINTS))


@settings(max_examples=500)
@given(kind=st.sampled_from(list(UNFITTED)), data=st.data())
def test_a_randomly_edited_model_gives_scipys_density_or_a_clear_error(kind, data):
    X, model = TABLES.get(kind, POINTS), copy.deepcopy(fitted(kind))
    names = [f"{name}_" for name in model.result_.parameters]
    names += [name for name in ("precisions_", *SETTINGS) if hasattr(model, name)]
    for name in data.draw(st.sets(st.sampled_from(names), min_size=1, max_size=3).map(sorted)):
        if name in SETTINGS:
            setattr(model, name, data.draw(st.sampled_from(SETTINGS[name])))
        else:
            edit = EDITS[data.draw(st.sampled_from(list(EDITS)))]
            setattr(model, name, edit(np.atleast_1d(vars(model)[name])))
    model = pickle.loads(pickle.dumps(model))
    try:
        scores = model.score_samples(X)
    except InputError as error:
        assert "\n" not in str(error)  # noqa: PT017 - either outcome is right
        return
    assert_allclose(scores, scipy_scores(model, X), rtol=1e-6)
    assert model.sample(4)[0].shape == (4, 3)
    assert np.isfinite(model.impute(np.where(np.eye(90, 3), np.nan, X))).all()
    if model.n_components == len(model.weights_) - getattr(model, "noise", False):
        assert np.isfinite(model.set_params(warm_start=True, max_iter=2).fit(X).log_likelihood_)


@pytest.mark.parametrize("name", ["weights", "means", "precisions_cholesky"])
def test_a_callback_that_cuts_an_array_does_not_reach_a_kernel(covariance_type, name):
    def cut(step):
        step.parameters[name] = step.parameters[name][1:]

    with pytest.raises(InputError, match="shapes disagree"):
        gaussian(covariance_type, callback=cut)


@pytest.mark.parametrize("search", ["auto", None])
def test_a_loop_of_single_iterations_ends_when_the_gain_is_below_tol(search):
    model = GaussianMixture(
        3,
        warm_start=True,
        max_iter=1,
        tol=1e-6,
        search=search,
        init_params="random",
        random_state=0,
    )
    bounds = [model.fit(POINTS).lower_bound_]
    while not model.converged_ and len(bounds) < 500:
        bounds.append(model.fit(POINTS).lower_bound_)
    *earlier, last = np.diff(bounds)
    assert last < 1e-6 <= min(earlier, default=1)


def test_a_loop_of_single_iterations_ends_also_on_a_collapsed_fit():
    X = np.vstack([POINTS[:30], np.full((4, 3), 50.0)])
    model = GaussianMixture(2, warm_start=True, max_iter=1, tol=1e-3, effort=0.05, random_state=0)
    assert any(model.fit(X).converged_ for _ in range(30))


def test_a_flat_array_gets_the_advice_that_fits_the_model():
    with pytest.raises(InputError, match=r"reshape\(1, -1\)"):
        gaussian().predict(POINTS[0])
    with pytest.raises(InputError, match=r"reshape\(-1, 1\)"):
        GaussianMixture().fit(POINTS[:, :1]).predict(POINTS[:, 0])
