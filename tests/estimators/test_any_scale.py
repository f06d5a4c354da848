"""A model that saves must load, whatever the family and the units."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import qdqaem

pytestmark = pytest.mark.filterwarnings(
    "ignore::qdqaem.FitWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)

SHORT = {"search": None, "max_iter": 25, "random_state": 0}
KINDS = ("full", "tied", "diag", "spherical")
MODELS = {
    "gaussian": lambda **options: qdqaem.GaussianMixture(3, **options, **SHORT),
    "bayesian": lambda **options: qdqaem.BayesianGaussianMixture(3, **options, **SHORT),
    "exact k": lambda **options: qdqaem.BayesianGaussianMixture(3, prune=False, **options, **SHORT),
    "student": lambda **_: qdqaem.Mixture(3, family="student", **SHORT),
}


def assert_survives_a_file(model, X, folder):
    model.fit(X).save(folder / "model.json")
    loaded = qdqaem.load(folder / "model.json")
    assert np.isfinite(loaded.score(X))
    assert_array_equal(loaded.energies(X), model.energies(X))
    assert_array_equal(loaded.sample(3)[0], model.sample(3)[0])


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8)
@example(exponents=[76] * 3, kind="full", noise=False, missing=0)
@example(exponents=[-100] * 3, kind="tied", noise=True, missing=0)
@example(exponents=[0, -100, 0], kind="full", noise=False, missing=0)
@given(
    exponents=st.lists(st.integers(-128, 135), min_size=3, max_size=3),
    kind=st.sampled_from(KINDS),
    noise=st.booleans(),
    missing=st.sampled_from([0, 0.1]),
)
def test_measurements(tmp_path_factory, name, exponents, kind, noise, missing):
    rng = np.random.default_rng(0)
    X = (8 * np.eye(3).repeat(20, axis=0) + rng.normal(size=(60, 3))) * 10.0 ** np.array(exponents)
    X[rng.random(X.shape) < missing] = np.nan
    model = MODELS[name](covariance_type=kind, noise=noise)
    assert_survives_a_file(model, X, tmp_path_factory.getbasetemp())


@pytest.mark.parametrize(
    ("family", "most"), [("bernoulli", 1), ("categorical", 50), ("poisson", 2**53)]
)
@settings(max_examples=10)
@given(data=st.data(), missing=st.sampled_from([0, 0.1]))
def test_whole_numbers(tmp_path_factory, family, most, data, missing):
    rng = np.random.default_rng(0)
    largest = [most, 1, data.draw(st.integers(0, most))]
    X = rng.integers(0, largest, (60, 3), endpoint=True).astype(float)
    X[rng.random(X.shape) < missing] = np.nan
    model = qdqaem.Mixture(3, family=family, **SHORT)
    assert_survives_a_file(model, X, tmp_path_factory.getbasetemp())


@settings(max_examples=8)
@given(exponents=st.lists(st.integers(-128, 135), min_size=2, max_size=2))
def test_mixed_columns(tmp_path_factory, exponents):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 2)) * 10.0 ** np.array(exponents), columns=["x", "y"])
    frame = frame.assign(colour=rng.choice(["red", "green", "blue"], 60), flag=rng.random(60) < 0.5)
    model = qdqaem.Mixture(3, family="mixed", **SHORT)
    assert_survives_a_file(model, frame, tmp_path_factory.getbasetemp())
