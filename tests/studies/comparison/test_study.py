import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm
from scipy.special import softmax
from sklearn.cluster import KMeans

import qdqaem
from qdqaem.mixers import mixer_matrix
from qdqaem.studies.comparison.reference import Reference
from qdqaem.studies.comparison.settings import Setting

SCHEDULE = qdqaem.Schedule.linear(gamma=1.2, iterations=5)


@pytest.fixture(scope="module")
def points():
    centres = np.repeat([[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]], 30, axis=0)
    return centres + np.random.default_rng(0).normal(size=centres.shape)


@pytest.fixture(scope="module")
def comparison(points):
    options = {"steps": (1, 8, 16, 32), "shots": (1000, 100_000), "tolerance": 0.03}
    return qdqaem.compare(points, 3, schedule=SCHEDULE, **options)


@pytest.fixture(scope="module")
def reference(points):
    model = qdqaem.GaussianMixture(3, schedule=SCHEDULE, random_state=0)
    return Reference.run(model, pd.DataFrame(points))


def find(rows, backend, steps, order=2, shots=None):
    wanted = {"backend": backend, "steps": steps, "order": order, "shots": shots}
    return [row for row in rows if wanted.items() <= row.items()]


def test_errors_match_matrix_exponentials(comparison, reference, points):
    stage, mixer = reference.stages[0], 1.2 * mixer_matrix("ring", 3)
    exact, split = [], []
    for point in map(np.diag, stage.energies):
        half = expm(-point / 4) @ expm(-mixer / 2) @ expm(-point / 4)
        exact.append(expm(-point - mixer).diagonal())
        split.append((half @ half).diagonal())
    shift = np.log(np.sum(split, axis=1) / np.sum(exact, axis=1)).mean()
    exact, split = (np.divide(rows, np.sum(rows, axis=1, keepdims=True)) for rows in (exact, split))
    distances = np.abs(exact - split).sum(axis=1) / 2
    stretches, moves = [], []
    for right, wrong in zip(exact.T, split.T, strict=True):
        true, found = (np.cov(points.T, aweights=shares, ddof=0) for shares in (right, wrong))
        stretches.append(np.abs(np.linalg.eigvals(np.linalg.solve(true, found)) - 1).max())
        move = (wrong / wrong.sum() - right / right.sum()) @ points
        moves.append(np.sqrt(move @ np.linalg.solve(true, move)))
    expected = {
        "mean_tv_error": distances.mean(),
        "max_tv_error": distances.max(),
        "free_energy_error": abs(shift),
        "mixing_error": np.abs((exact - split).mean(axis=0)).max(),
        "means_error": max(moves),
        "covariance_error": max(stretches),
    }
    row = find(comparison.stage_rows, "aer", 1)[0]
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_stages_are_iterations_of_the_exact_run(comparison, reference):
    assert [stage.step.iteration for stage in reference.stages] == [0, 2, 4]
    for stage in reference.stages:
        expected = comparison.traces[0][stage.step.iteration]
        assert stage.exact.log_partition.sum() == pytest.approx(expected)
    stages, (row,) = find(comparison.stage_rows, "aer", 8), find(comparison.rows, "aer", 8)
    assert row["mean_tv_error"] == max(stage["mean_tv_error"] for stage in stages)
    assert row["kept_share"] == min(stage["kept_share"] for stage in stages)


def test_the_fitted_orders_are_the_formulas(comparison):
    assert comparison.convergence_orders == pytest.approx({1: 1, 2: 2}, abs=0.15)


def test_shot_noise_is_told_apart_from_the_formula(comparison):
    (few,), (many,) = (find(comparison.rows, "aer", 8, shots=shots) for shots in (1000, 100_000))
    assert few["trotter_error"] == many["trotter_error"]
    assert few["shot_error"] / many["shot_error"] == pytest.approx(10, rel=0.3)


def test_the_recommendation_is_the_cheapest_within_the_tolerance(comparison):
    chosen = comparison.recommendation
    assert max(chosen["mean_tv_error"], chosen["covariance_error"]) <= 0.03
    cheaper = [row for row in comparison.rows if row["cost"] and row["cost"] < chosen["cost"]]
    assert min(row["largest_error"] for row in cheaper) > 0.03
    assert (chosen["fit_backend"], chosen["label_agreement"]) == ("aer", 1.0)
    assert chosen["circuit_e_steps"] == 5
    assert chosen["log_likelihood"] == pytest.approx(comparison.rows[0]["log_likelihood"])
    assert comparison.device_recommendation is None


