import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import qdqaem
from qdqaem.errors import InputError

ONE_RUN = ("--search", "none")


@pytest.fixture
def table(tmp_path, blobs):
    path = tmp_path / "blobs.csv"
    pd.DataFrame(blobs, columns=["x", "y"]).to_csv(path, index=False)
    return path


@pytest.fixture
def fit(cli):
    def run(*arguments):
        status, out, err = cli("fit", *arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


def written(tmp_path, **columns):
    path = tmp_path / "table.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def test_the_summary_has_the_published_optimum(cli, shared_data):
    status, out, err = cli("fit", shared_data / "benchmarks" / "faithful.csv", "-k", 2)
    assert status == 0
    assert "log-likelihood  -1130.26\n" in out
    assert "2.036 ± 0.263" in out
    assert "272 rows and 2 columns" in err


@pytest.mark.parametrize(
    ("name", "k", "shape", "published"),
    [
        ("faithful.csv", 2, (272, 2), -1130.264),
        ("banknote.txt", 2, (200, 6), -718.396),
        ("iris.arff", 3, (150, 4), -180.997),  # The UCI copy, with its two mistyped flowers.
        ("penguins.csv", 1, (344, 5), None),
        ("penguins_raw.csv", 1, (344, 6), None),
    ],
)
def test_files_fit_as_published(fit, shared_data, name, k, shape, published):
    result = fit(shared_data / "as-published" / name, "-k", k)
    assert (result["n_samples"], len(result["columns"])) == shape
    assert result["converged"]
    assert published is None or result["log_likelihood"] == pytest.approx(published, abs=0.01)


def test_the_summary_gives_the_entropy_of_the_labels(cli, fit, tmp_path):
    x = np.random.default_rng(0).normal(np.repeat([0, 2.5], 100))
    flags = (written(tmp_path, x=x), *ONE_RUN, "-k")
    result = fit(*flags, 2)
    spreads = np.sqrt(np.ravel(result["covariances"]))
    joint = result["weights"] * stats.norm(np.ravel(result["means"]), spreads).pdf(x[:, None])
    entropy = stats.entropy(joint, axis=1).sum()
    relative = 1 - entropy / (200 * np.log(2))
    assert (result["entropy"], result["relative_entropy"]) == pytest.approx((entropy, relative))
    assert f"{entropy:.2f}; relative {relative:.3f}" in cli("fit", *flags, 2)[1]
    assert fit(*flags, 1)["relative_entropy"] is None


def test_the_json_describes_the_mixture_that_has_its_log_likelihood(fit, table, blobs):
    result = fit(table, "-k", 3)
    parts = zip(result["weights"], result["means"], result["covariances"], strict=True)
    density = sum(w * stats.multivariate_normal(mean, cov).pdf(blobs) for w, mean, cov in parts)
    assert result["log_likelihood"] == pytest.approx(np.log(density).sum())
    assert result["bic"] == pytest.approx(-2 * np.log(density).sum() + 17 * np.log(300))
    assert (result["n_samples"], result["columns"], result["n_components"]) == (300, ["x", "y"], 3)
    assert (result["backend"], result["converged"], result["sound"]) == ("exact", True, True)
    assert result["search"]["candidates"] > 1
    assert result["usage"]["circuit_e_steps"] == 0
    assert result == fit(table, "-k", 3, "--threads", 1)


def test_flags_reach_the_estimator(fit, table, blobs):
    flags = (
        "-k 4 --search none --seed 5 --covariance-type diag --prior 2 --reg-covar 0.1 --tol 1e-3 "
        "--schedule linear --gamma 0.5 --beta 0.8 --anneal-iterations 7 --mixer complete"
    )
    result = fit(table, *flags.split())
    expected = qdqaem.GaussianMixture(
        4, search=None, random_state=5, covariance_type="diag", prior=2, reg_covar=0.1, tol=1e-3,
        schedule=qdqaem.Schedule.linear(gamma=0.5, beta=0.8, iterations=7), mixer="complete",
    ).fit(blobs)  # fmt: skip
    np.testing.assert_allclose(result["covariances"], expected.covariances_, rtol=1e-9)
    assert result["iterations"] == expected.n_iter_


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("-k 0", "-k"),
        ("-k 3..2", "-k"),
        ("-k 301", "300 distinct rows"),
        ("-k 2 --gamma -1", "--gamma is -1"),
        ("-k 2 --beta 0", "--beta is 0"),
        ("-k 2 --tol nan", "--tol is nan"),
        ("-k 2 --threads 0", "--threads is 0"),
        ("-k 2 --seed -1", "seed"),
        ("-k 2 --algorithm em --gamma 1", "does not anneal"),
        ("-k 2 --algorithm dsaem --gamma 1", "dqaem"),
        ("-k 2 --schedule exponential --anneal-iterations 5", "--time-constant"),
        ("-k 2 --time-constant 5", "--anneal-iterations"),
        ("-k 2 --search none --effort 2", "--effort"),
        ("-k 2 --criterion icl", "range"),
        ("-k 2 --impute", "--out"),
        ("-k 2 --covariance-type round", "spherical"),
        ("-k 2 --family poisson --prior 1", "--prior"),
        ("-k 2 --family poisson", "column x"),
        ("-k 2 --sample-weight x", "row 3, column 'x'"),
        ("-k 2 --sample-weight w", "no column 'w'"),
        ("-k 2 --sample-weight x --columns x", "only the weights"),
        ("-k 1..3 --backend fake:manila", "--backend exact"),
        ("-k 2 --covariance-type all --backend fake:manila", "--backend exact"),
    ],
)
def test_refusals_name_the_cause(cli, table, flags, named):
    status, out, err = cli("fit", table, *flags.split())
    assert (status, out) == (2, "")
    assert err.splitlines()[-1].startswith("qdqaem: error: ")
    assert named in err.splitlines()[-1]


