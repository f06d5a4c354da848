"""`qdqaem fit` on a real device, under the real client and the mock of the service."""

import io
import json

import numpy as np
import pytest
from sklearn.datasets import load_iris


@pytest.fixture
def fit(service, cli):
    np.savetxt("petals.csv", load_iris().data[50::5, 2:], delimiter=",", header="a,b", comments="")
    line = "fit petals.csv -k 2 --backend ibm:one --steps 1 --shots 256 --max-shots 6000 --json"
    line += " --no-mitigation"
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
    assert "charged to instance 'paid' (pay-as-you-go plan)? [y/N]" in errors
    assert 0 < sum(job.shots for job in service.accepted) <= 6000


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


def test_the_prompt_says_when_the_plan_has_less_time_than_the_estimate(fit, service, monkeypatch):
    service.add_free_instance(used=598)
    answer(monkeypatch, "n\n", terminal=True)
    errors = fit()[2]
    assert "'free' is on the open plan and has 2 s left" in errors
    assert errors.index("less than the estimate") < errors.index("[y/N]")
    report = json.loads(fit("--dry-run")[1])
    assert (report["instance"], report["plan"], report["plan_seconds_left"]) == ("free", "open", 2)


@pytest.mark.parametrize(
    ("fields", "seconds", "left"), [("new", None, "2.5 RU"), ("both", 100, "2.5 RU (100 s)")]
)
def test_resource_units_are_shown_before_paying(fit, service, monkeypatch, fields, seconds, left):
    service.fields, free = fields, service.add_free_instance(used=500)
    answer(monkeypatch, "n\n", terminal=True)
    errors = fit()[2]
    assert f"is on the open plan and has {left} left" in errors
    assert f"(open plan, {left} left)? [y/N]" in errors
    report = json.loads(fit("--dry-run")[1])
    assert (report["plan_resource_units_left"], report["plan_seconds_left"]) == (2.5, seconds)
    free.used = 600
    assert "has used up its resource units" in fit("--yes")[2]
    assert service.accepted == []


def test_a_used_up_plan_is_refused_but_a_finished_fit_replays(fit, service):
    service.add_free_instance(used=600)
    for consent in ([], ["--yes"]):
        status, _, errors = fit(*consent)
        assert (status, service.accepted) == (2, [])
        assert "'free' (open plan) has used up its device time" in errors.splitlines()[-1]
    assert fit("--yes", "--instance", "paid")[0] == 0
    jobs = len(service.accepted)
    assert (fit()[0], len(service.accepted)) == (0, jobs)


@pytest.mark.parametrize("request_name", ["*", "backends", "properties"])
def test_no_connection_is_one_line_with_the_cause(fit, service, request_name):
    service.down[request_name] = "drop"
    status, _, errors = fit("--yes")
    assert status == 2
    assert "could not be reached" in errors.splitlines()[-1]
    assert service.pauses == [1, 2, 4, 8, 16, 32, 64]


def test_the_power_and_the_error_scale_are_flags(fit, cli):
    line = "fit petals.csv -k 2 --backend fake:manila --anneal-iterations 1 --dry-run --power"
    assert json.loads(cli(*line.split(), "2", "--error-scale", "3", "--json")[1])["power"] == 2
    assert ["power", "1"] in map(str.split, cli(*line.split(), "auto")[1].splitlines())
    assert "--error-scale is only for fake devices" in fit("--error-scale", "3")[2]