@pytest.mark.parametrize(("shots", "formula"), [(None, None), (500, None), (500, "filtered")])
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_the_stand_in_fits_as_aer_does(reference, shots, formula):
    setting = Setting("aer", 2, 2, shots, formula)
    _, simulated = reference.refit(setting.build(7))
    _, multiplied = reference.refit(setting.stand_in(7))
    np.testing.assert_allclose(multiplied, simulated, rtol=1e-9)


def test_errors_do_not_depend_on_units(comparison, points):
    scaled = qdqaem.compare(points * [1e4, 1e-3], 3, schedule=SCHEDULE, steps=8, orders=2, shots=())
    (found,), (expected,) = (find(result.rows, "trotter", 8) for result in (scaled, comparison))
    for name in ("mean_tv_error", "means_error", "covariance_error"):
        assert found[name] == pytest.approx(expected[name], rel=1e-5)
    assert scaled.convergence_orders == {2: None}


def test_an_iterator_anneals_every_fit_and_a_warning_names_its_column(points):
    table = pd.DataFrame(points, columns=["a", "b"]).assign(flat=1.0)
    with pytest.warns(qdqaem.FitWarning, match="flat") as heard:
        result = qdqaem.compare(table, 3, schedule=iter(SCHEDULE), steps=1, shots=(), tolerance=5)
    assert len(heard) == 1
    assert result.recommendation["circuit_e_steps"] == 5


def test_a_fake_device_adds_its_own_noise(points):
    pytest.importorskip("qiskit_ibm_runtime")
    options = {"steps": 1, "orders": 2, "shots": 50_000, "tolerance": 5}
    result = qdqaem.compare(points, 3, schedule=[(1, 1.2)], device="fake:manila", **options)
    noiseless, noisy = result.rows[-2:]
    assert result.device_recommendation is noisy
    assert noisy["fit_backend"] == noisy["backend"] == "fake:manila"
    assert noisy["trotter_error"] == noiseless["trotter_error"]
    assert noiseless["device_error"] is None
    assert noisy["device_error"] > noisy["shot_error"] > 0


def test_a_devices_row_has_the_size_of_the_circuit_that_ran(points):
    pytest.importorskip("qiskit_ibm_runtime")
    options = {"steps": 4, "device_steps": 4, "orders": 2, "shots": 256, "tolerance": 1e-9}
    result = qdqaem.compare(points, 2, schedule=[(1, 1.2)], device="fake:manila", **options)
    fresh, reused = result.rows[-2:]
    # Seven post-selections of one CX each. With an ancilla for each, Manila would be too small.
    assert (fresh["qubits"], fresh["two_qubit_gates"]) == (8, 7)
    assert (reused["qubits"], reused["two_qubit_gates"], reused["cost"]) == (2, 7, 7 * 256)


def test_a_device_that_is_told_nothing_runs_as_in_a_fit(points):
    pytest.importorskip("qiskit_ibm_runtime")
    options = {"formula": "filtered", "steps": 1, "device": "fake:manila", "tolerance": 1e-4}
    result = qdqaem.compare(points, 2, schedule=[(1, 1.2)], **options)
    advice, row = result.advice[0], result.rows[-1]
    assert advice["row"] is row
    assert advice["python"] == 'qdqaem.RuntimeBackend("fake:manila", formula="filtered")'
    assert (advice["within_tolerance"], result.device_recommendation) == (False, None)
    assert row["shots"] is None
    assert row["relative_error"] < 0.25
    assert row["device_seconds"] == pytest.approx(row["fit_device_seconds"], rel=0.01)


class Charged(qdqaem.ExactBackend):
    charged = True


class Uniform:
    def weights(self, energies, *, beta, gamma, mixer="ring"):
        exact = qdqaem.ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)
        shares = np.full(energies.shape, 1 / 3) if gamma else exact.responsibilities
        return qdqaem.Weights(shares, exact.log_partition)


@pytest.fixture(scope="module")
def both(points):
    backends = {
        "<b>$flat": Uniform(),
        "twin": qdqaem.AerCircuitBackend(4, formula="filtered"),
        "exact": qdqaem.ExactBackend(),
    }
    options = {"formula": "both", "steps": (1, 4), "orders": 2, "tolerance": 0.05}
    return qdqaem.compare(points, 3, backends=backends, schedule=SCHEDULE, **options)