def test_warnings_are_shown_and_recorded_with_flags(cli, table):
    _, out, err = cli("fit", table, "-k", 3, *ONE_RUN, "--max-iter", 2, "--json")
    result = json.loads(out)
    assert (result["converged"], result["stop_reason"]) == (False, "max_iter")
    assert result["warnings"] == ["the fit did not converge in 2 iterations; raise --max-iter"]
    assert f"qdqaem: warning: {result['warnings'][0]}\n" in err


@pytest.mark.parametrize("family", ["gaussian", "categorical"])
@pytest.mark.parametrize("columns", [(), ("--columns", "a,b")])
def test_a_weight_of_three_is_three_rows(fit, tmp_path, family, columns):
    rng = np.random.default_rng(0)
    a, b, count = rng.integers(1, 5, size=(3, 40))
    flags = ("-k", 1, "--family", family, *columns)
    weighted = fit(written(tmp_path, a=a, n=count, b=b), *flags, "--sample-weight", "n")
    repeated = fit(written(tmp_path, a=a.repeat(count), b=b.repeat(count)), *flags)
    assert weighted["columns"] == ["a", "b"]
    assert weighted["log_likelihood"] == pytest.approx(repeated["log_likelihood"])
    assert weighted["bic"] == pytest.approx(repeated["bic"])


@pytest.mark.parametrize(("k", "tried"), [("2..4", [2, 3, 4]), ("auto", list(range(1, 10)))])
def test_a_range_of_k_finds_the_three_blobs(fit, table, k, tried):
    result = fit(table, "-k", k, "--covariance-type", "tied", "--criterion", "icl", *ONE_RUN)
    rows = result["selection"]["rows"]
    assert [row["n_components"] for row in rows] == tried
    assert (result["n_components"], result["selection"]["criterion"]) == (3, "icl")
    assert result["icl"] == pytest.approx(min(row["icl"] for row in rows))


def test_a_range_also_chooses_the_covariance_type(cli, table):
    _, out, _ = cli("fit", table, "-k", "3..3", *ONE_RUN)
    tried = [line.split() for line in out.split("\n\n")[0].splitlines()[2:]]
    assert [words[1] for words in tried] == ["full", "tied", "diag", "spherical"]
    (chosen,) = (words for words in tried if words[-1] == "chosen")
    assert float(chosen[4]) == min(float(words[4]) for words in tried)
    assert f"{chosen[1]} covariances" in out


def test_discrete_families_report_their_own_parameters(fit, tmp_path):
    path = written(tmp_path, smokes=["yes", "no", "no", "no"] * 5, visits=[2, 0, 7, 3] * 5)
    one = ("-k", 1, "--family")
    assert fit(path, *one, "poisson")["rates"] == [[pytest.approx(3)]]
    bernoulli = fit(path, *one, "bernoulli", "--columns", "smokes")
    assert (bernoulli["probabilities"], bernoulli["means"]) == ([[pytest.approx(0.25)]], None)
    categorical = fit(path, *one, "categorical")
    assert categorical["categories"] == [["no", "yes"], ["0", "2", "3", "7"]]
    assert categorical["probabilities"][0][0][:2] == pytest.approx([0.75, 0.25])


def test_out_holds_the_model_the_rows_and_the_report(fit, tmp_path, blobs):
    gapped = blobs[:, 1].copy()
    gapped[0] = np.nan
    path = written(tmp_path, note=["=1+1", *"a" * 299], x=blobs[:, 0], y=gapped)
    result = fit(path, "-k", 3, *ONE_RUN, "--out", tmp_path / "out", "--impute")
    model, rows = qdqaem.load(tmp_path / "out/model.json"), pd.read_csv(tmp_path / "out/rows.csv")
    assert model.means_.tolist() == result["means"]
    assert adjusted_rand_score(rows["label"][1:], np.repeat([0, 1, 2], 100)[1:]) == 1
    np.testing.assert_allclose(rows.filter(like="probability_").sum(axis=1), 1)
    assert rows["log_likelihood"].sum() == pytest.approx(result["log_likelihood"])
    assert rows["note"][0] == "'=1+1"
    assert np.isnan(rows["y"][0])
    assert 0 < rows["imputed_y"][0] < 8
    assert f"{result['log_likelihood']:.2f}" in (tmp_path / "out/report.html").read_text()


