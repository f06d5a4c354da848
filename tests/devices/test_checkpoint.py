import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdqaem import InputError, RuntimeBackend, TrotterBackend


@pytest.mark.parametrize("call", ["default", "strang"])
def test_a_real_device_records_by_default_and_a_finished_run_replays_free(
    service, anneal, energies
):
    first, jobs = anneal(), len(service.accepted)
    assert len(list(Path().glob("qdqaem-*.checkpoint.json"))) == 1
    again = anneal(start=energies * (1 + 1e-13), confirmed=False)
    assert len(service.accepted) == jobs > 0
    assert_allclose(again[1].responsibilities, first[1].responsibilities, rtol=1e-11)
    assert [step.diagnostics["resumed"] for step in first + again] == [0, 0, 1, 1]
    assert again[1].diagnostics["shots"] == first[1].diagnostics["shots"]


def test_other_data_get_a_default_file_of_their_own(service, anneal, energies):
    anneal(gammas=[1.2])
    anneal(gammas=[1.2], start=energies + 0.5)
    assert len(list(Path().iterdir())) == 2


def test_a_fake_device_or_false_leaves_no_file(service, anneal):
    anneal("fake:manila", gammas=[1.2])
    anneal(gammas=[1.2], checkpoint=False)
    assert list(Path().iterdir()) == []


def test_a_checkpoint_from_other_data_or_settings_is_refused(service, anneal, energies):
    anneal(checkpoint="run.json")
    written = Path("run.json").read_bytes()
    one_cell = energies.copy()
    one_cell[3, 1] += 1e-4
    for change, cause in [
        ({"start": one_cell}, "other data"),
        ({"start": energies[:5]}, "other data"),
        ({"start": energies[::-1]}, "other data"),
        ({"gammas": (1.2, 0.7)}, r"another gamma \(at E step 1\)"),
        ({"mixer": "complete"}, "another mixer"),
        ({"shots": 1024}, "shots 512, not 1024"),
        ({"steps": 2}, "steps 1, not 2"),
        ({"mitigation": False}, "mitigation"),
        ({"device": "ibm:two"}, "backend ibm:one, not ibm:two"),
        ({"device": "fake:manila"}, "backend ibm:one, not fake:manila"),
    ]:
        with pytest.raises(InputError, match=cause):
            anneal(checkpoint="run.json", **change)
    assert len(service.accepted) == 4
    assert Path("run.json").read_bytes() == written


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x,y\n1,2\n", "not a qdqaem checkpoint"),
        (b"", "not a qdqaem checkpoint"),
        (b"\xff\xfe\x00", "not a qdqaem checkpoint"),
        (b"[1]", "not a qdqaem checkpoint"),
        (b'{"format": "qdqaem-checkpoint", "version": 1}', "damaged"),
        (b'{"format": "qdqaem-checkpoint", "version": 4}', "version 4"),
    ],
)
def test_another_file_is_refused_and_left_alone(service, anneal, content, cause):
    Path("run.json").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        anneal(checkpoint="run.json")
    assert Path("run.json").read_bytes() == content
    assert service.accepted == []


def test_an_unwritable_place_is_refused_before_any_job(service, anneal):
    Path("file").touch()
    for place in (".", "file/run.json"):
        with pytest.raises(InputError, match=r"folder"):
            anneal(checkpoint=place)
    assert service.accepted == []


def test_two_runs_cannot_share_a_file(service, energies):
    first, second = (
        RuntimeBackend("ibm:one", shots=512, confirmed=True, checkpoint="run.json") for _ in "ab"
    )
    for backend in (first, second):
        backend.weights(energies, beta=1.0, gamma=1.2)
    first.weights(energies, beta=1.0, gamma=1.0)
    with pytest.raises(InputError, match="another run is writing"):
        second.weights(energies, beta=1.0, gamma=1.0)
    assert len(service.accepted) == 2


@pytest.mark.parametrize("call", ["default", "strang"])
def test_infinite_energies_are_recorded_as_strict_json(service, anneal, energies):
    energies[0, 1] = np.inf
    first = anneal(start=energies, gammas=[1.2], checkpoint="run.json")
    json.loads(Path("run.json").read_text(), parse_constant=pytest.fail)
    again = anneal(start=energies, gammas=[1.2], checkpoint="run.json")
    assert_array_equal(again[0].responsibilities, first[0].responsibilities)
    assert_array_equal(again[0].responsibilities[0], [1.0, 0.0])


@pytest.mark.parametrize("steps", [None, 1])
def test_version_1_is_found_and_resumes(service, anneal, energies, steps):
    """The file has one finished E step, and one collected and one failed job of the next."""
    name_given_by_version_1 = "qdqaem-570f16be09.checkpoint.json"
    shutil.copy(Path(__file__).with_name("checkpoint_v1.json"), name_given_by_version_1)
    first, second = anneal(ancillas="fresh", steps=steps)
    assert len(list(Path().iterdir())) == 1
    assert (first.diagnostics["resumed"], second.diagnostics["jobs"]) == (1, 3)
    assert len(service.accepted) == 1
    shifted = energies - first.responsibilities
    expected = TrotterBackend(1).weights(shifted, beta=1.0, gamma=0.8)
    assert_allclose(second.responsibilities, expected.responsibilities, atol=0.1)
    assert_allclose(second.log_partition, expected.log_partition, atol=0.25)
