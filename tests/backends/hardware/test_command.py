"""`qdqaem fit` on a real device, played by the stand-in service."""

import io
import json

import numpy as np
import pytest
from sklearn.datasets import load_iris


@pytest.fixture
def fit(service, cli):
    np.savetxt("petals.csv", load_iris().data[50::5, 2:], delimiter=",", header="a,b", comments="")
    line = "fit petals.csv -k 2 --backend ibm:one --shots 256 --max-shots 10000 --json"
    return lambda *more: cli(*line.split(), *more)


def answer(monkeypatch, text, terminal):
    stream = io.StringIO(text)
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stdin", stream)


@pytest.mark.parametrize(("text", "terminal"), [("y\n", False), ("n\n", True), ("", True)])
def test_without_consent_nothing_is_submitted(fit, service, monkeypatch, text, terminal):
    answer(monkeypatch, text, terminal)
    status, output, errors = fit()
    assert (status, output, service.accepted) == (2, "", [])
    assert "--yes" in errors.splitlines()[-1]


def test_a_typed_yes_follows_the_estimate(fit, service, monkeypatch):
    answer(monkeypatch, "Y\n", terminal=True)
    status, output, errors = fit()
    assert (status, json.loads(output)["backend"]) == (0, "ibm:one")
    assert errors.index("estimated device time") < errors.index("[y/N]") < errors.index("submitted")
    assert 0 < sum(job.shots for job in service.accepted) <= 10000


def test_a_dry_run_submits_nothing_even_with_yes(fit, service, tmp_path):
    status, output, _ = fit("--dry-run", "--yes")
    assert (status, service.accepted) == (0, [])
    assert json.loads(output)["jobs"] > 0
    assert [path.name for path in tmp_path.iterdir()] == ["petals.csv"]


def test_the_same_command_resumes_after_an_interrupt(fit, service):
    expected = json.loads(fit("--yes", "--no-checkpoint")[1])
    jobs = len(service.accepted)
    service.faults["status", jobs + 1] = KeyboardInterrupt()
    assert fit("--yes")[0] == 130
    status, output, errors = fit("--yes")
    assert (status, len(service.accepted)) == (0, 2 * jobs)
    assert json.loads(output)["means"] == expected["means"]
    assert "resuming from" in errors


def test_a_failed_job_is_one_line_with_status_2(fit, service):
    service.failing = {0}
    status, output, errors = fit("--yes")
    assert (status, output) == (2, "")
    assert errors.splitlines()[-1].startswith("qdqaem: error: job 0 failed")
