import json

import pytest
from qiskit_aer.noise import NoiseModel

import qdqaem
from qdqaem import AerCircuitBackend, FitWarning, GaussianMixture, RuntimeBackend, TrotterBackend


@pytest.fixture
def saved(blobs, tmp_path):
    def save(backend):
        model = GaussianMixture(2, algorithm="em", search=None, random_state=0).fit(blobs)
        model.set_params(backend=backend).save(tmp_path / "model.json")
        return tmp_path / "model.json"

    return save


@pytest.mark.parametrize(
    "backend",
    [
        lambda: TrotterBackend(3),
        lambda: TrotterBackend("auto", order=1, tolerance=0.1),
        lambda: AerCircuitBackend(2, 500, 7, formula="filtered"),
        lambda: RuntimeBackend("fake:manila", seed=1, max_device_seconds=30, mitigation=False),
    ],
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_loaded_backend_gives_the_weights_of_the_saved_one(saved, backend):
    pair = backend(), qdqaem.load(saved(backend())).backend
    first, second = (each.weights([[0.0, 1.0, 9.0]], beta=1.0, gamma=1.2) for each in pair)
    assert (first.responsibilities == second.responsibilities).all()


def test_consent_is_neither_stored_nor_taken_from_a_file(saved):
    path = saved(RuntimeBackend("fake:manila", shots=9, confirmed=True, checkpoint="mine.json"))
    document = json.loads(path.read_text())
    assert document["settings"]["backend_settings"] == {"shots": 9}
    document["settings"]["backend"] = "ibm:fez"  # Looking it up would fail here.
    path.write_text(json.dumps(document))
    assert not qdqaem.load(path).backend.confirmed
    document["settings"]["backend_settings"]["confirmed"] = True
    path.write_text(json.dumps(document))
    with pytest.raises(qdqaem.InputError, match="damaged"):
        qdqaem.load(path)


def test_a_refit_says_that_the_noise_model_was_not_stored(saved, blobs):
    model = qdqaem.load(saved(AerCircuitBackend(noise_model=NoiseModel())))
    with pytest.warns(FitWarning, match="cannot hold the backend's noise_model"):
        model.fit(blobs)
