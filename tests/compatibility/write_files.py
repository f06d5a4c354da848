"""Wrote the files in 0.1.0/, with commit 0572388 on the path. Never run it with newer code.

PYTHONPATH=CHECKOUT_OF_THAT_COMMIT python write_files.py FOLDER
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from qiskit.primitives import StatevectorSampler

import qdqaem
import qdqaem.plots
from qdqaem.cli.main import COMMANDS, main

CIRCUITS = {
    "k3.qasm": "-k 3 --steps 2 --energies 0,1,3",
    "k4-parameters.qasm": "-k 4 --order 1 --mixer complete --ancillas reuse",
}


def tables():
    rng = np.random.default_rng(0)
    group = np.arange(60)[:, None] % 2
    return {
        "gaussian": (5 * group + rng.normal(size=(60, 2))).round(3),
        "poisson": rng.poisson(2 + 8 * group, (60, 2)),
        "bernoulli": rng.binomial(1, 0.15 + 0.7 * group, (60, 4)),
        "categorical": rng.binomial(2, 0.15 + 0.7 * group, (60, 3)),
    }


def backends():
    return {
        "exact": qdqaem.ExactBackend(),
        "expm": qdqaem.ExpmBackend(),
        "trotter": qdqaem.TrotterBackend(),
        "trotter-auto": qdqaem.TrotterBackend("auto", order=1),
        "aer": qdqaem.AerCircuitBackend(),
        "aer-shots": qdqaem.AerCircuitBackend(2, shots=2048, seed=0),
        "sampler": qdqaem.SamplerBackend(StatevectorSampler(seed=0), 1, 2048),
        "runtime": qdqaem.RuntimeBackend("fake:manila", 1, 2048, seed=0),
    }


def models(data):
    X, settings = data["gaussian"], {"random_state": 0, "effort": 0.1}
    short = {"random_state": 0, "search": None, "schedule": qdqaem.Schedule.linear(iterations=2)}
    for kind in ("full", "tied", "diag", "spherical"):
        yield kind, "gaussian", qdqaem.GaussianMixture(2, covariance_type=kind, **settings).fit(X)
    for family in ("poisson", "bernoulli", "categorical"):
        yield family, family, qdqaem.Mixture(2, family=family, **settings).fit(data[family])
    frame = pd.DataFrame(X, columns=["x", "y"])
    yield "named-prior", "gaussian", qdqaem.GaussianMixture(2, prior=1, **short).fit(frame)
    for name in ("trotter", "aer-shots", "runtime"):
        yield name, "gaussian", qdqaem.GaussianMixture(2, backend=backends()[name], **short).fit(X)


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(list(map(str, arguments)))
    return text.getvalue()


def signatures():
    """The arguments of every public function, class and method."""
    for module in (qdqaem, qdqaem.plots):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            members = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
            for suffix, member in [("", thing), *((f".{n}", m) for n, m in members)]:
                ours = (getattr(member, "__module__", "") or "").startswith("qdqaem")
                hidden = (member.__doc__ or "Internal").startswith("Internal")
                if ours and not hidden and not suffix.startswith(("._", ".set_")):
                    with contextlib.suppress(ValueError):
                        parameters = inspect.signature(member).parameters.values()
                        yield (
                            path + suffix,
                            " ".join("*" * (p.kind is p.KEYWORD_ONLY) + p.name for p in parameters),
                        )


def write(folder):
    data, energies = tables(), np.array([[0.0, 1.0], [2.0, 0.5]])
    record = {"tables": {name: X.tolist() for name, X in data.items()}, "models": {}}
    for name, table, model in models(data):
        model.save(folder / f"model-{name}.json")
        (folder / f"model-{name}.pickle").write_bytes(pickle.dumps(model))
        X = pd.DataFrame(data[table], columns=getattr(model, "feature_names_in_", None))
        record["models"][name] = {"table": table, "scores": model.score_samples(X[:5]).tolist()}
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
    }
    for name, result in results.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
    record["circuits"] = CIRCUITS
    for name, flags in CIRCUITS.items():
        printed("circuit", *flags.split(), "--out", folder / name)
    record["signatures"] = dict(signatures())
    record["flags"] = {
        name: sorted(set(re.findall(r"\[(-[-\w]+)", printed(name, "--help")))) for name in COMMANDS
    }
    with tempfile.TemporaryDirectory() as scratch:
        np.savetxt(table := Path(scratch, "table.csv"), X, delimiter=",")
        commands = (
            "fit TABLE -k 1..2 --search none",
            "fit TABLE -k 2 --backend trotter",
            "predict MODEL TABLE",
            "compare TABLE -k 2 --steps 1 --orders 2 --shots none",
            "circuit -k 2",
        )
        paths = {"TABLE": table, "MODEL": folder / "model-full.json"}
        record["keys"] = {}
        for line in commands:
            document = printed(*(paths.get(word, word) for word in line.split()), "--json")
            record["keys"][line] = sorted(set(re.findall(r'"(\w+)":', document)))
    (folder / "record.json").write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
