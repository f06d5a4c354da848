"""Success rates on a real device, under the real client and the mock of the service."""

import io
import json

import numpy as np
import pytest
from sklearn.datasets import load_iris

from qdqaem import GaussianMixture, InputError, RuntimeBackend
from qdqaem.studies.rates import success_rates

PETALS = load_iris().data[50::5, 2:]


def test_consent_to_one_fit_does_not_pay_for_many(service):
    backend = RuntimeBackend("ibm:one", steps=1, shots=256, mitigation=False, confirmed=True)
    model = GaussianMixture(2, backend=backend, schedule=[(1.0, 1.2)])
    with pytest.raises(
        InputError, match=r"200 runs of 'chip' would take about [\d,]+ s on ibm:one"
    ):
        success_rates(PETALS, {"chip": model})
    assert service.accepted == []


def test_the_command_asks_for_the_total_and_pays_once(service, cli, monkeypatch):
    np.savetxt("petals.csv", PETALS, delimiter=",", header="a,b", comments="")
    # Two k-means starts are equal here, and must still be two runs.
    line = "rates petals.csv -k 2 --starts 2 --init kmeans --algorithms dqaem --anneal-iterations 1"
    line += " --backend ibm:one --steps 1 --shots 256 --no-mitigation --best runs --json"
    total = json.loads(cli(*line.split(), "--dry-run")[1])
    terminal = io.StringIO("n\n")
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    status, _, errors = cli(*line.split())
    assert (status, service.accepted) == (2, [])
    assert errors.index(f"about {total['device_seconds']:,.0f} s") < errors.index("[y/N]")

    status, output, _ = cli(*line.split(), "--yes")
    jobs = len(service.accepted)
    assert (status, jobs) == (0, pytest.approx(total["jobs"], abs=1))
    again = json.loads(cli(*line.split(), "--yes")[1])
    assert (again["rates"], len(service.accepted)) == (json.loads(output)["rates"], jobs)