def test_existing_output_is_refused_before_the_table_is_read(cli, tmp_path, table):
    (tmp_path / "rows.csv").write_text("mine")
    status, _, err = cli("fit", "absent.csv", "-k", 1, "--out", tmp_path)
    assert (status, (tmp_path / "rows.csv").read_text()) == (2, "mine")
    assert "--overwrite" in err
    assert cli("fit", table, "-k", 1, "--out", tmp_path, "--overwrite")[0] == 0
    assert len(pd.read_csv(tmp_path / "rows.csv")) == 300


def test_the_result_is_printed_even_if_it_cannot_be_written(cli, table, tmp_path, monkeypatch):
    def full_disk(*_):
        raise InputError("cannot write")

    monkeypatch.setattr("qdqaem.estimators.saving.write_atomically", full_disk)
    status, out, _ = cli("fit", table, "-k", 1, "--out", tmp_path / "out")
    assert status == 2
    assert "log-likelihood" in out


def test_ctrl_c_in_a_search_prints_the_best_so_far(fit, table, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("tqdm.tqdm.update", interrupt)
    result = fit(table, "-k", 3)
    assert result["stop_reason"] == "interrupted"
    assert result["weights"] == pytest.approx([1 / 3] * 3, abs=0.01)


def test_the_bar_is_for_terminals_only(cli, table, monkeypatch):
    assert "fitting" not in cli("fit", table, "-k", 2, *ONE_RUN)[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "fitting" in cli("fit", table, "-k", 2, *ONE_RUN)[2]


def test_the_hand_over_is_set_beside_an_exact_fit(cli, fit, table, blobs):
    flags = (table, "-k", 2, "--backend", "aer", "--schedule", "linear", "--gamma", 1.2)
    flags += ("--steps", 4, "--anneal-iterations", 3)
    result, steps = fit(*flags), []
    schedule = qdqaem.Schedule.linear(gamma=1.2, iterations=3)
    # An expensive backend gets the same start as Aer.
    twin = type("Twin", (qdqaem.ExactBackend,), {"expensive": True})()
    qdqaem.GaussianMixture(
        2, backend=twin, schedule=schedule, random_state=0, callback=steps.append
    ).fit(blobs)
    handover = result["handover"]
    assert handover["iteration"] == result["usage"]["circuit_e_steps"] == 3
    np.testing.assert_allclose(handover["exact"]["means"], steps[2].parameters["means"])
    gap = np.abs(np.subtract(handover["circuits"]["means"], handover["exact"]["means"])).max()
    assert 0 < gap == handover["differences"]["means"] < handover["classical_differences"]["means"]
    out = cli("fit", *flags)[1]
    assert "3 of" in out
    assert f"{gap:.1e}" in out


def test_a_device_is_costed_and_confirmed_before_it_is_used(cli, fit, tmp_path, monkeypatch):
    pytest.importorskip("qiskit_ibm_runtime")
    path = written(tmp_path, x=[0.1, 0.5, -0.3, 0.9, 4.2, 4.9, 5.3, 3.6])
    flags = (path, "-k", 2, "--backend", "fake:manila", "--shots", 256, "--anneal-iterations", 2)
    estimate = fit(*flags, "--dry-run", "--out", tmp_path / "out")
    assert estimate["shots"] > 0
    assert "log_likelihood" not in estimate
    assert not (tmp_path / "out").exists()
    monkeypatch.setattr(qdqaem.RuntimeBackend, "charged", True)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    status, out, err = cli("fit", *flags, "--no-checkpoint")
    assert (status, out) == (2, "")
    assert "--yes" in err
    assert fit(*flags, "--no-checkpoint", "--yes")["usage"]["shots"] > 0


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failure_in_the_last_file_keeps_the_whole_old_result(
    cli, table, tmp_path, monkeypatch, stop
):
    def fail(*_, **__):
        raise stop

    flags = (*ONE_RUN, "--out", tmp_path, "--overwrite")
    assert cli("fit", table, "-k", 1, *flags)[0] == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr("jinja2.Template.render", fail)
    assert cli("fit", table, "-k", 2, *flags)[0] in (2, 130)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_doubtful_column_is_a_warning_until_it_is_excluded(fit, tmp_path, blobs):
    path = written(tmp_path, x=blobs[:, 0], y=blobs[:, 1], cluster=np.repeat([1, 2, 3], 100))
    assert "--exclude cluster" in fit(path, "-k", 1)["warnings"][0]
    result = fit(path, "-k", 1, "--exclude", "cluster")
    assert (result["columns"], result["warnings"]) == (["x", "y"], [])
    assert fit(path, "-k", 1, "--sample-weight", "cluster")["warnings"] == []
