"""The Bernoulli, categorical and Poisson families, against StepMix, pomegranate and SciPy."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import StatevectorSampler
from scipy import stats
from scipy.special import logsumexp
from stepmix import StepMix

import qdqaem
from qdqaem import FitWarning, InputError, Mixture
from qdqaem.annealing import anneal
from qdqaem.data.rows import block_length
from qdqaem.estimators.base import task_and_start
from qdqaem.estimators.mixture import FAMILIES

DISCRETE = ("bernoulli", "categorical", "poisson")
every_family = pytest.mark.parametrize("family", DISCRETE)


def table(family, n_rows=300, missing=0.0, seed=0):
    """Rows from two well separated components."""
    rng = np.random.default_rng(seed)
    second = rng.random((n_rows, 1)) < 0.35
    X = {
        "bernoulli": lambda: rng.random((n_rows, 5)) < np.where(second, 0.85, 0.2),
        "categorical": lambda: (second + rng.poisson(0.3, (n_rows, 4))) % [2, 3, 4, 3],
        "poisson": lambda: rng.poisson(np.where(second, [9, 1, 30], [2, 4, 20])),
    }[family]().astype(float)
    X[1:][rng.random(X[1:].shape) < missing] = np.nan
    return X


def one_run(family, n_components=2, **settings):
    return Mixture(n_components, family=family, search=None, random_state=0, **settings)


@pytest.mark.parametrize("missing", [0.0, 0.15])
@pytest.mark.parametrize("family", ["bernoulli", "categorical"])
def test_the_optimum_and_criteria_are_those_of_stepmix(family, missing):
    X = table(family, missing=missing)
    peer = StepMix(
        2, measurement=f"{family}_nan", abs_tol=1e-13, random_state=0, progress_bar=0, verbose=0
    ).fit(X)
    model = Mixture(2, family=family, tol=1e-13, effort=0.1, random_state=0).fit(X)

    theirs = peer.get_parameters()
    order = np.argsort(-theirs["weights"])
    probabilities = theirs["measurement"]["pis"][order].reshape(model.probabilities_.shape)
    np.testing.assert_allclose(model.weights_, theirs["weights"][order], atol=1e-5)
    np.testing.assert_allclose(model.probabilities_, probabilities, atol=1e-5)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X)[:, order], atol=1e-4)
    assert model.score(X) == pytest.approx(peer.score(X), abs=1e-8)
    assert model.bic(X) == pytest.approx(peer.bic(X), abs=1e-5)
    assert model.aic(X) == pytest.approx(peer.aic(X), abs=1e-5)
    assert model.icl(X) == pytest.approx(peer.bic(X) + 2 * peer.entropy(X), abs=1e-2)


def test_five_poisson_iterations_are_those_of_pomegranate():
    # The values are from pomegranate 1.1.2 in float64, with the same table and start.
    i = np.arange(60)
    X = np.column_stack([i * i % 7 + 4 * (i % 3), i * 5 % 11 * (i % 2), i // 4 % 5])
    start = {"weights": np.array([0.4, 0.6]), "rates": np.array([[2.0, 1, 1], [9, 4, 3]])}
    run = anneal(task_and_start(one_run("poisson"), X)[0].problem, start, max_iter=5, tol=0.0)
    assert run.history[0].free_energy == pytest.approx(-463.2157140118578, rel=1e-12)
    assert run.log_likelihood == pytest.approx(-388.8900225939956, rel=1e-12)
    assert run.parameters["weights"] == pytest.approx([0.5941662569541314, 0.4058337430458686])
    rates = [
        [6.068807901654612, 0.08418450636600172, 2.0773918971162666],
        [5.858193161540164, 5.790500290394481, 1.886693369843931],
    ]
    np.testing.assert_allclose(run.parameters["rates"], rates, rtol=1e-10)


@given(st.integers(0, 1000), st.sampled_from([0.01, 5.0, 5e3, 1e5]))
def test_poisson_energies_are_those_of_scipy(seed, scale):
    rng = np.random.default_rng(seed)
    rates, weights = rng.uniform(0.5, 2, (3, 3)) * [scale, 3, scale], rng.dirichlet([1] * 3)
    X = rng.poisson(rates[rng.integers(3, size=20)]).astype(float)
    X[0], X[1:][rng.random((19, 3)) < 0.2] = 0, np.nan
    expected = -np.log(weights) - np.nansum(stats.poisson.logpmf(X[:, None], rates), axis=2)
    energies = FAMILIES["poisson"]().energies(X, {"weights": weights, "rates": rates})
    np.testing.assert_allclose(energies, expected, rtol=1e-10, atol=1e-8)


@pytest.mark.parametrize("count", [10**6, 10**10, 10**15])
def test_huge_counts_keep_their_digits(count):
    rate = float(count + round(count**0.5))
    with mpmath.workdps(50):
        expected = float(rate - count * mpmath.log(rate) + mpmath.loggamma(count + 1))
    parameters = {"weights": np.ones(1), "rates": np.array([[rate]])}
    energy = FAMILIES["poisson"]().energies(np.array([[float(count)]]), parameters)
    assert energy[0, 0] == pytest.approx(expected, abs=1e-7)


@every_family
@given(seed=st.integers(0, 1000), beta=st.floats(0.2, 1), gamma=st.floats(0, 3))
def test_no_iteration_lowers_the_free_energy(family, seed, beta, gamma):
    X = table(family, 40, missing=0.2, seed=seed)
    weight = np.random.default_rng(seed).uniform(0.1, 3, len(X))
    task, start = task_and_start(one_run(family, 3, init_params="random"), X, weight)
    run = anneal(task.problem, start, [(beta, gamma)] * 30, max_iter=31, tol=0.0)
    assert np.diff([step.free_energy for step in run.history[:30]]).min() > -1e-7


@every_family
@pytest.mark.parametrize(
    ("backend", "tolerance"),
    [
        (lambda: "expm", 1e-8),
        (lambda: qdqaem.TrotterBackend(64), 1e-3),
        (lambda: qdqaem.AerCircuitBackend(16), 5e-3),
        (lambda: qdqaem.SamplerBackend(StatevectorSampler(seed=0), 2, 500), 0.06),
        (lambda: qdqaem.RuntimeBackend("fake:manila", 1, 500, seed=0), 0.15),
    ],
    ids=["expm", "trotter", "aer", "sampler", "device"],
)
def test_every_backend_takes_the_exact_step(family, backend, tolerance):
    X = table(family, 12, missing=0.1)
    task, start = task_and_start(one_run(family, backend=backend()), X)
    sweeps = [
        replace(task.problem, backend=used).sweep(start, 1.0, 0.5)
        for used in (task.problem.backend, qdqaem.ExactBackend())
    ]
    found, exact = (task.problem.family.update(sweep.statistics, start) for sweep in sweeps)
    for name, values in exact.items():
        np.testing.assert_allclose(found[name], values, rtol=tolerance, atol=tolerance)


@every_family
def test_a_fit_on_circuits_reaches_the_exact_optimum(family):
    X, schedule = table(family, 60), qdqaem.Schedule.geometric(iterations=2)
    on_aer = one_run(family, backend=qdqaem.AerCircuitBackend(2), schedule=schedule).fit(X)
    assert on_aer.result_.usage["circuit_e_steps"] == 2
    assert on_aer.log_likelihood_ == pytest.approx(one_run(family).fit(X).log_likelihood_, abs=1e-3)


@every_family
def test_a_weight_counts_as_copies_also_across_blocks(family):
    X = table(family, 300, missing=0.1)
    weight = np.random.default_rng(1).integers(0, 4, len(X)) * 120
    assert weight.sum() > block_length(X.shape[1], 2)
    start = task_and_start(one_run(family), X)[1]
    problems = [
        task_and_start(one_run(family), *arguments)[0].problem
        for arguments in ((X, weight), (X.repeat(weight, axis=0),))
    ]
    weighted, copied = (anneal(p, start, [(1, 1)], max_iter=3, tol=0.0) for p in problems)
    assert weighted.log_likelihood == pytest.approx(copied.log_likelihood, rel=1e-11)


@every_family
def test_samples_are_refitted_to_the_same_model(family):
    model = one_run(family).fit(table(family))
    rows, labels = model.sample(20_000)
    again = one_run(family, algorithm="em", tol=1e-6).fit(rows)
    for name, values in model.parameters_.items():
        np.testing.assert_allclose(again.parameters_[name], values, rtol=0.03, atol=0.03)
    assert np.mean(model.predict(rows) == labels) > 0.85


@pytest.mark.parametrize("family", ["bernoulli", "categorical"])
def test_a_missing_cell_is_summed_out_and_imputed_by_its_likeliest_value(family):
    X = table(family)
    model, gapped, completions = one_run(family).fit(X), X.copy(), []
    gapped[:, 1] = np.nan
    for level in np.unique(X[:, 1]):
        completions.append(model.score_samples(np.nan_to_num(gapped, nan=level)))
    np.testing.assert_allclose(model.score_samples(gapped), logsumexp(completions, axis=0))
    expected = X.copy()
    expected[:, 1] = np.argmax(completions, axis=0)
    np.testing.assert_array_equal(model.impute(gapped), expected)


def test_a_missing_count_is_imputed_by_its_rounded_mean():
    model = one_run("poisson").fit(table("poisson"))
    filled = model.impute([[np.nan] * 3])
    np.testing.assert_array_equal(filled[0], np.rint(table("poisson").mean(axis=0)))


@every_family
def test_rows_unlike_any_seen_get_finite_predictions(family):
    X = np.column_stack([table(family), np.zeros(300)])
    model = one_run(family).fit(X)
    odd = np.vstack([X[0], np.full(X.shape[1], np.nan)])
    odd[0, -1] = {"bernoulli": 1, "categorical": 77, "poisson": 1e6}[family]
    expected = [model.predict_proba(X[:1])[0], model.weights_]
    np.testing.assert_allclose(model.predict_proba(odd), expected, atol=1e-6)
    assert -np.inf < model.score_samples(odd)[0] < model.score_samples(X).min()


@every_family
def test_a_zero_in_the_start_is_left_again(family):
    X = table(family)
    model = one_run(family).fit(X)
    problem = task_and_start(model, X)[0].problem
    by_first_column = np.eye(2)[(X[:, 0] > 0).astype(int)]
    neutral = problem.family.initial(2)
    start = problem.family.update(problem.family.statistics(X, by_first_column, neutral), neutral)
    run = anneal(problem, start, max_iter=1500, tol=0.0)
    assert run.log_likelihood == pytest.approx(model.log_likelihood_, abs=1e-3)


@every_family
def test_an_empty_component_stays_finite(family):
    X = table(family)
    task, start = task_and_start(one_run(family), X)
    start = start | {"weights": np.array([1.0, 0.0])}
    run = anneal(task.problem, start, max_iter=2, tol=0.0)
    assert run.parameters["weights"].tolist() == [1, 0]
    assert all(np.isfinite(values).all() for values in run.parameters.values())


def test_codes_that_never_occur_are_not_parameters():
    X = table("categorical")
    plain, sparse = one_run("categorical").fit(X), one_run("categorical").fit(2 * X + 1)
    assert sparse.bic(2 * X + 1) == pytest.approx(plain.bic(X))
    assert not sparse.probabilities_[..., ::2].any()
    assert set(np.unique(sparse.sample(500)[0])) == {1, 3, 5, 7}


def test_a_column_of_identifiers_gets_a_notice():
    X = np.column_stack([table("categorical", 50), np.arange(50)])
    with pytest.warns(FitWarning, match="column x4 has 50 levels in 50 rows"):
        one_run("categorical").fit(X)


@pytest.mark.parametrize(
    ("family", "cell"),
    [
        *((family, cell) for family in DISCRETE for cell in (-1, 0.5)),
        ("bernoulli", 2),
        ("categorical", 10_000),
        ("poisson", 1e17),
    ],
)
def test_a_value_outside_the_family_is_refused_with_its_column(family, cell):
    good = pd.DataFrame(table(family)[:, :3], columns=["a", "b", "c"])
    bad, model = good.copy(), one_run(family, tol=1e-3).fit(good)
    bad.loc[7, "b"] = cell
    for method in (model.fit, model.predict, model.score, model.impute):
        with pytest.raises(InputError, match=rf"^column b holds \S+; the (?i:{family}) family"):
            method(bad)


@every_family
def test_predicting_needs_only_the_name_and_the_parameters(family):
    X = table(family, missing=0.1)
    fitted, bare = one_run(family).fit(X), one_run(family)
    bare.parameters_ = fitted.parameters_
    for model in (bare, pickle.loads(pickle.dumps(fitted))):
        assert model.icl(X) == fitted.icl(X)
        np.testing.assert_array_equal(model.impute(X), fitted.impute(X))
        np.testing.assert_array_equal(model.sample(5)[0], fitted.sample(5)[0])


@pytest.mark.parametrize("family", ["gaussian", FAMILIES["poisson"], None])
def test_an_unknown_family_is_refused(family):
    with pytest.raises(InputError, match="choose one of bernoulli, categorical, poisson"):
        Mixture(family=family).fit([[0], [1]])
