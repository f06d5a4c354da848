import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn import mixture
from sklearn.base import clone

from qdqaem import BayesianGaussianMixture, ExactBackend, GaussianMixture, InputError, Mixture
from qdqaem.kernels.momentum import carried_on

Exponential = runpy.run_path(Path(__file__).parents[1] / "examples/custom_family.py")["Exponential"]
SINGLE = {"search": None, "algorithm": "em", "random_state": 0}


def overlapping(n_rows=900, seed=0):
    rng = np.random.default_rng(seed)
    return rng.choice([[0, 0], [2.2, 0], [0, 2.2]], n_rows) + rng.normal(size=(n_rows, 2))


def case(name):
    X, rng = overlapping(), np.random.default_rng(1)
    chances = rng.choice([np.linspace(0.3, 0.7, 6), np.linspace(0.6, 0.4, 6)], 900)
    return {
        "full": (GaussianMixture(3), X),
        "prior": (GaussianMixture(3, covariance_type="diag", prior=1), X),
        "missing": (GaussianMixture(3), np.where(rng.random(X.shape) < 0.1, np.nan, X)),
        "noise": (GaussianMixture(3, noise=True), X),
        "bayesian": (BayesianGaussianMixture(3), X),
        "student": (Mixture(3, family="student"), X),
        "poisson": (Mixture(2, family="poisson"), rng.poisson(4 * chances)),
        "bernoulli": (Mixture(2, family="bernoulli"), rng.binomial(1, chances)),
        "categorical": (Mixture(2, family="categorical"), rng.binomial(2, chances)),
        "mixed": (
            Mixture(3, family="mixed"),
            pd.DataFrame(X).assign(answer=chances[:, 0] > 0.5).rename(columns=str),
        ),
        "user's": (Mixture(2, family=Exponential()), rng.exponential(chances)),
    }[name]


def passes(model):
    return sum(1 + step.diagnostics.get("discarded_passes", 0) for step in model.history_)


def has_momentum(model):
    return any("momentum" in step.diagnostics for step in model.history_)


class Counting:
    """Counts its calls, and reports circuits at Γ > 0, or always."""

    expensive = True

    def __init__(self, always=False):
        self.calls, self.always = [], always

    def weights(self, energies, *, beta, gamma, mixer="ring"):
        self.calls.append(gamma)
        weights = ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)
        return replace(weights, diagnostics={"circuits": int(self.always or gamma > 0)})


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize(
    "name",
    "full prior missing noise bayesian student poisson bernoulli categorical mixed user's".split(),  # noqa: SIM905
)
def test_every_family_converges_in_fewer_passes_and_no_lower(name):
    model, X = case(name)
    quick = clone(model).set_params(**SINGLE).fit(X)
    plain = clone(model).set_params(**SINGLE, accelerate=False).fit(X)
    assert quick.converged_
    assert not has_momentum(plain)
    assert passes(quick) < 0.7 * passes(plain)
    assert quick.result_.objective > plain.result_.objective - 1e-3
    if name != "prior":  # G leaves out the prior.
        assert np.diff(quick.lower_bounds_).min() > -1e-9


def test_the_fit_is_a_fixed_point_of_scikit_learns_em():
    X = overlapping()
    ours = GaussianMixture(3, **SINGLE).fit(X)
    start = {
        f"{name}_init": getattr(ours, f"{name}_") for name in ("weights", "means", "precisions")
    }
    theirs = mixture.GaussianMixture(3, reg_covar=0, init_params="random", **start).fit(X)
    np.testing.assert_allclose(theirs.means_, ours.means_, atol=1e-4)
    assert theirs.score(X) == pytest.approx(ours.lower_bound_, abs=1e-8)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=20)
@given(seed=st.integers(0, 999), max_iter=st.integers(1, 80), n_components=st.integers(1, 5))
def test_a_run_may_end_anywhere_without_a_fall(seed, max_iter, n_components):
    X, steps = overlapping(200, seed), []
    model = GaussianMixture(
        n_components, **SINGLE, accelerate=True, max_iter=max_iter, callback=steps.append
    )
    model.fit(X)
    assert model.n_iter_ <= max_iter
    assert np.diff([*model.lower_bounds_, model.lower_bound_]).min() > -1e-12
    assert model.score(X) == pytest.approx(model.lower_bound_)
    np.testing.assert_array_equal(steps[-1].parameters["means"], model.means_)


