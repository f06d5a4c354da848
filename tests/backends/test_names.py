import pytest

import qdqaem
from qdqaem.backends.names import make_backend


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("exact", "ExactBackend"),
        ("expm", "ExpmBackend"),
        ("trotter", "TrotterBackend"),
        ("aer", "AerCircuitBackend"),
        ("fake:manila", "RuntimeBackend"),
    ],
)
def test_each_name_gives_its_backend_and_takes_a_seed(name, kind):
    backend = make_backend(name, seed=3, order=None)
    assert type(backend) is getattr(qdqaem, kind)
    assert backend.name == name


def test_options_reach_the_backend():
    backend = make_backend("fake:manila", steps="auto", shots=7, seed=0, mitigation=False)
    assert (backend.steps, backend.shots, backend.seed, backend.mitigation) == ("auto", 7, 0, False)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("exact", {"steps": 4}, "no use for steps"),
        ("trotter", {"shots": 4}, "no use for shots"),
        ("aer", {"checkpoint": False}, "no use for checkpoint"),
        ("torino", {}, "choose one of exact"),
        (None, {}, "choose one of exact"),
    ],
)
def test_refusals(name, options, cause):
    with pytest.raises(qdqaem.InputError, match=cause):
        make_backend(name, **options)
