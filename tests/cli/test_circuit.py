import json
import re

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit_aer import AerSimulator

from qdqaem import TrotterBackend


def test_prints_a_drawing_and_the_resources(cli):
    status, output, errors = cli("circuit", "-k", 4)
    assert (status, errors) == (0, "")
    assert "Ry(angle[0])" in output
    assert "two-qubit gates    4\n" in output
    assert "kept outcomes      0000 0001 0011 0010\n" in output


def test_a_long_circuit_is_drawn_only_to_a_text_file(cli, tmp_path):
    arguments = ("circuit", "-k", 8, "--mixer", "complete", "--steps", 32, "--ancillas", "reuse")
    status, output, _ = cli(*arguments, "--out", tmp_path / "long.txt")
    assert status == 0
    assert "too many to draw here" in output
    assert "Ry(angle[0])" in (tmp_path / "long.txt").read_text(encoding="utf-8")
    status, _, errors = cli(*arguments, "--out", tmp_path / "a.qpy", "--out", tmp_path / "a.png")
    assert status == 2
    assert "too many for a picture" in errors
    assert [path.name for path in tmp_path.iterdir()] == ["long.txt"]


@pytest.mark.parametrize("ancillas", ["fresh", "reuse"])
def test_exported_programs_give_the_weights_when_sampled(cli, tmp_path, ancillas):
    status, output, _ = cli(
        *("circuit", "-k", 3, "--steps", 2, "--order", 1, "--ancillas", ancillas, "--json"),
        *("--energies=-1,inf,0", "--beta", 0.9, "--gamma", 0.7),
        *("--out", tmp_path / "e.qasm", "--out", tmp_path / "e.qpy"),
    )
    assert status == 0
    description = json.loads(output)
    point = description["point"]
    assert point["energies"] == [-1, None, 0]
    expected = TrotterBackend(2, order=1).weights([[-1, np.inf, 0]], beta=0.9, gamma=0.7)
    np.testing.assert_allclose(point["weights"], expected.responsibilities[0])

    with (tmp_path / "e.qpy").open("rb") as file:
        (stored,) = qpy.load(file)
    assert stored.metadata == description
    for circuit in (stored, qasm3.load(tmp_path / "e.qasm")):
        result = AerSimulator().run(circuit, shots=4000, seed_simulator=0).result()
        counts = result.get_counts().int_outcomes()
        kept = np.array([counts.get(outcome, 0) for outcome in description["kept_outcomes"]])
        weighted = kept * point["state_factors"]
        np.testing.assert_allclose(weighted / weighted.sum(), point["weights"], atol=0.04)


def test_without_energies_the_angles_stay_parameters(cli, tmp_path):
    _, output, _ = cli("circuit", "-k", 2, "--json", "--out", tmp_path / "e.qasm")
    description = json.loads(output)
    assert description["point"] is None
    assert qasm3.load(tmp_path / "e.qasm").num_parameters == description["parameters"] == 3


def test_compiles_for_a_device(cli, tmp_path):
    pytest.importorskip("qiskit_ibm_runtime")
    status, output, _ = cli(
        "circuit", "-k", 3, "--backend", "fake:torino", "--json", "--out", tmp_path / "e.qasm"
    )
    assert status == 0
    assert json.loads(output)["two_qubit_gates"] == 4
    assert set(qasm3.load(tmp_path / "e.qasm").count_ops()) <= {"cz", "rz", "sx", "x", "measure"}


def test_a_file_is_replaced_only_on_request(cli, tmp_path):
    path = tmp_path / "e.png"
    path.write_bytes(b"mine")
    status, _, errors = cli("circuit", "-k", 2, "--out", path)
    assert (status, path.read_bytes()) == (2, b"mine")
    assert "--overwrite" in errors
    assert cli("circuit", "-k", 2, "--out", path, "--overwrite")[0] == 0
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-k", 33], "at most 32"),
        (["-k", 2, "--steps", 0], "steps is 0"),
        (["-k", 2, "--mixer", "star"], "ring, complete, hypercube"),
        (["-k", 2, "--energies", "1,2,3"], "one for each"),
        (["-k", 2, "--energies", "1,x"], "not a list of numbers"),
        (["-k", 2, "--energies", "1,nan"], "nan"),
        (["-k", 2, "--energies", "1,2", "--gamma", -1], "gamma is -1"),
        (["-k", 2, "--gamma", 1], "add --energies"),
        (["-k", 2, "--backend", "aer"], "fake:NAME"),
        (["-k", 2, "--out", "circuit.doc"], "names no format"),
    ],
)
def test_refusals_are_one_line(cli, arguments, message):
    status, output, errors = cli("circuit", *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(("formula", "version"), [("strang", 1), ("filtered", 2)])
def test_an_export_names_its_formula_and_says_how_to_decode_it(cli, formula, version):
    line = f"circuit -k 3 --steps 3 --formula {formula} --energies 1,2,9 --beta 0.7 --json"
    described = json.loads(cli(*line.split())[1])
    assert (described["formula"], described["format_version"]) == (formula, version)
    length = float(re.search(r"([\d.]+)\*beta\*gap", described["decoding"])[1])
    x = length * 0.7 * np.array([1.0, 8.0])
    stated = np.exp(-x) if formula == "strang" else ((1 - np.exp(-x)) / x) ** 2
    np.testing.assert_allclose(described["point"]["state_factors"], [1, *stated])