def test_fixed_parameters_stay_fixed():
    given = {"weights_init": [0.3, 0.3, 0.4], "means_init": [[0, 0], [2, 0], [0, 2]]}
    model = GaussianMixture(3, **SINGLE, **given, fixed=["weights"]).fit(overlapping())
    assert has_momentum(model)
    assert model.weights_.tolist() == given["weights_init"]


def test_neither_threads_nor_units_change_the_run():
    X = overlapping(60_000)
    one, two = (GaussianMixture(3, **SINGLE, n_jobs=n).fit(X) for n in (1, 2))
    assert has_momentum(one)
    assert one.lower_bounds_ == two.lower_bounds_
    scaled = GaussianMixture(3, **SINGLE).fit(X * [1e6, 1e-3] + [1e7, 0])
    np.testing.assert_allclose(scaled.weights_, one.weights_, atol=1e-7)


def test_a_table_on_dask_gives_the_same_run():
    da = pytest.importorskip("dask.array")
    X, means = overlapping(), [[0, 0], [2, 0], [0, 2]]
    model = GaussianMixture(3, **SINGLE, covariance_type="tied", means_init=means)
    here, there = clone(model).fit(X), clone(model).fit(da.from_array(X, chunks=(450, 2)))
    assert has_momentum(there)
    np.testing.assert_allclose(there.lower_bounds_, here.lower_bounds_, rtol=1e-10)


def test_annealed_steps_and_their_circuits_are_untouched():
    quick, plain = (
        GaussianMixture(3, backend=Counting(), accelerate=setting, random_state=0).fit(
            overlapping()
        )
        for setting in ("auto", False)
    )
    assert has_momentum(quick)
    assert quick.history_[:21] == plain.history_[:21]
    assert np.count_nonzero(quick.backend.calls) == np.count_nonzero(plain.backend.calls) == 20
    assert len(quick.backend.calls) == passes(quick) + 1


def test_classical_steps_that_cost_circuits_get_no_momentum():
    model = GaussianMixture(3, **SINGLE, backend=Counting(always=True)).fit(overlapping())
    assert not has_momentum(model)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, True),
        ({"max_iter": 10_000}, False),
        ({"tol": 1e-9}, False),
        ({"callback": id}, False),
        ({"warm_start": True}, False),
        ({"tol": 1e-9, "accelerate": True}, True),
    ],
)
def test_auto_survives_cloning_and_pickling(settings, expected):
    model = GaussianMixture(3, **SINGLE, **settings)
    twin = pickle.loads(pickle.dumps(GaussianMixture(**clone(model).get_params())))
    assert twin.max_iter == 10_000
    assert has_momentum(twin.fit(overlapping(300))) == expected


def test_a_pickle_without_the_settings_iterates_as_it_did():
    model = GaussianMixture(3, **SINGLE, max_iter=10_000)
    del model.accelerate, model.escape_saddles
    assert not has_momentum(clone(pickle.loads(pickle.dumps(model))).fit(overlapping(300)))


@pytest.mark.parametrize("settings", [{"accelerate": "yes"}, {"escape_saddles": None}])
def test_other_values_are_refused(settings):
    with pytest.raises(InputError, match="True or False"):
        GaussianMixture(**settings).fit(overlapping(20))


def test_a_flat_ridge_ends_by_itself():
    X = np.random.default_rng(2).integers(0, 3, (5000, 4))
    model = Mixture(4, family="categorical", random_state=0).fit(X)
    assert model.converged_
    assert model.n_iter_ < 2000


def test_a_nudge_is_marked_and_can_be_left_out(blobs):
    merged = {"means_init": [[4, 0], [4, 0], [0, 8]], "covariances_init": [np.eye(2)] * 3}
    merged |= {"weights_init": np.full(3, 1 / 3), **SINGLE}
    nudged, textbook = (
        GaussianMixture(3, **merged, escape_saddles=setting).fit(blobs) for setting in (True, False)
    )
    assert nudged.result_.to_frame()["nudged"].sum() == 1
    assert "nudged" not in textbook.result_.to_frame()
    np.testing.assert_array_equal(textbook.means_[0], textbook.means_[1])
    assert nudged.log_likelihood_ > textbook.log_likelihood_ + 50


def test_carried_responsibilities_are_the_extrapolated_softmax():
    rng = np.random.default_rng(0)
    energies = rng.uniform(0, 5, (37, 4))
    energies[:, 3] = np.inf
    change = 1e-4 * rng.normal(size=energies.shape)
    carried = carried_on(softmax(-energies, axis=1), energies, energies - change, 0.7)
    np.testing.assert_allclose(carried, softmax(-energies - 0.7 * change, axis=1), rtol=1e-7)