def test_the_baseline_is_the_softmax(both, reference):
    stage = reference.stages[0]
    distances = np.abs(softmax(-stage.energies, axis=1) - stage.exact.responsibilities)
    assert both.baseline["mean_tv_error"] == pytest.approx(distances.sum(axis=1).mean() / 2)
    strang, filtered = sorted(find(both.rows[:-3], "aer", 4), key=lambda row: -row["largest_error"])
    assert (strang["formula"], filtered["formula"]) == ("strang", "filtered")
    assert strang["relative_error"] == strang["largest_error"] / both.baseline["largest_error"] < 1


def test_own_backends_are_measured_like_the_others(both):
    flat, twin, exact = both.rows[-3:]
    for key in ("formula", "steps", "qubits", "two_qubit_gates", "largest_error", "trotter_error"):
        assert twin[key] == both.recommendation[key]
    assert both.recommendation["label"] is None
    assert (flat["backend"], flat["steps"]) == ("Uniform", None)
    assert flat["relative_error"] > 1
    # A cheap backend would search if the comparison let it.
    np.testing.assert_array_equal(both.traces[-1], both.traces[0])
    assert exact["largest_error"] == 0
    assert (both.advice[0]["row"], both.advice[0]["python"]) == (twin, "backends['twin']")


def test_the_advised_code_builds_the_measured_backend(both, comparison, reference):
    stage = reference.stages[0]
    for result in (both, comparison):
        advice = result.advice[-1]
        weights = eval(advice["python"]).weights(stage.energies, beta=1.0, gamma=1.2)
        error = np.abs(weights.responsibilities - stage.exact.responsibilities).sum(axis=1) / 2
        own = find(result.stage_rows, "aer", advice["row"]["steps"], advice["row"]["order"])[0]
        assert error.mean() == pytest.approx(own["mean_tv_error"])


def test_a_call_that_names_steps_and_no_formula_keeps_to_strang(comparison):
    assert {row["formula"] for row in comparison.rows} == {None, "strang"}
    assert "Only Strang" in comparison.scope()


def test_noise_is_measured_and_a_model_that_misses_the_circuit_is_warned_of(points):
    def noisy(qubit):
        noise = NoiseModel()
        noise.add_quantum_error(depolarizing_error(0.5, 2), "cz", [qubit, qubit + 1])
        noise.add_quantum_error(depolarizing_error(0.5, 2), "cz", [qubit + 1, qubit])
        return qdqaem.AerCircuitBackend(
            1, 4000, 0, formula="filtered", noise_model=noise, mitigation=False
        )

    options = {"steps": 1, "orders": 2, "schedule": [(1, 1.2)], "max_rows": 30}
    with pytest.warns(qdqaem.FitWarning, match="no gate of the circuit") as heard:
        result = qdqaem.compare(points, 2, backends=[noisy(0), noisy(50)], **options)
    hit, missed = result.rows[-2:]
    assert len(heard) == 1
    assert hit["device_error"] > 3 * missed["device_error"]
    assert hit["device_seconds"] is None
    # The one step's own error must not be blamed on the shots.
    assert missed["shot_error"] < missed["trotter_error"] / 3


def test_a_users_checkpoint_is_left_alone(points, tmp_path):
    path = tmp_path / "mine.json"
    backend = qdqaem.SamplerBackend(SamplerV2(seed=0), 1, 50, checkpoint=path)
    options = {"steps": 1, "orders": 2, "schedule": [(1, 1.2)], "max_rows": 30}
    result = qdqaem.compare(points, 2, backends=[backend], **options)
    assert result.rows[-1]["circuit_e_steps"] == 1
    assert (path.exists(), backend.checkpoint) == (False, path)


def test_the_frame_and_the_notebook_display(both):
    frame = both.to_frame()
    assert frame["backend"].tolist() == [*(row["backend"] for row in both.rows), "classical"]
    assert frame["steps"].dtype == "Int64"
    html = both._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;$flat" in html
    assert str(both).startswith("Among your backends, use twin")


