import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import qasm3

import qdqaem
from qdqaem import AerCircuitBackend, GaussianMixture, InputError, RuntimeBackend, load_record

SCHEDULE = [(1.0, 3.0), (1.0, 1.2)]
pytestmark = pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")


def table(rows=60):
    return 4.0 * (np.arange(rows) % 2)[:, None] + np.random.default_rng(0).normal(size=(rows, 2))


def on_device(X, **options):
    backend = RuntimeBackend("fake:manila", seed=0, hand_over=False, **options)
    return GaussianMixture(2, backend=backend, schedule=SCHEDULE, random_state=0).fit(X)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model, path = on_device(table()), tmp_path_factory.mktemp("record") / "record.json"
    model.result_.record.save(path)
    return model, path


def test_decoding_again_gives_the_weights_that_the_fit_used(saved):
    (model, path), X = saved, table()
    record = load_record(path)
    frame = record.to_frame()
    assert (list(frame.index), list(frame.gamma), frame.power[1]) == ([0, 1], [3.0, 1.2], 1)
    for step in frame.index:
        weights = record.weights(step, X).responsibilities
        means = weights.T @ X / weights.sum(axis=0)[:, None]
        assert_allclose(means, model.result_.on_circuits[step]["means"])
        exact = qdqaem.ExactBackend().weights(
            record.energies(step, X), beta=1, gamma=frame.gamma[step]
        )
        raw = record.weights(step, X, mitigation=False).responsibilities
        errors = [np.abs(each - exact.responsibilities).mean() for each in (weights, raw)]
        assert max(errors) < 0.05
        assert np.abs(weights - raw).max() > 1e-3
    assert_array_equal(record.parameters(0)["means"], model.result_.start["means"])


def test_the_counts_are_raw_and_complete(saved):
    record = load_record(saved[1])
    counts, row = record.counts(0), record.to_frame().loc[0]
    assert counts["count"].sum() == row.shots * row.points_per_circuit
    assert set(counts.kind) == {"quantum", "reference", "zeros", "ones"}
    assert (set(counts.basis), set(counts.job_id)) == ({"Z", "X"}, set(row.job_ids))
    likeliest = counts.sort_values("count").groupby("kind").outcome.last()
    assert (set(likeliest["zeros"]), "1" in likeliest["ones"]) == ({"0"}, True)
    program, angles = record.circuits(0)
    assert angles.shape == (counts.circuit.max() + 1, qasm3.loads(program).num_parameters)


def test_the_provenance_says_what_ran(saved):
    known = load_record(saved[1]).provenance
    assert (known["simulated"], known["formula"], known["mitigation"]) == (True, "filtered", True)
    assert (known["schedule"], known["seed"]) == ([list(step) for step in SCHEDULE], 0)
    assert known["versions"]["qdqaem"] == qdqaem.__version__


def test_the_size_does_not_grow_with_the_rows(tmp_path):
    sizes = []
    for rows in (500, 20_000):
        on_device(table(rows)).result_.record.save(tmp_path / "record.json")
        sizes.append((tmp_path / "record.json").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("other", [table()[::-1], table()[1:], table() + 1e-3, table()[:, :1]])
def test_other_data_are_refused(saved, other):
    with pytest.raises(InputError, match="other data"):
        load_record(saved[1]).weights(0, other)


def test_damage_is_refused(saved, tmp_path):
    text, path = saved[1].read_text(), tmp_path / "damaged.json"
    for content in (text[:-9], text.replace('"gamma": 1.2', '"gamma": 1.3'), "[]", "a,b"):
        path.write_text(content)
        with pytest.raises(InputError, match="damaged"):
            load_record(path)
    with pytest.raises(InputError, match="cannot read"):
        load_record(tmp_path / "absent.json")
    with pytest.raises(InputError, match="steps 0 to 1"):
        load_record(saved[1]).counts(2)


def test_a_checkpoint_is_a_record_and_resumes_under_another_decoder(tmp_path, monkeypatch):
    first = on_device(table(), checkpoint=(path := tmp_path / "run.json"))
    assert len(load_record(path).counts(1)) == len(first.result_.record.counts(1))
    monkeypatch.setattr("qdqaem.measured.fitted.PATTERN_KEPT", 0.1)
    again = on_device(table(), checkpoint=path)
    assert [step.diagnostics["resumed"] for step in again.history_[:2]] == [1, 1]
    assert_array_equal(again.means_, first.means_)


@pytest.mark.parametrize(
    "model",
    [
        lambda **own: qdqaem.BayesianGaussianMixture(2, noise=True, **own),
        lambda **own: qdqaem.Mixture(2, family="student", **own),
        lambda **own: qdqaem.Mixture(2, family="mixed", **own),
    ],
)
def test_every_kind_of_model_has_a_record(model, tmp_path):
    X = pd.DataFrame(table(), columns=["a", "b"])
    model = model(backend=AerCircuitBackend(shots=500, seed=0), schedule=SCHEDULE, random_state=0)
    if getattr(model, "family", None) == "mixed":
        X["c"] = np.where(X.a > 2, "high", "low")
    weight = 1.0 + np.arange(len(X)) % 3
    record = pickle.loads(pickle.dumps(model.fit(X, sample_weight=weight))).result_.record
    record.save(tmp_path / "record.json")
    found = load_record(tmp_path / "record.json").weights(1, X, weight)
    assert weight @ found.log_partition == pytest.approx(model.history_[1].free_energy)
    assert record.counts(1)["count"].sum() == record.to_frame().kept_shots[1]


def test_the_command_writes_the_record_and_the_provenance(cli, tmp_path):
    np.savetxt(path := tmp_path / "table.csv", table(), delimiter=",")
    line = ["fit", path, "-k", 2, "--backend", "aer", "--anneal-iterations", 2, "--json"]
    document = json.loads(cli(*line, "--out", tmp_path / "out")[1])
    record = load_record(tmp_path / "out" / "record.json")
    assert (record.provenance, len(record)) == (document["provenance"], 2)
    assert record.weights(0, table()).responsibilities.shape == (60, 2)
    assert "simulated" in (tmp_path / "out" / "report.html").read_text()
