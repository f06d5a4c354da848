"""Dask input against the same table in memory, on Dask's schedulers that need no cluster."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdqaem import GaussianMixture, InputError, Mixture, select_model
from qdqaem.data.rows import MemoryRows
from qdqaem.estimators.inputs import training_rows

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

SHORT = {"search": None, "schedule": [(0.8, 1.0), (1.0, 0.5)], "tol": 1e-4, "random_state": 0}
UNEVEN = ((0, 110, 1, 0, 189), (1, 1))


def assert_same_fit(spread, local):
    assert spread.log_likelihood_ == pytest.approx(local.log_likelihood_, rel=1e-10)
    for name, values in local.result_.parameters.items():
        np.testing.assert_allclose(spread.result_.parameters[name], values, rtol=1e-8, atol=1e-8)


def test_gaussians_with_gaps_and_weights_far_from_the_origin(blobs, covariance_type):
    blobs += 1e6
    blobs[::7, 0] = np.nan
    weight = np.arange(300) % 4 * (np.arange(300) != 110)  # One partition has no weight at all.
    spread, local = (GaussianMixture(3, covariance_type=covariance_type, **SHORT) for _ in "ab")
    spread.fit(da.from_array(blobs, UNEVEN), sample_weight=da.from_array(weight, 70))
    assert_same_fit(spread, local.fit(blobs, sample_weight=weight))


@pytest.mark.parametrize("family", ["bernoulli", "categorical", "poisson"])
def test_discrete_families_on_integer_chunks(blobs, family):
    X = (blobs > 3) if family == "bernoulli" else np.abs(blobs / 2).astype(np.uint8)
    spread = Mixture(2, family=family, **SHORT).fit(da.from_array(X, UNEVEN))
    assert_same_fit(spread, Mixture(2, family=family, **SHORT).fit(X))


def test_a_filtered_frame_keeps_its_names_and_takes_a_column_as_weights(blobs):
    frame = pd.DataFrame({"a": blobs[:, 0], "b": pd.array(blobs[:, 1].round(), "Int64")})
    frame["w"], frame.loc[200, "b"] = np.arange(300), pd.NA
    lazy = dd.from_pandas(frame, npartitions=6)
    lazy, frame = lazy[lazy.w > 120], frame[frame.w > 120]
    spread = GaussianMixture(2, **SHORT).fit(lazy[["a", "b"]], sample_weight=lazy.w)
    local = GaussianMixture(2, **SHORT).fit(frame[["a", "b"]], sample_weight=frame.w)
    assert_same_fit(spread, local)
    assert spread.feature_names_in_.tolist() == ["a", "b"]
    labels = spread.predict(lazy[["a", "b"]]).compute()
    np.testing.assert_array_equal(labels, local.predict(frame[["a", "b"]]))
    with pytest.raises(InputError, match="feature names"):
        spread.predict(lazy[["b", "a"]])


def test_predictions_are_lazy_and_equal(blobs):
    blobs[5, 1] = np.nan
    model, X = GaussianMixture(3, **SHORT).fit(blobs), da.from_array(blobs, UNEVEN)
    methods = [model.predict, model.predict_proba, model.score_samples, model.impute]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = [method(X) for method in methods]
    for method, promised, found in zip(methods, lazy, dask.compute(*lazy), strict=True):
        assert (promised.shape, promised.dtype) == (found.shape, found.dtype)
        np.testing.assert_allclose(found, method(blobs), rtol=1e-12)
    for score in (model.score, model.aic, model.bic, model.icl):
        for weight in (None, 2, np.arange(300)):
            assert score(X, sample_weight=weight) == pytest.approx(
                score(blobs, sample_weight=weight), rel=1e-12
            )


def test_unknown_chunk_sizes_are_measured_on_a_copy(blobs):
    X = da.from_array(blobs, (50, -1))
    X = X[X[:, 0] < 4]
    local = GaussianMixture(2, **SHORT).fit(blobs[blobs[:, 0] < 4])
    assert_same_fit(GaussianMixture(2, **SHORT).fit(X), local)
    assert np.isnan(X.shape[0])


def test_masked_cells_are_missing(blobs):
    masked = np.ma.masked_greater(blobs, 9)
    local = GaussianMixture(3, **SHORT).fit(masked.filled(np.nan))
    for X in (masked, da.from_array(masked, (100, -1), asarray=False)):
        assert_same_fit(GaussianMixture(3, **SHORT).fit(X), local)


def test_selection_takes_dask_input(blobs):
    spread, local = (
        select_model(GaussianMixture(**SHORT), X, n_components=[1, 3], covariance_types="diag")
        for X in (da.from_array(blobs, (100, -1)), blobs)
    )
    assert spread.rows == [pytest.approx(row) for row in local.rows]


@settings(max_examples=12)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=40), st.booleans(), st.integers(1, 60))
def test_totals_and_samples_ignore_the_partitions(lengths, weighted, size):
    lengths, rng = (*lengths, 1), np.random.default_rng(size)
    X = rng.normal(size=(sum(lengths), 2))
    weight = np.append(rng.integers(0, 3, len(X) - 1), 2.0) if weighted else None
    spread = training_rows(GaussianMixture(), da.from_array(X, (lengths, 2)), weight, reset=True)
    local = MemoryRows(X, weight)
    found, expected = (
        (
            rows.reduce(lambda block: block.weighted(block.values).tolist()),
            rows.sample(size, np.random.default_rng(0)).whole,
        )
        for rows in (spread, local)
    )
    assert found[0] == expected[0]
    np.testing.assert_equal(found[1], expected[1])


@pytest.mark.parametrize(
    ("make", "weight", "message"),
    [
        (lambda X: X[:, 0], None, "not 2D"),
        (lambda X: X[X[:, 0] > 99], None, "no rows"),
        (lambda X: X[:, :0], None, "no columns"),
        (lambda X: X * 1j, None, "complex128"),
        (lambda X: X + np.array([0, np.inf]), None, "column x1 holds infinity"),
        (lambda X: dd.from_dask_array(X, ["a", "b"]).assign(c="text"), None, "column c holds"),
        (lambda X: dask.delayed(X), None, "give an array or a frame"),
        (lambda X: X, np.ones(299), r"shape \(299,\)"),
        (lambda X: X, -1, "negative"),
        (lambda X: X, np.nan, "NaN"),
        (lambda X: X, 0, "zero for every row"),
    ],
)
def test_bad_input_is_refused(blobs, make, weight, message):
    with pytest.raises(InputError, match=message):
        GaussianMixture().fit(make(da.from_array(blobs, (100, -1))), sample_weight=weight)
