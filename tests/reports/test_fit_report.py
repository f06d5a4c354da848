import base64
import io
import re

import numpy as np
import pandas as pd
import pytest

HOSTILE = "<script>$x^$"


@pytest.mark.parametrize(
    ("n_columns", "flags", "n_figures", "phrase"),
    [
        (1, "-k 1..2 --covariance-type full", 3, 'class="marked"'),
        (2, "-k 2 --max-iter 2", 2, "raise --max-iter"),
        (2, "-k 2 --max-iter 0", 1, "95 % ellipse"),
        (3, "-k 1", 2, "best separates"),
        (2, "-k 2 --family poisson", 2, "rates"),
        (2, "-k 2 --family categorical --tol 0.01", 2, "$x^$ = 3"),
        (1, "-k 2 --backend aer --anneal-iterations 2", 3, "after 2 iterations"),
    ],
)
def test_the_report_is_complete_and_self_contained(
    cli, tmp_path, n_columns, flags, n_figures, phrase
):
    counts = np.random.default_rng(0).poisson([[3], [12]] * 20, size=(40, 3))
    frame = pd.DataFrame(counts, columns=[HOSTILE, "b", "c"]).iloc[:, :n_columns]
    frame.to_csv(tmp_path / "t.csv", index=False)
    arguments = (tmp_path / "t.csv", *flags.split(), "--search", "none", "--out", tmp_path)
    status, _, err = cli("fit", *arguments)
    assert status == 0, err
    page = (tmp_path / "report.html").read_text()
    assert phrase in page
    assert "<script" not in page
    assert "&lt;script&gt;$x^$" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources]
    assert [image[1:4] for image in images] == [b"PNG"] * n_figures


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_the_summary_and_the_demo_survive_a_narrow_encoding(cli, tmp_path, monkeypatch, encoding):
    (tmp_path / "t.csv").write_text("長さ\n1\n3\n1\n3\n", encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr("sys.stdout", stream)
    assert cli("fit", tmp_path / "t.csv", "-k", 1)[0] == 0
    assert cli("demo", "--steps", 1)[0] == 0
    printed = stream.buffer.getvalue().decode(encoding)
    assert re.search(r"2\.00 (±|\+-) 1\.00", printed)
    assert "Gamma > 0" in " ".join(printed.split())


def test_the_summary_and_the_report_tell_of_a_rival_optimum(cli, tmp_path):
    half, table = np.random.default_rng(0).uniform(size=(100, 2)), tmp_path / "square.csv"
    np.savetxt(table, np.vstack([half, half[:, ::-1]]), delimiter=",")
    _, output, _ = cli("fit", table, "-k", 2, "--out", tmp_path / "out")
    assert "the clusters are uncertain" in output
    assert "the clusters are uncertain" in (tmp_path / "out" / "report.html").read_text("utf-8")
