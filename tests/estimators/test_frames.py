"""Frames with text and categories, and the same labels for the same table by every route."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdqaem
from qdqaem import FitWarning, GaussianMixture, InputError, Mixture
from qdqaem.estimators.inputs import as_array

pytestmark = pytest.mark.filterwarnings("error::qdqaem.FitWarning")

WORDS = np.array(["no", "maybe", "yes"])
NAMES = list("abcd")


def quick(family="categorical", **settings):
    return Mixture(2, family=family, search=None, algorithm="em", random_state=0, **settings)


@pytest.fixture
def words():
    steps = np.random.default_rng(0).integers(-1, 2, (100, 4))
    return pd.DataFrame(WORDS[np.clip(np.repeat([[0], [2]], 50, 0) + steps, 0, 2)], columns=NAMES)


@pytest.fixture
def ratings():
    noise = 0.8 * np.random.default_rng(0).normal(size=(300, 4))
    values = np.clip(np.round(np.repeat([[2], [4]], 150, 0) + noise), 1, 5)
    return pd.DataFrame(values.astype(int), columns=NAMES)


@pytest.fixture
def by_command(cli, tmp_path):
    def fit(frame, family="categorical"):
        frame.to_csv(tmp_path / "table.csv", index=False)
        flags = ("-k", 2, "--family", family, "--search", "none", "--algorithm", "em")
        assert cli("fit", tmp_path / "table.csv", *flags, "--out", tmp_path / "fit")[0] == 0
        return qdqaem.load(tmp_path / "fit/model.json"), pd.read_csv(tmp_path / "fit/rows.csv")

    return fit


def forms(frame):
    polars = pl.from_pandas(frame)
    yield from (frame, frame.astype(object), frame.astype("category"), frame.convert_dtypes())
    yield from (frame.astype(str), polars, polars.cast(pl.String).cast(pl.Categorical))
    yield dd.from_pandas(frame, npartitions=3)


@pytest.mark.parametrize("table", ["words", "ratings"])
def test_a_saved_model_labels_every_form_of_its_table_alike(table, by_command, request):
    frame = request.getfixturevalue(table)
    model, rows = by_command(frame)
    codes = frame.apply(lambda column: column.astype("category").cat.codes)
    for form in (*forms(frame), codes, dd.from_pandas(codes, npartitions=2)):
        np.testing.assert_allclose(np.asarray(model.score_samples(form)), rows["log_likelihood"])
    with pytest.warns(UserWarning, match="feature names"):
        bare = [model.predict(X) for X in (frame.to_numpy(), codes.to_numpy())]
    np.testing.assert_array_equal(bare, [rows["label"]] * 2)


def test_numbers_that_could_be_answers_or_codes_get_a_warning(ratings, by_command):
    model, rows = by_command(ratings)
    low = ratings[ratings.max(axis=1) < 5]
    expected = rows["log_likelihood"][low.index]
    with pytest.warns(FitWarning, match="taken to hold the answers"):
        np.testing.assert_allclose(model.score_samples(low), expected)
    np.testing.assert_allclose(model.score_samples(low.astype(str)), expected)
    high = ratings[ratings.min(axis=1) > 1]
    del model.feature_names_in_
    with pytest.warns(FitWarning, match="taken to hold the codes"):
        scores = model.score_samples(high.to_numpy() - 1)
    np.testing.assert_allclose(scores, rows["log_likelihood"][high.index])
    with pytest.raises(InputError, match="'6', which the fit never saw"):
        model.predict([[1, 2, 6, 5]])


def test_python_fits_text_as_the_command_does(words, ratings, by_command):
    frame = words.assign(e=ratings["a"][::3].to_numpy(), f=words["a"] == "no")
    frame.loc[::7, "b"] = None
    saved, _ = by_command(frame)
    for form in forms(frame):
        model = quick().fit(form)
        assert model.categories_ == saved.categories_
        assert model.log_likelihood_ == pytest.approx(saved.log_likelihood_)


def test_the_command_reads_a_model_that_python_fitted(words, cli, tmp_path):
    model = quick().fit(words)
    model.save(tmp_path / "model.json")
    words.iloc[60:, ::-1].to_csv(tmp_path / "new.csv", index=False)
    out = cli("predict", tmp_path / "model.json", tmp_path / "new.csv", "--json")[1]
    np.testing.assert_allclose(json.loads(out)["log_likelihoods"], model.score_samples(words[60:]))


def test_codes_keep_their_meaning(ratings, words):
    for form in (ratings, ratings.astype("category")):
        model = quick().fit(words).fit(form)
        assert model.probabilities_.shape == (2, 4, 6)
        assert not hasattr(model, "categories_")
    with pytest.raises(InputError, match="'0', which the fit never saw"):
        model.predict((ratings - 1).astype("category"))


@pytest.mark.parametrize("family", ["categorical", "bernoulli"])
def test_an_unseen_category_is_refused_or_missing(words, family, tmp_path):
    words = words.replace("maybe", "no")
    model, new = quick(family).fit(words), words[:3].assign(c=["yes", "perhaps", "no"])
    with pytest.raises(InputError, match=r"column 'c' holds 'perhaps'.*handle_unknown='missing'"):
        model.predict(new)
    model.set_params(handle_unknown="missing").save(tmp_path / "model.json")
    expected = model.score_samples(new.replace("perhaps", None))
    for twin in (qdqaem.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.score_samples(new), expected)
    assert model.impute(new)["c"][1] in ("yes", "no")


def test_bernoulli_takes_any_two_values(words, by_command):
    flags = words == "yes"
    frame = flags.assign(
        a=np.where(flags["a"], "Yes", "No"),
        b=flags["b"].astype(int),
        c=np.where(flags["c"], "y", "n"),
    )
    saved, rows = by_command(frame, "bernoulli")
    np.testing.assert_allclose(saved.score_samples(frame), rows["log_likelihood"])
    assert saved.impute(frame[:2].assign(a=["No", None]))["a"].tolist() == ["No", "No"]
    sexes = frame.assign(d=np.where(flags["d"], "male", "female"))
    model = quick("bernoulli").fit(sexes)
    assert model.categories_ == [None, None, None, ["female", "male"]]
    np.testing.assert_allclose(model.probabilities_, quick("bernoulli").fit(flags).probabilities_)
    with pytest.raises(InputError, match="takes two values; use family='categorical'"):
        quick("bernoulli").fit(words)


@pytest.mark.parametrize(
    ("model", "cells", "message"),
    [
        (GaussianMixture(2), "text", r"code such columns as numbers.*family='mixed'"),
        (quick(), 0.5, "'e' holds measurements, not categories"),
        (quick(), pd.Timestamp("2020-01-01"), "'e' holds dates"),
        (quick(handle_unknown="ignore"), "text", "choose one of error, missing"),
    ],
)
def test_what_cannot_be_coded_is_refused_with_a_remedy(words, model, cells, message):
    with pytest.raises(InputError, match=message):
        model.fit(words.assign(e=cells))


def test_a_category_that_pandas_took_for_missing_is_announced(words):
    model = quick().fit(words.replace("no", "None"))
    with pytest.warns(FitWarning, match="'a' has missing cells but not its category 'None'"):
        model.predict(words.replace("no", "None").assign(a=words["a"].replace("no", None)))


def test_a_spelling_of_missing_is_announced(words):
    words.loc[0, "a"] = "?"
    with pytest.warns(FitWarning, match="'a', '[?]' counts as missing"):
        assert quick().fit(words).categories_[0] == ["maybe", "no", "yes"]


@given(st.lists(st.text('aB 1é,"', min_size=1, max_size=3), min_size=2, max_size=6, unique=True))
def test_any_text_is_coded_as_a_file_of_it_is(tmp_path_factory, cells):
    frame = pd.DataFrame({"first": ["x", "y"] * len(cells), "second": [*cells, *cells[:-1], "z"]})
    frame.to_csv(path := tmp_path_factory.mktemp("text") / "table.csv", index=False)
    table = qdqaem.read_table(path, categorical=True, header=True, delimiter=",", columns=[1, 2])
    values = as_array(model := quick(), frame, reset=True)
    assert model.categories_ == table.levels
    np.testing.assert_array_equal(values, table.values)


def test_imputed_text_comes_back_in_its_own_type(words):
    model, gaps = quick().fit(words), words.mask(np.eye(100, 4, dtype=bool)).set_axis(range(5, 105))
    codes = gaps.replace({"maybe": 0, "no": 1, "yes": 2}).astype(float)
    expected = np.array(["maybe", "no", "yes"])[model.impute(codes).astype(int)]
    for form in (gaps, gaps.astype("category"), gaps.astype("string")):
        filled = model.impute(form)
        assert (filled.dtypes == form.dtypes).all()
        assert filled.index.equals(form.index)
        np.testing.assert_array_equal(filled, expected)
    polars = pl.from_pandas(gaps).cast({"a": pl.Enum(WORDS.tolist()), "b": pl.Categorical})
    assert model.impute(polars).schema == polars.schema
    np.testing.assert_array_equal(model.impute(polars).to_numpy(), expected)
    np.testing.assert_array_equal(model.impute(dd.from_pandas(gaps, 2)).compute(), expected)
    np.testing.assert_array_equal(model.impute(gaps[:1].assign(a=np.nan)), expected[:1])
    assert set(model.sample(50, as_frame=True)[0]["d"]) == set(WORDS)


def test_imputed_answers_are_answers(ratings, by_command):
    model, gaps = by_command(ratings)[0], ratings.mask(np.eye(300, 4, dtype=bool))
    np.testing.assert_array_equal(model.impute(gaps), model.impute(gaps - 1) + 1)


def test_impute_gives_a_frame_with_values_that_the_columns_can_have(blobs, tmp_path):
    rng = np.random.default_rng
    whole = {"x": blobs[:, 0], "count": rng(1).poisson(2, 300), "flag": rng(2).integers(0, 2, 300)}
    frame = pd.DataFrame(whole, index=range(300, 0, -1)).mask(rng(3).random((300, 3)) < 0.1)
    model = GaussianMixture(2, search=None, prior=1, random_state=0).fit(frame)
    array, filled = model.impute(frame), model.impute(frame, as_frame=True)
    assert isinstance(array, np.ndarray)
    assert (array[:, 1:] % 1).any()
    expected = pd.DataFrame(array, frame.index, frame.columns).round({"count": 0, "flag": 0})
    pd.testing.assert_frame_equal(filled, expected)
    typed = {"count": "Int64", "flag": "boolean"}
    pd.testing.assert_frame_equal(
        model.impute(frame.astype(typed), as_frame=True), filled.astype(typed)
    )
    polars = pl.from_pandas(frame.astype(typed))
    assert model.impute(polars, as_frame=True).equals(pl.from_pandas(filled.astype(typed)))
    model.save(tmp_path / "model.json")
    row = frame[frame["count"].isna()][:1]
    alone = qdqaem.load(tmp_path / "model.json").impute(row, as_frame=True)
    pd.testing.assert_frame_equal(alone, filled.loc[row.index])
