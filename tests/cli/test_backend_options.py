"""The flags. Confirmation on a real device is in tests/execution/test_command.py."""

import argparse
import inspect
import json

import numpy as np
import pytest

from qdqaem import InputError, RuntimeBackend
from qdqaem.cli.backend_options import add_backend_arguments, backend_from_arguments, preflight
from qdqaem.devices.executor import JobExecutor


def parse(line, as_json=False):
    parser = argparse.ArgumentParser()
    add_backend_arguments(parser)
    return parser.parse_args(line.split(), argparse.Namespace(seed=4, json=as_json))


def test_every_flag_reaches_the_backend():
    backend = backend_from_arguments(
        parse(
            "--backend fake:manila --steps auto --step-tolerance 0.1 --order 1 --shots 9 "
            "--ancillas reuse --max-shots 8 --max-device-seconds 7 --checkpoint c --mode batch "
            "--max-patches 6 --share-tolerance 0 --min-kept 5 --no-mitigation --no-hand-over "
            "--instance mine --formula strang --max-circuits 3"
        )
    )
    settings = {
        name: getattr(backend, name) for name in inspect.signature(RuntimeBackend).parameters
    }
    assert settings | {"device": backend.name} == {
        "power": "auto",
        "error_scale": 1.0,
        "device": "fake:manila", "steps": "auto", "tolerance": 0.1, "order": 1, "shots": 9,
        "ancillas": "reuse", "max_shots": 8, "max_device_seconds": 7, "checkpoint": "c",
        "mode": "batch", "max_patches": 6, "share_tolerance": 0, "min_kept": 5,
        "mitigation": False, "hand_over": False, "seed": 4, "confirmed": False,
        "instance": "mine", "formula": "strang", "max_circuits": 3, "pass_manager": None,
    }  # fmt: skip


def test_the_default_is_exact_and_needs_no_preflight():
    arguments = parse("--yes")
    backend = backend_from_arguments(arguments)
    assert backend.name == "exact"
    assert preflight(backend, arguments, np.zeros((1, 2)), [(1.0, 1.2)], "ring")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--shots 5", "no use for shots"),
        ("--backend trotter --no-checkpoint", "no use for checkpoint"),
        ("--backend trotter --step-tolerance 0.1", "only steers --steps auto"),
        ("--backend trotter --steps 0", "steps is 0"),
        ("--dry-run", "add --backend fake:NAME"),
    ],
)
def test_flags_that_would_do_nothing_are_refused(line, cause):
    with pytest.raises(InputError, match=cause):
        backend_from_arguments(parse(line))


@pytest.mark.parametrize("as_json", [True, False])
def test_a_dry_run_prints_the_cost_and_submits_nothing(capsys, monkeypatch, as_json):
    monkeypatch.setattr(JobExecutor, "run", lambda *_: pytest.fail("a job was submitted"))
    arguments = parse(
        "--backend fake:manila --dry-run --steps 1 --max-patches 1 --shots 1000", as_json
    )
    energies, schedule = np.array([[0.0, 1.0], [0.0, 2.0]]), [(1.0, 1.2), (1.0, 0.5), (1.0, 0.0)]
    assert not preflight(backend_from_arguments(arguments), arguments, energies, schedule, "ring")
    printed = capsys.readouterr().out
    if as_json:
        expected = {"qubits": 2, "two_qubit_gates": 1, "circuits": 8, "shots": 8000, "jobs": 2}
        assert expected.items() <= json.loads(printed).items()
    else:
        assert all(word in printed for word in ("depth", "kept shots", "8,000", "device time"))
