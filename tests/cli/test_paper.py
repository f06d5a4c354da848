import json

from qdqaem.studies.paper import report


def test_a_small_run_writes_every_figure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "QUICK", report.Scale(2, 4, 1))
    status, out, _ = cli("paper", "--quick", "--json", "--out", tmp_path)
    results = json.loads(out)
    assert status == 0
    assert results == json.loads((tmp_path / "results.json").read_text())
    assert [rate["published"] for rate in results["rates"]] == [0.203, 0.343, 0.405, None, None]
    assert all(len(rate["draws"]) == 2 for rate in results["rates"])
    (aer,) = results["aer"]
    assert aer["circuits"] == 700 * results["rates"][2]["annealed_iterations"]
    assert aer["same_optimum"] == 1
    assert results["two_means"]["escaped"] == ["DQAEM"]

    assert sorted(tmp_path.iterdir()) == sorted(report.output_paths(tmp_path))
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 7
    assert (tmp_path / "report.html").read_text().count("<img") == 7
    text = report.as_text(results)
    assert all(figure in text for figure in ("40.5", "34.3", "20.3"))


def test_output_is_refused_before_any_work(cli, tmp_path):
    (tmp_path / "runs.svg").write_text("mine")
    status, out, err = cli("paper", "--out", tmp_path)
    assert (status, out) == (2, "")
    assert "--overwrite" in err
    assert (tmp_path / "runs.svg").read_text() == "mine"


def test_a_negative_seed_is_refused(cli):
    status, _, err = cli("paper", "--seed", -1)
    assert status == 2
    assert "--seed is -1" in err
