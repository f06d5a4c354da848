import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from qiskit import qasm3

from qdqaem import TrotterBackend
from qdqaem.circuits.resources import circuit_resources, count_resources

GALLERY = Path(__file__).resolve().parents[2] / "circuits"
CASES = [(size, steps) for size in (2, 3, 4, 7, 8) for steps in (1, 2)]


def test_every_program_in_the_gallery_is_checked():
    stems = {path.stem for path in GALLERY.glob("*.qasm")}
    assert stems == {f"k{size}-steps{steps}" for size, steps in CASES}


@pytest.mark.parametrize(("size", "steps"), CASES)
def test_program_gives_its_weights_and_matches_the_table(size, steps, outcome_probabilities):
    path = GALLERY / f"k{size}-steps{steps}.qasm"
    text = path.read_text(encoding="utf-8")
    header = json.loads(text.splitlines()[1].removeprefix("//"))
    point = header["point"]
    circuit = qasm3.loads(text)

    shares = outcome_probabilities(circuit)[header["kept_outcomes"]]
    diagonal = np.exp(point["log_scale"]) * shares * point["state_factors"]
    twin = TrotterBackend(steps, formula=header["formula"])
    step = twin.weights([point["energies"]], beta=point["beta"], gamma=point["gamma"])
    expected = step.responsibilities[0] * np.exp(step.log_partition[0])
    np.testing.assert_allclose(diagonal, expected, rtol=1e-8)
    np.testing.assert_allclose(point["weights"], expected / expected.sum(), rtol=1e-9)
    assert point["log_partition"] == pytest.approx(np.log(expected.sum()))

    found = count_resources(circuit)
    cells = f"| {found.qubits} | {found.depth} | {found.two_qubit_gates} | {shares.sum():.0%} |"
    table = (GALLERY / "README.md").read_text(encoding="utf-8")
    assert f"({path.stem}.svg) {cells}" in table
    assert ElementTree.parse(path.with_suffix(".svg")).getroot().tag.endswith("svg")
    assert found.qubits == circuit_resources(size, steps=steps).qubits
