"""The noise component and Student's t."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score

import qdqaem
from qdqaem import BayesianGaussianMixture, GaussianMixture, InputError, Mixture
from qdqaem.plots import plot_mixture, plot_profiles
from qdqaem.plots.canvas import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

ONE_RUN = {"search": None, "random_state": 0}
MODELS = {
    "noise": lambda k=3, **options: GaussianMixture(k, noise=True, **options),
    "student": lambda k=3, **options: Mixture(k, family="student", **options),
    "bayesian": lambda k=3, **options: BayesianGaussianMixture(k, **options),
    "bayesian noise": lambda k=3, **options: BayesianGaussianMixture(k, noise=True, **options),
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


@pytest.fixture
def littered(blobs):
    """The blobs, then 20 rows far from all of them."""
    angles = np.linspace(0, 6, 20)
    return np.vstack(
        [blobs, np.linspace(20, 40, 20)[:, None] * np.c_[np.cos(angles), np.sin(angles)]]
    )


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize("name", ["noise", "bayesian noise"])
def test_outliers_get_the_label_minus_one(littered, name, search):
    model = MODELS[name](search=search, effort=0.3, random_state=0).fit(littered)
    labels = model.predict(littered)
    assert (labels[300:] == -1).all()
    assert adjusted_rand_score(np.arange(300) // 100, labels[:300]) > 0.98
    assert model.predict([[1e6, 0]]) == -1
    assert model.weights_.shape == model.predict_proba(littered).shape[1:] == (4,)
    rows, drawn = model.sample(2000)
    assert np.mean(drawn == -1) == pytest.approx(model.weights_[-1], abs=0.02)
    assert rows[drawn == -1].std() > 10 > rows[drawn == 0].std()


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize("name", ["noise", "bayesian noise", "student"])
@pytest.mark.parametrize("wild", [[9999, 0], [1e7, 1e7]])
@pytest.mark.filterwarnings("ignore:the model uses all")
@pytest.mark.filterwarnings("error::qdqaem.FitWarning")
def test_one_wild_row_leaves_the_clusters_alone(blobs, name, search, wild):
    model = MODELS[name](search=search, effort=0.2, random_state=0).fit(np.vstack([blobs, wild]))
    assert adjusted_rand_score(np.arange(300) // 100, model.predict(blobs)) > 0.98


def test_the_noise_is_uniform_on_the_observed_columns(littered, covariance_type):
    model = MODELS["noise"](covariance_type=covariance_type, **ONE_RUN).fit(littered)
    plain = GaussianMixture(3, covariance_type=covariance_type)
    plain.weights_, plain.means_ = model.weights_[:-1], model.means_
    plain.covariances_ = model.covariances_
    X = np.array([[1, 2], [np.nan, 5], [12, np.nan]])
    width, height = np.ptp(littered, axis=0)
    uniform = model.weights_[-1] / np.array([width * height, height, width])
    assert_allclose(np.exp(model.score_samples(X)), np.exp(plain.score_samples(X)) + uniform)


def test_without_outliers_the_noise_takes_nothing(blobs):
    model = MODELS["noise"](effort=0.3, random_state=0).fit(blobs)
    assert model.result_.flaw is None
    assert np.bincount(model.predict(blobs)).tolist() == [100] * 3


def test_starting_values_are_for_the_clusters_alone(littered):
    means = [[8, 0], [0, 0], [0, 8]]
    model = MODELS["noise"](means_init=means, weights_init=[0.2, 0.3, 0.5]).fit(littered)
    assert_allclose(model.means_, means, atol=0.3)
    with pytest.raises(InputError, match="fit it again"):
        model.set_params(noise=False).predict(littered)


def test_one_t_component_is_scipys_maximum_likelihood_fit():
    x = stats.t(4, 3, 2).rvs(500, random_state=0)
    model = Mixture(family="student", tol=1e-13).fit(x[:, None])
    found = [model.degrees_of_freedom_[0], model.means_[0, 0], np.sqrt(model.scales_[0, 0, 0])]
    assert_allclose(found, stats.t.fit(x), rtol=1e-3)


def t_log_likelihoods(X, mean, scale, degrees):
    logs = np.zeros(len(X))
    for seen in ([0, 1], [0], [1]):
        rows = (~np.isnan(X) == np.isin([0, 1], seen)).all(axis=1)
        marginal = stats.multivariate_t(mean[seen], scale[np.ix_(seen, seen)], degrees)
        logs[rows] = marginal.logpdf(X[np.ix_(rows, seen)])
    return logs


def test_with_missing_cells_a_t_fit_is_a_stationary_point_of_scipys_likelihood():
    X = stats.multivariate_t([1, 2], [[2, 1], [1, 3]], 3).rvs(300, random_state=0)
    X[::4, 0] = X[1::7, 1] = np.nan
    model = Mixture(family="student", tol=1e-14).fit(X)
    (mean,), (scale,), (degrees,) = model.means_, model.scales_, model.degrees_of_freedom_
    assert_allclose(model.score_samples(X), t_log_likelihoods(X, mean, scale, degrees), atol=1e-9)

    def total(p):
        return t_log_likelihoods(X, p[:2], p[[2, 3, 3, 4]].reshape(2, 2), p[5]).sum()

    point = np.array([*mean, *scale.ravel()[[0, 1, 3]], degrees])
    assert_allclose(optimize.approx_fprime(point, total, 1e-6), 0, atol=2e-3)


@pytest.mark.parametrize("far", [1e3, 9999999999, 1e12, 1e50])
def test_a_far_value_beside_a_missing_cell_has_the_density_of_the_observed_cell(blobs, far):
    X = np.array([[far, np.nan], [np.nan, -far]])
    model = MODELS["student"](1, **ONE_RUN).fit(blobs)
    expected = t_log_likelihoods(X, model.means_[0], model.scales_[0], model.degrees_of_freedom_[0])
    assert_allclose(model.score_samples(X), expected)
    for kind, lost in (("full", 1), ("diag", 0)):
        model = MODELS["bayesian"](1, covariance_type=kind, **ONE_RUN).fit(blobs)
        nu, variances = model.degrees_of_freedom_[0], model.covariances_[0]
        variances = np.diag(variances) if lost else variances
        scales = np.sqrt(variances * nu / (nu - lost) * (1 + 1 / model.mean_precision_[0]))
        expected = stats.t.logpdf(np.diag(X), nu - lost, model.means_[0], scales)
        assert_allclose(model.score_samples(X), expected)


def test_a_table_too_wide_for_t_is_refused_with_a_remedy_that_exists():
    with pytest.raises(InputError, match="too large; use fewer columns, or a Gaussian mixture"):
        MODELS["student"]().fit(np.random.default_rng(0).normal(size=(50, 6000)))


def test_t_warns_when_it_passes_over_a_cluster_of_equal_values():
    x = np.append(np.zeros(250), np.random.default_rng(0).normal(np.repeat([50, 60], 100)))
    with pytest.warns(qdqaem.FitWarning, match="collapsed onto tied values"):
        MODELS["student"](random_state=0).fit(x[:, None])


def test_each_component_has_its_own_tails():
    parts = [stats.multivariate_t([x, 0], df=df).rvs(1000, 0) for x, df in ((0, 2), (40, 1e6))]
    model = MODELS["student"](2, effort=0.3, random_state=0).fit(np.vstack(parts))
    assert model.degrees_of_freedom_[0] == pytest.approx(2, abs=0.3)
    assert model.degrees_of_freedom_[1] > 30
    assert model.n_iter_ < 200
    rows, labels = model.sample(4000)
    marginal = stats.t(
        model.degrees_of_freedom_[0], model.means_[0, 1], model.scales_[0, 1, 1] ** 0.5
    )
    assert stats.kstest(rows[labels == 0, 1], marginal.cdf).pvalue > 0.01


@settings(max_examples=20)
@given(
    name=st.sampled_from(["noise", "student"]),
    seed=st.integers(0, 1000),
    step=st.sampled_from([(1.0, 0.0), (1.0, 1.2), (0.6, 0.0), (0.8, 0.5)]),
    gappy=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_g_never_falls_at_fixed_beta_and_gamma(name, seed, step, gappy):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (120, 3)) + 5 * rng.integers(2, size=(120, 1))
    X[rng.random(X.shape) < 0.1 * gappy] = np.nan
    model = MODELS[name](2, schedule=[step] * 20, max_iter=21, search=None, random_state=seed)
    assert min(b - a for a, b in pairwise(model.fit(X).lower_bounds_[:20])) > -1e-9


@every_model
@pytest.mark.parametrize("backend", ["expm", "trotter", "aer"])
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_other_backends_reach_the_same_fit(littered, make, backend):
    schedule, X = qdqaem.Schedule.geometric(iterations=2), littered[::4]
    exact, other = (
        make(backend=b, schedule=schedule, **ONE_RUN).fit(X) for b in ("exact", backend)
    )
    assert other.result_.objective == pytest.approx(exact.result_.objective, abs=1e-3)
    assert other.history_[0].free_energy == pytest.approx(exact.history_[0].free_energy, rel=0.05)


@every_model
def test_dask_partitions_give_the_same_fit(littered, make):
    array = pytest.importorskip("dask.array").from_array(littered, chunks=(110, 2))
    local, spread = (make(max_iter=5, **ONE_RUN).fit(X) for X in (littered, array))
    assert_allclose(spread.means_, local.means_, atol=1e-8)
    assert_array_equal(spread.predict(array).compute(), local.predict(littered))


@every_model
def test_they_are_saved_in_version_2_and_a_plain_model_in_version_1(littered, make, tmp_path):
    path, model = tmp_path / "model.json", make(**ONE_RUN).fit(littered)
    model.save(path)
    assert json.loads(path.read_text())["version"] == 2
    loaded = qdqaem.load(path)
    assert_array_equal(loaded.predict_proba(littered), model.predict_proba(littered))
    before = model.result_.objective
    after = loaded.set_params(warm_start=True).fit(littered).result_.objective
    assert after == pytest.approx(before, abs=1e-3)
    GaussianMixture().fit(littered).save(path)
    document = json.loads(path.read_text())
    assert (document["version"], "noise" in document["settings"]) == (1, False)


@every_model
def test_edited_arrays_of_the_wrong_shape_are_refused(littered, make):
    model = make(max_iter=3, **ONE_RUN).fit(littered)
    for name in model.result_.parameters:
        values = getattr(model, f"{name}_")
        setattr(model, f"{name}_", np.ravel(values)[1:])
        with pytest.raises(InputError, match="has shape"):
            model.predict(littered)
        setattr(model, f"{name}_", values)


@every_model
def test_one_column_is_drawn_as_a_density(littered, make):
    model, ax = make(**ONE_RUN).fit(littered), new_figure().add_subplot()
    grid, density = plot_mixture(model, littered, columns=[0], ax=ax).lines[-1].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.05)
    plot_profiles(model, ax=new_figure().add_subplot())


def test_noise_rows_are_drawn_apart_and_unused_components_not_at_all(littered):
    model = MODELS["bayesian noise"](6, effort=0.3, random_state=0).fit(littered)
    ax = plot_mixture(model, littered, ax=new_figure().add_subplot())
    (noise,) = (points for points in ax.collections if points.get_label() == "noise")
    assert len(noise.get_offsets()) == (model.predict(littered) == -1).sum() >= 20
    assert len(ax.lines) == 3


def test_a_t_ellipse_holds_95_percent():
    from matplotlib.path import Path

    X = stats.multivariate_t([0, 0], df=3).rvs(4000, random_state=0)
    ax = plot_mixture(Mixture(family="student").fit(X), X, ax=new_figure().add_subplot())
    assert Path(ax.lines[0].get_xydata()).contains_points(X).mean() == pytest.approx(0.95, abs=0.01)


def test_the_command_line_labels_noise_and_chooses_k(cli, littered, tmp_path):
    table, out = tmp_path / "table.csv", tmp_path / "out"
    pd.DataFrame(littered, columns=["x", "y"]).to_csv(table, index=False)
    status, output, _ = cli("fit", table, "--bayesian", "--noise", "--out", out, "--effort", 0.5)
    assert status == 0
    assert "3 Bayesian Gaussian components (of at most 9), full covariances, and noise" in output
    rows = pd.read_csv(out / "rows.csv")
    assert (rows["label"][300:] == -1).all()
    assert (rows["probability_noise"][300:] > 0.99).all()
    assert json.loads(cli("predict", out, table, "--json")[1])["labels"] == rows["label"].tolist()
    flags = ("-k", 3, "--family", "student", "--search", "none", "--json")
    document = json.loads(cli("fit", table, *flags)[1])
    assert np.shape(document["scales"]) == (3, 2, 2)
    assert not any(key.startswith("_") for key in document)


@pytest.mark.filterwarnings("default::qdqaem.FitWarning")
def test_the_command_line_finds_exactly_k_clusters(cli, blobs, tmp_path):
    np.savetxt(table := tmp_path / "table.csv", blobs, delimiter=",")
    flags = ("fit", table, "--bayesian", "--effort", 0.2, "--json", "-k")
    (warning,) = json.loads(cli(*flags, 2)[1])["warnings"]
    assert warning.endswith("raise -k, or ask for exactly this many with --no-prune")
    document = json.loads(cli(*flags, 5, "--no-prune")[1])
    assert (document["n_components_used"], document["evidence_bound"] < 0) == (5, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "-k is missing"),
        ("--bayesian -k 2..4", "upper limit"),
        ("-k 2 --no-prune", "with --bayesian"),
        ("--bayesian --no-prune", "one number as -k"),
        ("--bayesian --prior 2", "its own prior"),
        ("--bayesian --family poisson", "no use for --bayesian"),
        ("-k 2 --noise --family student", "no use for --noise"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(cli, flags, message):
    status, _, error = cli("fit", "table.csv", *flags.split())
    assert (status, message in error) == (2, True)