def test_the_plots_show_each_formula_and_the_line_to_beat(both):
    ax = qdqaem.plots.plot_comparison_steps(both, error="means_error", ax=Figure().add_subplot())
    lines = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
    filtered = [r for r in both.rows[:-3] if (r["backend"], r["formula"]) == ("aer", "filtered")]
    assert lines["filtered, no shot noise"] == [row["means_error"] for row in filtered]
    assert lines["no quantum term (Γ = 0)"] == [both.baseline["means_error"]] * 2
    assert {"Strang, no shot noise", "<b>$flat", "twin"} <= set(lines)
    with pytest.raises(qdqaem.InputError, match=r"result of qdqaem\.compare"):
        qdqaem.plots.plot_comparison_cost(both.rows)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"device": "ibm:torino"}, "only on fake devices"),
        ({"device": "fake:torino", "steps": 1, "shots": ()}, "shots is empty"),
        ({"backends": ["ibm:torino"]}, r"backends\[0\] is a real device"),
        ({"backends": {"mine": Charged()}}, "mine is a real device"),
        ({"backends": "aer"}, "not a list"),
        ({"backends": [42]}, "is 42"),
        ({"formula": "suzuki"}, "formula is 'suzuki'"),
        ({"formula": "filtered", "orders": 1}, "no order 1"),
        ({"steps": ()}, "steps is empty"),
        ({"steps": "auto"}, "list of whole numbers"),
        ({"steps": (0, 1)}, "a value in steps is 0"),
        ({"orders": (3,)}, "choose 1 or 2"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"n_components": 1}, "K is 1"),
        ({"n_components": 33}, "at most 32"),
        ({"n_components": qdqaem.GaussianMixture(32, noise=True)}, "at most 31"),
        ({"n_components": qdqaem.GaussianMixture(3, algorithm="em")}, "use algorithm 'dqaem'"),
        ({"n_components": KMeans(3)}, "not one of qdqaem's"),
        ({"gammas": []}, "gammas is"),
        ({"gammas": [1, 0]}, "a value in gammas is 0"),
        ({"max_rows": 2}, "max_rows is 2"),
        ({"X": [[0.0], [np.inf], [1.0], [2.0]]}, "infinity"),
    ],
)
def test_refusals(points, options, cause):
    with pytest.raises(qdqaem.InputError, match=cause):
        qdqaem.compare(**({"X": points, "n_components": 3} | options))


QUICK = {"formula": "filtered", "steps": 2, "shots": (), "tolerance": 0.2}


def test_the_users_estimator_gives_the_start_the_fixed_parameters_and_the_annealing(points):
    model = qdqaem.GaussianMixture(
        2,
        covariance_type="diag",
        means_init=[[1, 3], [3, 0]],
        covariances_init=[[1, 4], [1, 1]],
        fixed="covariances",
        mixer=SparsePauliOp("X", 0.5),
        schedule=[(0.8, 1.0), (1, 2.0), (1, 1.5), (1, 0.5)],
        backend=qdqaem.TrotterBackend(8, formula="filtered"),
    )
    result = qdqaem.compare(points, model, **QUICK)
    assert not hasattr(model, "weights_")
    for row, trace, fit in (
        (result.rows[-1], result.traces[-1], model.fit(points).result_),
        (result.rows[0], result.traces[0], model.set_params(backend="exact").fit(points).result_),
    ):
        np.testing.assert_allclose(trace, [step.free_energy for step in fit.history])
        assert row["log_likelihood"] == pytest.approx(fit.log_likelihood)
    assert result.recommendation["covariance_error"] == 0 < result.recommendation["means_error"]
    stages = {row["stage"]: row["gamma"] for row in result.stage_rows}
    assert stages == {"start": 1.0, "middle": 1.5, "end": 0.5, "peak": 2.0}
    first, last = repr(result).split("\n\n")
    assert first.startswith("On Aer without shot noise, use 2 steps")
    assert last.startswith("The estimator's backend, trotter, is within")
    assert "Gaussians with diag covariances and fixed covariances" in result.scope()


@pytest.mark.parametrize(
    "model",
    [
        qdqaem.GaussianMixture(3, covariance_type="spherical", noise=True),
        qdqaem.BayesianGaussianMixture(3, covariance_type="tied"),
        qdqaem.Mixture(3, family="student"),
        qdqaem.Mixture(3, family="categorical"),
    ],
    ids=["noise", "bayesian", "student", "categorical"],
)
def test_every_fit_of_any_family_starts_where_the_estimators_own_does(points, model):
    if getattr(model, "family", None) == "categorical":
        points = pd.DataFrame(np.where(points > 2, "yes", "no"), columns=["a", "b"])
    model.set_params(schedule=SCHEDULE, search=None, init_params="random_from_data", random_state=4)
    result = qdqaem.compare(points, model, **QUICK)
    own = [step.free_energy for step in model.fit(points).history_]
    np.testing.assert_allclose(result.traces[0], own)
    assert result.rows[0]["largest_error"] == 0 < result.recommendation["relative_error"] < 0.5


