"""Numeric, skewed, categorical, binary and count columns in one model."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from sklearn.metrics import adjusted_rand_score

import qdqaem
from qdqaem import InputError, Mixture

KINDS = {
    **{"height": "numeric", "town": "categorical", "income": "skewed", "smokes": "binary"},
    **{"weight": "numeric", "visits": "count", "flag": "binary"},
}
ONE_RUN = {"search": None, "algorithm": "em", "random_state": 0}


def people(n_rows=240, seed=0, gaps=0.08):
    rng, second = np.random.default_rng(seed), np.arange(n_rows) % 3 == 0
    height = rng.normal(165 + 15 * second, 6)
    towns = np.array(["Ayr", "Bath", "Cork"])
    frame = pd.DataFrame(
        {
            "height": height,
            "town": towns[
                np.where(rng.random(n_rows) < 0.6, 2 * second, rng.integers(0, 3, n_rows))
            ],
            "income": rng.lognormal(9 + 1.5 * second, 1),
            "smokes": np.where(rng.random(n_rows) < 0.15 + 0.6 * second, "yes", "no"),
            "weight": np.round(0.8 * height + rng.normal(-65, 5, n_rows)),
            "visits": rng.poisson(1 + 5 * second),
            "flag": (rng.random(n_rows) < 0.8 - 0.6 * second).astype(int),
        }
    )
    return frame.mask(rng.random(frame.shape) < gaps), second


def mixed(n_components=2, **changes):
    return Mixture(n_components, family="mixed", kinds={"visits": "count"}, **ONE_RUN).set_params(
        **changes
    )


@pytest.fixture(scope="module")
def frame():
    return people()[0]


@pytest.fixture(scope="module")
def model(frame):
    return Mixture(2, family="mixed", kinds={"visits": "count"}, random_state=0).fit(frame)


def test_the_default_fit_finds_the_kinds_and_the_classes(model, frame):
    assert model.kinds_ == KINDS
    assert adjusted_rand_score(people()[1], model.predict(frame)) > 0.9
    np.testing.assert_allclose(model.means_[:, 0], [165, 180], atol=1.5)
    np.testing.assert_allclose(model.log_means_[:, 0], [9, 10.5], atol=0.25)
    np.testing.assert_allclose(model.rates_[:, 0], [1, 6], atol=0.5)
    np.testing.assert_allclose(model.probabilities_[:, 1, 1], [0.15, 0.75], atol=0.1)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(frame).sum())


def test_the_density_is_the_product_of_the_blocks(model, frame):
    rows = frame.drop(columns="income").dropna()
    density = 0
    for k, weight in enumerate(model.weights_):
        degrees = model.degrees_of_freedom_[k]
        widening = degrees / (degrees - 1) * (1 + 1 / model.mean_precision_[k])
        t = stats.multivariate_t(model.means_[k], widening * model.covariances_[k], degrees - 1)
        product = t.pdf(rows[["height", "weight"]]) * stats.poisson(model.rates_[k]).pmf(
            rows["visits"]
        )
        for name, chances in zip(["town", "smokes", "flag"], model.probabilities_[k], strict=True):
            product *= chances[rows[name].astype("category").cat.codes]
        density += weight * product
    scores = model.score_samples(rows.reindex(columns=frame.columns))
    np.testing.assert_allclose(scores, np.log(density))


def test_a_skewed_column_has_a_density_in_its_own_units(model, frame):
    incomes = 100 * np.sinh(np.linspace(-12, 20, 4001))
    rows = pd.DataFrame({"income": incomes}).reindex(columns=frame.columns)
    assert integrate.simpson(np.exp(model.score_samples(rows)), x=incomes) == pytest.approx(1)


def test_a_small_far_cluster_is_not_taken_for_a_tail():
    column = np.random.default_rng(0).normal(np.repeat([20, 90], [190, 10]))
    assert stats.skew(column) > 4
    assert mixed(kinds=None).fit(column[:, None]).kinds_ == {"x0": "numeric"}


def test_with_one_component_the_bound_is_the_evidence(frame):
    counts = frame["town"].value_counts().to_numpy()
    evidence = special.gammaln(counts + 0.5).sum() - 3 * special.gammaln(0.5)
    evidence += special.gammaln(1.5) - special.gammaln(counts.sum() + 1.5)
    assert mixed(1, kinds=None).fit(frame[["town"]]).result_.objective == pytest.approx(evidence)


def test_numeric_columns_alone_get_the_bayesian_model(blobs):
    ours = mixed(1, kinds=None).fit(blobs)
    theirs = qdqaem.BayesianGaussianMixture(1, **ONE_RUN).fit(blobs)
    np.testing.assert_allclose(ours.score_samples(blobs), theirs.score_samples(blobs), rtol=1e-4)


@settings(max_examples=10)
@given(st.lists(st.sampled_from(list(KINDS)), min_size=1, unique=True), st.integers(1, 3))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_choice_of_columns_climbs_saves_and_loads(tmp_path_factory, columns, count):
    table = people(60, count)[0][columns]
    model = mixed(count, kinds={name: KINDS[name] for name in columns}, max_iter=12).fit(table)
    assert (np.diff(model.lower_bounds_) > -1e-9).all()
    model.save(path := tmp_path_factory.mktemp("mixed") / "model.json")
    for twin in (qdqaem.load(path), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.score_samples(table), model.score_samples(table))
        pd.testing.assert_frame_equal(twin.sample(5)[0], model.sample(5)[0])
        pd.testing.assert_frame_equal(twin.impute(table), model.impute(table))
        twin.set_params(warm_start=True, max_iter=2).fit(table)
        assert model.result_.flaw or twin.result_.objective > model.result_.objective - 1e-6


def test_weights_count_as_copies(frame):
    copies = np.arange(len(frame)) % 4
    weighted = mixed().fit(frame, sample_weight=copies)
    repeated = mixed().fit(frame.loc[frame.index.repeat(copies)])
    np.testing.assert_allclose(
        weighted.score_samples(frame), repeated.score_samples(frame), rtol=1e-6
    )


def test_polars_dask_and_arrays_give_the_same_fit(frame):
    expected = mixed().fit(frame)
    for form in (pl.from_pandas(frame), dd.from_pandas(frame, 3), frame.to_numpy()):
        twin = mixed(kinds={5: "count"}, tol=1e-7).fit(form)
        assert list(twin.kinds_.values()) == list(KINDS.values())
        np.testing.assert_allclose(
            np.asarray(twin.predict_proba(form)), expected.predict_proba(frame), atol=5e-3
        )


@pytest.mark.parametrize("backend", ["trotter", "aer"])
def test_circuits_take_the_exact_step(frame, backend):
    def means(backend, gamma):
        steps, annealed = [], {"algorithm": "dqaem", "schedule": [(1, gamma)], "tol": 1e9}
        mixed(backend=backend, callback=steps.append, **annealed).fit(frame[:40])
        return steps[0].parameters["means"]

    found, exact, classical = means(backend, 1), means("exact", 1), means("exact", 0)
    assert np.abs(found - exact).max() < 0.1 * np.abs(classical - exact).max()


def test_more_clusters_than_the_rows_support_come_with_a_warning(frame):
    with pytest.warns(qdqaem.FitWarning, match="support only [23] of the 5 clusters"):
        assert len(set(mixed(5).fit_predict(frame))) == 5


def test_bic_chooses_the_number_of_classes():
    model = mixed(search="auto", effort=0.2)
    selection = qdqaem.select_model(model, people(gaps=0)[0], n_components=[1, 2, 3])
    assert selection.best.n_components == 2
    assert selection.best.kinds_ == KINDS
    # For each class: 2 + 3 numeric, 2 skewed, 2 + 1 + 1 for the levels and a rate.
    assert [row["n_parameters"] for row in selection.rows] == [12, 25, 38]


def test_samples_and_guesses_are_values_that_the_columns_can_have(model, frame):
    rows, labels = model.sample(4000)
    assert rows.columns.equals(frame.columns)
    assert (rows["smokes"][labels == 1] == "yes").mean() == pytest.approx(
        model.probabilities_[1, 1, 1], abs=0.04
    )
    assert np.log(rows["income"][labels == 0].median()) == pytest.approx(
        model.log_means_[0, 0], abs=0.1
    )
    assert adjusted_rand_score(labels, model.predict(rows)) > 0.85
    filled, truth = model.impute(frame), people(gaps=0)[0]
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    assert not (filled[["weight", "visits", "flag"]] % 1).any(axis=None)
    assert set(filled["town"]) == {"Ayr", "Bath", "Cork"}
    errors = (filled["height"] - truth["height"])[frame["height"].isna()]
    assert errors.std() < 0.7 * truth["height"].std()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kinds": {"age": "count"}}, "names 'age', which is no column"),
        ({"kinds": {"visits": "ordinal"}}, "choose one of numeric, skewed"),
        ({"kinds": {"town": "binary"}}, "makes 'town' binary, but it holds 'Ayr'"),
        ({"kinds": {"town": "numeric"}}, "'town' holds .* takes numbers"),
        ({"kinds": {"height": "count"}}, "height holds .* no count"),
        ({"kinds": {"debt": "skewed"}}, "holds -1, which has no logarithm"),
        ({"kinds": ["numeric"]}, "lists 1 for 8 columns"),
        ({"init_params": "box"}, "categories have no place"),
    ],
)
def test_bad_settings_are_refused(frame, changes, message):
    with pytest.raises(InputError, match=message):
        mixed(**changes).fit(frame.assign(debt=np.linspace(-1, 1, len(frame))))


@pytest.mark.parametrize(
    ("key", "index", "value"),
    [
        ("kinds", 0, "count"),
        ("kinds", 0, "other"),
        ("categories", 1, ["Ayr"]),
        ("categories", 0, ["a"]),
    ],
)
def test_a_file_whose_kinds_were_changed_is_damaged(model, tmp_path, key, index, value):
    model.save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    assert document["version"] == 3
    document[key][index] = value
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        qdqaem.load(path)


def test_the_command_and_python_agree(cli, model, frame, tmp_path):
    frame.to_csv(table := tmp_path / "people.csv", index=False)
    assert "--family mixed" in cli("fit", table, "-k", 1, "--search", "none")[2]
    flags = ("--family", "mixed", "--kinds", "Visits=count", "--impute", "--out", tmp_path)
    status, out, err = cli("fit", table, "-k", 2, *flags)
    assert status == 0, err
    assert "binary          'smokes', 'flag'\n" in out
    assert "town = Cork" in (tmp_path / "report.html").read_text()
    rows, loaded = pd.read_csv(tmp_path / "rows.csv"), qdqaem.load(tmp_path / "model.json")
    assert (loaded.kinds_, loaded.kinds) == (KINDS, {"visits": "count"})
    np.testing.assert_allclose(rows["log_likelihood"], model.score_samples(frame), rtol=1e-6)
    filled = rows.filter(like="imputed_").set_axis(frame.columns, axis=1)
    pd.testing.assert_frame_equal(filled, loaded.impute(frame), check_dtype=False)
    assert cli("predict", tmp_path, table, "--impute")[1] == (tmp_path / "rows.csv").read_text()

    frame[:2].assign(town="Derry").to_csv(table, index=False)
    assert "--handle-unknown missing" in cli("predict", tmp_path, table)[2]
    out = cli("predict", tmp_path, table, "--handle-unknown", "missing", "--json")[1]
    expected = loaded.score_samples(frame[:2].assign(town=None))
    np.testing.assert_allclose(json.loads(out)["log_likelihoods"], expected)
