import json

import pytest

from qdqaem.reports import paper as report
from qdqaem.studies.paper import reproduction, two_means


def test_a_small_run_writes_every_figure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "QUICK", reproduction.Scale(2, 2, 1, 1, 1))
    for grid in ("SURFACE_MEANS", "_WEIGHTS", "_DEVIATIONS", "_GAMMAS", "_BETAS"):
        monkeypatch.setattr(two_means, grid, getattr(two_means, grid)[::4])
    status, out, _ = cli("paper", "--quick", "--json", "--out", tmp_path)
    results = json.loads(out)
    assert status == 0
    assert results == json.loads((tmp_path / "results.json").read_text())
    assert [rate["published"] for rate in results["rates"]] == [0.203, 0.343, 0.405, None, None]
    assert all(len(rate["draws"]) == 2 for rate in results["rates"])
    assert {rate["start"] for rate in results["box_rates"]} == {"box"}
    assert [aer["steps"] for aer in results["aer"]] == [2, 4]
    assert results["aer"][0]["circuits"] == 2 * 700 * results["rates"][2]["annealed_iterations"]
    assert [row["same_as_trotter"] for row in results["circuits"]] == [None, None, 2, 2]
    assert results["two_means"]["escaped"] == ["DQAEM"]
    (on_aer,) = results["two_means"]["on_circuits"]
    assert on_aer["shots"] >= 200 * 4096
    assert on_aer["path"][0] == [2, -4]
    assert on_aer["path"][-1] == pytest.approx([-2, 4], abs=0.01)

    assert sorted(tmp_path.iterdir()) == sorted(report.output_paths(tmp_path))
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 8
    assert (tmp_path / "report.html").read_text().count("<img") == 8
    text = " ".join(report.as_text(results).split())
    assert all(figure in text for figure in ("40.5", "34.3", "20.3", "14 combinations"))


def test_output_is_refused_before_any_work(cli, tmp_path):
    (tmp_path / "runs.svg").write_text("mine")
    status, out, err = cli("paper", "--out", tmp_path)
    assert (status, out) == (2, "")
    assert "--overwrite" in err
    assert (tmp_path / "runs.svg").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--seed", -1), "--seed is -1"), (("--device", "aer"), "only on fake devices")],
)
def test_refusals(cli, flags, cause):
    status, _, err = cli("paper", *flags)
    assert status == 2
    assert cause in err