def test_the_density_error_is_the_shift_of_a_rate_in_standard_deviations():
    counts = np.random.default_rng(0).poisson(np.repeat([3, 9], 200))[:, None]
    model = qdqaem.Mixture(2, family="poisson", schedule=[(1, 0.1)], random_state=0)
    stage = Reference.run(model, counts).stages[0]
    exact, classical = stage.exact.responsibilities, softmax(-stage.energies, axis=1)
    rates, found = (counts[:, 0] @ shares / shares.sum(axis=0) for shares in (exact, classical))
    spreads = np.sqrt((exact * (counts - rates) ** 2).sum(axis=0) / exact.sum(axis=0))
    result = qdqaem.compare(counts, model, **QUICK)
    expected = (np.abs(np.log(found / rates)) * spreads).max()
    assert result.baseline["density_error"] == pytest.approx(expected, rel=0.01)
    assert result.baseline["covariance_error"] is None
    with pytest.raises(qdqaem.InputError, match="density_error"):
        qdqaem.plots.plot_comparison_steps(result, error="means_error", ax=Figure().add_subplot())


def test_weights_count_as_rows(points):
    weight = np.arange(len(points)) % 3
    start = {"means_init": points[[1, 40]], "weights_init": [0.5, 0.5], "schedule": [(1, 1.2)]}
    model = qdqaem.GaussianMixture(2, covariances_init=[np.eye(2)] * 2, **start)
    weighted = qdqaem.compare(points, model, sample_weight=weight, **QUICK).baseline
    repeated = qdqaem.compare(points.repeat(weight, axis=0), model, **QUICK).baseline
    assert weighted | {"seconds": 0} == pytest.approx(repeated | {"seconds": 0})


def test_a_sweep_is_a_comparison_for_each_scaled_schedule(points):
    sweep = qdqaem.compare(points, 2, schedule=[(1, 2), (1, 1)], gammas=[0.5, 6], **QUICK)
    alone = qdqaem.compare(points, 2, schedule=[(1, 6), (1, 3)], **QUICK)
    frame = sweep.to_frame()
    assert frame["gamma"].unique().tolist() == list(sweep.by_gamma) == [0.5, 6]
    assert list(frame.query("gamma == 6").largest_error) == list(alone.to_frame().largest_error)
    assert sweep.rows is sweep.by_gamma[0.5].rows
    assert [line.split()[0] for line in str(sweep).splitlines()[2:]] == ["Γ", "0.5", "6"]
    ax = qdqaem.plots.plot_comparison_gamma(sweep, ax=Figure().add_subplot())
    assert ax.lines[0].get_xydata()[-1].tolist() == [6, alone.baseline["largest_error"]]
    with pytest.raises(qdqaem.InputError, match="only one Γ"):
        qdqaem.plots.plot_comparison_gamma(alone)


def test_at_a_large_gamma_the_shots_take_a_power_and_the_advice_says_so(points):
    options = {"formula": "filtered", "steps": 2, "shots": 100_000, "tolerance": 0.1}
    result = qdqaem.compare(points, 2, schedule=[(1, 20), (1, 10)], **options)
    plain, powered = result.rows[-2:]
    assert plain["power"] == 1 < powered["power"]
    assert powered["largest_error"] < 0.1 < plain["largest_error"]
    assert max(powered["trotter_error"], powered["shot_error"]) < 0.01
    assert "classical matrix power" in " ".join(str(result).split())
    reference = Reference.run(qdqaem.GaussianMixture(2, schedule=[(1, 20)], random_state=0), points)
    setting = Setting("aer", 2, 2, 4096, "filtered")
    traces = (reference.refit(make(7))[1] for make in (setting.build, setting.stand_in))
    np.testing.assert_allclose(*traces, rtol=1e-4)


def test_an_estimators_real_device_is_never_run(points):
    model = qdqaem.GaussianMixture(2, backend="ibm:torino", schedule=[(1, 1.2)])
    with pytest.warns(qdqaem.FitWarning, match="backend is left out"):
        assert not any(row["label"] for row in qdqaem.compare(points, model, **QUICK).rows)


def test_a_backend_without_the_budget_for_one_step_is_left_out(points):
    poor = qdqaem.SamplerBackend(StatevectorSampler(), max_shots=1)
    backends = {"poor": poor, "fine": qdqaem.TrotterBackend(2)}
    with pytest.warns(qdqaem.FitWarning, match="poor is left out.*budget of 1 shot has"):
        result = qdqaem.compare(points, 2, backends=backends, steps=1, schedule=[(1, 1.2)])
    assert [row["label"] for row in result.rows if row["label"]] == ["fine"]
    assert "1 two-qubit gate," in str(result)
