"""Wrote the files in 9ab1b43/, with that commit on the path. Never run it with newer code.

PYTHONPATH=CHECKOUT_OF_THAT_COMMIT python write_second_release.py FOLDER
"""

import json
import pickle
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit_aer.noise import NoiseModel, depolarizing_error
from write_files import printed, signatures, tables

import qdqaem
from qdqaem.cli.main import COMMANDS

CIRCUITS = {"k3.qasm": "-k 3 --steps 2 --formula filtered --energies 0,1,3"}
SCHEDULE = [(1.0, 1.2), (1.0, 1.0), (1.0, 0.8)]
CHECKPOINTS = {
    "default": {"max_device_seconds": 30, "max_circuits": 6},
    "shots": {"shots": 2000, "share_tolerance": 0.3},
    "strang": {"steps": 2, "shots": 2000, "share_tolerance": 0.3, "hand_over": False},
}


def backends():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    return {
        "trotter": qdqaem.TrotterBackend(),
        "trotter-named": qdqaem.TrotterBackend(3, formula="filtered"),
        "trotter-strang": qdqaem.TrotterBackend(3),
        "aer": qdqaem.AerCircuitBackend(),
        "aer-shots": qdqaem.AerCircuitBackend(shots=20_000, seed=0),
        "aer-noise": qdqaem.AerCircuitBackend(noise_model=noise, seed=0),
        "sampler": qdqaem.SamplerBackend(StatevectorSampler(seed=0), shots=4096),
        "runtime": qdqaem.RuntimeBackend("fake:manila", seed=0),
    }


def models(data):
    X, settings = data["gaussian"], {"random_state": 0, "effort": 0.1}
    short = {"random_state": 0, "schedule": SCHEDULE[:2]}
    for kind in ("full", "tied", "diag", "spherical"):
        yield kind, "gaussian", qdqaem.GaussianMixture(2, covariance_type=kind, **settings).fit(X)
    yield "noise", "gaussian", qdqaem.GaussianMixture(2, noise=True, **settings).fit(X)
    for name, noise in (("bayesian", False), ("bayesian-noise", True)):
        yield name, "gaussian", qdqaem.BayesianGaussianMixture(3, noise=noise, **settings).fit(X)
    yield "student", "gaussian", qdqaem.Mixture(2, family="student", **settings).fit(X)
    for family in ("poisson", "bernoulli", "categorical"):
        yield family, family, qdqaem.Mixture(2, family=family, **settings).fit(data[family])
    for name in ("trotter", "aer", "runtime"):
        yield name, "gaussian", qdqaem.GaussianMixture(2, backend=backends()[name], **short).fit(X)


def write_checkpoints(folder, X):
    """Each run once to its end, and once up to the sending of its third E step's first job."""
    from qdqaem.execution.services import RuntimeService

    submit, means = RuntimeService.submit, {}

    def interrupted(service, order):
        if order.position[0] == 2:
            raise KeyboardInterrupt
        return submit(service, order)

    for name, options in CHECKPOINTS.items():
        for state, sending in (("interrupted", interrupted), ("finished", submit)):
            RuntimeService.submit, path = sending, folder / f"{name}-{state}.checkpoint.json"
            backend = qdqaem.RuntimeBackend("fake:manila", seed=0, checkpoint=path, **options)
            model = qdqaem.GaussianMixture(
                2, backend=backend, schedule=SCHEDULE, search=None, random_state=0
            )
            try:
                means[name] = [step["means"].tolist() for step in model.fit(X).result_.on_circuits]
            except KeyboardInterrupt:
                continue
    return {name: {"options": CHECKPOINTS[name], "means": means[name]} for name in means}


def write(folder):
    data, energies = tables(), np.array([[0.0, 1.0], [2.0, 0.5]])
    record = {"tables": {name: X.tolist() for name, X in data.items()}, "models": {}}
    for name, table, model in models(data):
        model.save(folder / f"model-{name}.json")
        (folder / f"model-{name}.pickle").write_bytes(pickle.dumps(model))
        scores = model.score_samples(data[table][:5]).tolist()
        record["models"][name] = {"table": table, "scores": scores}
    record["energies"], record["weights"] = energies.tolist(), {}
    for name, backend in backends().items():
        (folder / f"backend-{name}.pickle").write_bytes(pickle.dumps(backend))
        weights = backend.weights(energies, beta=1.0, gamma=1.2)
        record["weights"][name] = weights.responsibilities.tolist()
    X = data["gaussian"]
    results = {
        "selection": qdqaem.select_model(
            qdqaem.GaussianMixture(search=None, random_state=0), X, n_components=[1, 2]
        ),
        "comparison": qdqaem.compare(X, 2, steps=[1], orders=[2], shots=[], random_state=0),
        "estimate": backend.estimate(energies, SCHEDULE),
        "weights": weights,
        "circuit": qdqaem.EStepCircuit(3),
    }
    for name, result in results.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
    record["schedule"], record["checkpoints"] = SCHEDULE, write_checkpoints(folder, X)
    record["circuits"] = CIRCUITS
    for name, flags in CIRCUITS.items():
        printed("circuit", *flags.split(), "--out", folder / name)
    record["signatures"] = dict(signatures())
    record["flags"] = {
        name: sorted(set(re.findall(r"(?m)^  (-[-\w]+)", printed(name, "--help"))))
        for name in COMMANDS
    }
    with tempfile.TemporaryDirectory() as scratch:
        np.savetxt(table := Path(scratch, "table.csv"), X, delimiter=",")
        commands = (
            "fit TABLE -k 2 --bayesian --noise --search none",
            "fit TABLE -k 2 --backend fake:manila --max-device-seconds 7",
            "fit TABLE -k 2 --backend fake:manila --dry-run",
        )
        record["keys"] = {}
        for line in commands:
            document = printed(*line.replace("TABLE", str(table)).split(), "--json")
            record["keys"][line] = sorted(set(re.findall(r'"(\w+)":', document)))
    (folder / "record.json").write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
