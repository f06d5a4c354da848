"""A mixer in Qiskit's spelling is the same mixer wherever one is taken."""

import pickle

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp
from sklearn.base import clone

import qdqaem

PAULIS = SparsePauliOp(["XI", "IX"])
SPELLINGS = pytest.mark.parametrize(
    "mixer", [PAULIS, Operator(PAULIS), PAULIS.to_matrix()], ids=["paulis", "operator", "complex"]
)
ENERGIES = np.random.default_rng(0).uniform(0, 3, (5, 4))


@SPELLINGS
@pytest.mark.parametrize(
    "backend",
    [qdqaem.ExactBackend, qdqaem.ExpmBackend, qdqaem.TrotterBackend, qdqaem.AerCircuitBackend],
)
def test_backends(backend, mixer):
    given, named = (
        backend().weights(ENERGIES, beta=1.0, gamma=1.2, mixer=each)
        for each in (mixer, "hypercube")
    )
    np.testing.assert_allclose(given.responsibilities, named.responsibilities)


@SPELLINGS
def test_the_circuit(mixer):
    given, named = (qdqaem.EStepCircuit(4, 2, mixer=each) for each in (mixer, "hypercube"))
    assert given.circuit.count_ops() == named.circuit.count_ops()
    np.testing.assert_array_equal(given.mixer, named.mixer)


@SPELLINGS
def test_a_model_keeps_it_when_cloned_saved_and_pickled(mixer, blobs, tmp_path):
    model = qdqaem.GaussianMixture(4, mixer=mixer, search=None, random_state=0)
    named = clone(model).set_params(mixer="hypercube").fit(blobs)
    model.fit(blobs).save(tmp_path / "model.json")
    assert model.mixer is mixer
    for twin in (model, qdqaem.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(clone(twin).fit(blobs).lower_bounds_, named.lower_bounds_)
