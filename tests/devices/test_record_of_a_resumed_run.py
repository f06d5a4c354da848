import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

from qdqaem import GaussianMixture, RuntimeBackend

TUTORIAL = Path(__file__).resolve().parents[2] / "docs/tutorials/5-figure-from-a-record.ipynb"


def test_a_second_process_draws_the_tutorials_figure_after_a_kill(service):
    X = load_iris().data[:, 2:]
    np.savetxt("petals.csv", X, delimiter=",")

    def fit():
        options = {"max_circuits": 8, "max_patches": 1, "max_shots": 60_000, "hand_over": False}
        backend = RuntimeBackend("ibm:one", confirmed=True, **options)
        schedule = [(1.0, 1.2), (1.0, 1.0)]
        return GaussianMixture(2, backend=backend, schedule=schedule, random_state=0).fit(X)

    service.faults["result", 1] = service.Killed()
    with pytest.raises(service.Killed):
        fit()
    record = fit().result_.record
    record.save("record.json")
    assert record.to_frame()["job_ids"].map(len).sum() == len(service.accepted) == 2

    cells = json.loads(TUTORIAL.read_text(encoding="utf-8"))["cells"]
    code = "\n".join(["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"][1:])
    exec(code, here := {})
    figure = Path("errors.png").read_bytes()
    Path("errors.png").unlink()
    script = code + "\nnp.save('errors.npy', errors.to_numpy())"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert Path("errors.png").read_bytes() == figure
    errors = here["errors"]
    assert_allclose(np.load("errors.npy"), errors)
    assert (errors["with mitigation"] < errors["Γ = 0"] / 2).all()
    assert (errors["with mitigation"] != errors["without mitigation"]).all()
