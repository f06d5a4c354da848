import csv
import json

import numpy as np
import pytest

import qdqaem
from qdqaem.reports import comparison as report

QUICK = ("-k", 3, "--steps", "1,4", "--orders", 2, "--anneal-iterations", 4, "--max-rows", 60)


@pytest.fixture
def file(tmp_path, blobs):
    path = tmp_path / "a&b.csv"
    np.savetxt(path, blobs, delimiter=",", header="<script>x</script>,=1+1", comments="")
    return path


def test_json_and_files(cli, file, tmp_path):
    out_folder = tmp_path / "out"
    flags = ("--shots", 4096, "--tolerance", 5, "--json", "--out", out_folder)
    status, out, _ = cli("compare", file, *QUICK, *flags)
    document = json.loads(out)
    assert status == 0
    settings = [(row["backend"], row["steps"], row["shots"]) for row in document["rows"]]
    assert settings[-3:] == [("aer", 4, None), ("aer", 1, 4096), ("aer", 4, 4096)]
    assert document["recommendation"] == document["rows"][-2]

    with (out_folder / "comparison.csv").open() as stream:
        saved = list(csv.DictReader(stream))
    assert [row["steps"] for row in saved[1:4]] == ["", "1", "4"]
    errors = [row["mean_tv_error"] for row in document["rows"]]
    assert [float(row["mean_tv_error"]) for row in saved] == errors
    page = (out_folder / "report.html").read_text()
    assert "<script" not in page
    for text in ("&lt;script&gt;x", "a&amp;b.csv", "a random sample of 60 of the 300 rows"):
        assert text in page
    assert page.count('src="data:image/png') == 3

    status, _, err = cli("compare", file, *QUICK, "--out", out_folder)
    assert status == 2
    assert "--overwrite" in err


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("--shots", "none", "--tolerance", 5), "Flags --backend aer --steps 1 --order 2"),
        (("--shots", "none", "--tolerance", 1e-6), "needs more steps"),
        (("--steps", 64, "--shots", 10, "--tolerance", 0.02), "needs more shots"),
        (("--formula", "both", "--shots", "none"), "--backend aer --formula filtered --steps 4"),
    ],
)
def test_the_advice_comes_first(cli, file, flags, advice):
    status, out, _ = cli("compare", file, *QUICK, *flags)
    assert status == 0
    assert advice in " ".join(out.split("\n\n")[0].split())
    assert "single run" in out
    assert "expm" not in out


def test_a_sweep_of_another_model(cli, file, tmp_path):
    flags = ("--covariance-type", "diag", "--gammas", "1,4", "--shots", "none", "--out", tmp_path)
    status, out, _ = cli("compare", file, *QUICK, *flags, "--json")
    document = json.loads(out)
    assert (status, list(document)[1]) == (0, "recommendation")
    assert document["model"] == "Gaussians with diag covariances"
    rows = [row for part in document["by_gamma"] for row in part["rows"]]
    with (tmp_path / "comparison.csv").open() as stream:
        assert [float(row["gamma"]) for row in csv.DictReader(stream)] == [r["gamma"] for r in rows]
    assert {row["gamma"] for row in rows} == {1, 4}
    assert "At Γ = 4" in (tmp_path / "report.html").read_text()


def test_a_failed_report_leaves_the_old_files_and_still_prints(cli, file, tmp_path, monkeypatch):
    def fail(*_):
        raise qdqaem.InputError("the disk is full")

    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "comparison.csv").write_text("old")
    monkeypatch.setattr(report, "_page", fail)
    status, out, _ = cli("compare", file, *QUICK, "--shots", "none", "--out", folder, "--overwrite")
    assert status == 2
    assert "On Aer" in out
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"comparison.csv": "old"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--steps", "1,x"), "whole numbers"),
        (("--device-steps", 1), "needs a device"),
        (("--algorithm", "em"), "no circuit"),
        (("--gamma", 2, "--gammas", "1,2"), "give one of them"),
        (("--effort", 2), "no search"),
        (("--gamma", 0), "no circuit"),
    ],
)
def test_refusals(cli, file, flags, cause):
    status, out, err = cli("compare", file, "-k", 3, *flags)
    assert (status, out) == (2, "")
    assert cause in err.splitlines()[-1]
