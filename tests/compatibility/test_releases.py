"""What the releases wrote and promised. The scripts beside this one made the files."""

import inspect
import json
import pickle
import pkgutil
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import qdqaem

ROOT = Path(__file__).resolve().parents[2]
HERE = Path(__file__).parent
FOLDERS = {"0572388": HERE / "0.1.0", "9ab1b43": HERE / "9ab1b43"}
RECORDS = {name: json.loads((path / "record.json").read_text()) for name, path in FOLDERS.items()}
OTHER_DOCUMENTED_PATHS = (
    *("qdqaem.io.tables.read_table", "qdqaem.cli.out_of_core.WORKER_CONFIG"),
    *("qdqaem.schedules.Schedule", "qdqaem.FitWarning", "qdqaem.InputError", "qdqaem.QdqaemError"),
)
EXAMPLES = (
    *("aer", "custom_backend", "custom_family", "dask_cluster"),
    *("exact_vs_trotter", "ibm_device", "paper"),
)


def each(part):
    """Run a test for every entry of this part of every release's record."""
    cases = [(release, name) for release, record in RECORDS.items() for name in record[part]]
    return pytest.mark.parametrize(("release", "name"), cases)


def unpickled(release, name):
    content = (FOLDERS[release] / f"{name}.pickle").read_bytes()
    if b"qiskit.transpiler.target" in content and not version("qiskit").startswith("2.6."):
        pytest.skip("the pickle holds a device, which only the Qiskit that wrote it can load")
    return pickle.loads(content)


def table_of(release, name, model):
    values = RECORDS[release]["tables"][RECORDS[release]["models"][name]["table"]]
    return pd.DataFrame(values, columns=getattr(model, "feature_names_in_", None))


@each("models")
def test_a_model_file_and_a_pickle_score_as_they_did_and_can_be_saved_again(
    release, name, tmp_path
):
    for model in (
        qdqaem.load(FOLDERS[release] / f"model-{name}.json"),
        unpickled(release, f"model-{name}"),
    ):
        X = table_of(release, name, model)
        model.save(tmp_path / "again.json")
        for twin in (model, qdqaem.load(tmp_path / "again.json")):
            assert_allclose(
                twin.score_samples(X[:5]), RECORDS[release]["models"][name]["scores"], 1e-10
            )
        assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_)
        assert "<table" in model.result_._repr_html_()
        assert repr(clone(model)) == repr(model)


@pytest.mark.parametrize("name", ["full", "poisson", "named-prior", "trotter"])
def test_a_pickled_model_can_be_fitted_again(name):
    release = "0572388" if name in ("full", "named-prior") else "9ab1b43"
    model = unpickled(release, f"model-{name}")
    before = model.log_likelihood_
    assert model.fit(table_of(release, name, model)).log_likelihood_ == pytest.approx(before)


@each("weights")
def test_a_pickled_backend_gives_the_weights_that_it_gave(release, name):
    backend = unpickled(release, f"backend-{name}")
    weights = backend.weights(RECORDS[release]["energies"], beta=1.0, gamma=1.2)
    # Another version of Qiskit may draw other shots.
    tolerance = 1e-10 if weights.stderr is None else 0.04
    assert_allclose(weights.responsibilities, RECORDS[release]["weights"][name], atol=tolerance)
    assert repr(pickle.loads(pickle.dumps(backend))).startswith(type(backend).__name__)


@pytest.mark.parametrize("release", RECORDS)
def test_pickled_results_can_be_read_and_shown(release):
    selection, comparison = unpickled(release, "selection"), unpickled(release, "comparison")
    assert selection.best.n_components == 2
    for result in (selection, comparison):
        assert len(result.to_frame()) >= len(result.rows) > 0
    assert "<table" in selection._repr_html_()
    # For the first release, a notebook shows its text.
    assert (comparison._repr_html_() is None) == (release == "0572388")
    assert ("n_samples=60" if release == "0572388" else "Strang") in str(comparison)


@each("circuits")
def test_the_same_circuit_is_exported(release, cli, tmp_path, name):
    flags = RECORDS[release]["circuits"][name]
    assert cli("circuit", *flags.split(), "--out", tmp_path / name)[0] == 0
    number = re.compile(r"\d+\.\d+(?:e-?\d+)?")
    old, new = ((folder / name).read_text() for folder in (FOLDERS[release], tmp_path))
    # The comment that describes the circuit may gain keys.
    comment = re.compile(r"// (\{.*)")
    was, now = (json.loads(comment.search(text)[1]) for text in (old, new))
    new = comment.sub(lambda _: "// " + json.dumps({key: now[key] for key in was}), new)
    assert number.split(new) == number.split(old)
    assert_allclose(*(np.array(number.findall(text), float) for text in (new, old)), atol=1e-12)


def test_pickled_estimates_weights_and_circuits_can_be_used():
    estimate, weights, circuit = (
        unpickled("9ab1b43", n) for n in ("estimate", "weights", "circuit")
    )
    assert f"{estimate.shots:,}" in str(estimate)
    assert_allclose(weights.responsibilities, RECORDS["9ab1b43"]["weights"]["runtime"])
    assert_allclose(circuit.pub([[0, 1, 3]])[1], qdqaem.EStepCircuit(3).pub([[0, 1, 3]])[1])


@pytest.mark.parametrize("release", RECORDS)
def test_documented_paths_and_arguments_are_still_there(release):
    for path in OTHER_DOCUMENTED_PATHS:
        assert pkgutil.resolve_name(path)
    for path, written in RECORDS[release]["signatures"].items():
        now = inspect.signature(pkgutil.resolve_name(path)).parameters
        positional = [name for name in written.split() if name[0] != "*"]
        assert list(now)[: len(positional)] == positional, path
        assert set(written.replace("*", "").split()) <= set(now), path


@each("flags")
def test_flags_are_still_there(release, cli, name):
    command, flags = name, RECORDS[release]["flags"][name]
    assert set(flags) <= set(re.findall(r"-[-\w]+", cli(command, "--help")[1]))


@each("keys")
def test_json_keys_are_still_there(release, cli, tmp_path, name):
    line = name
    paths = {"TABLE": tmp_path / "table.csv", "MODEL": FOLDERS[release] / "model-full.json"}
    np.savetxt(paths["TABLE"], RECORDS[release]["tables"]["gaussian"], delimiter=",")
    _, printed, _ = cli(*(paths.get(word, word) for word in line.split()), "--json")
    assert set(RECORDS[release]["keys"][line]) <= set(re.findall(r'"(\w+)":', printed))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_of_that_commit_runs(name, tmp_path):
    path = f"examples/{name}.py"
    try:
        old = subprocess.check_output(["git", "show", f"0572388:{path}"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the history is not here")
    if (ROOT / path).exists() and (ROOT / path).read_bytes() == old:
        pytest.skip("unchanged, so test_documentation.py runs it")
    (script := tmp_path / "example.py").write_bytes(old)
    finished = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True)
    assert finished.returncode == 0, finished.stderr.decode()
    assert finished.stdout
