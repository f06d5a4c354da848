"""Files read in pieces, against the same command on the whole table in memory."""

import io
import json
import socket

import numpy as np
import pandas as pd
import pytest

from qdqaem.io.tables import large

distributed = pytest.importorskip("distributed")

QUICK = ("-k", 2, "--search", "none", "--algorithm", "em", "--tol", 1e-3)


@pytest.fixture(scope="module")
def address():
    """A scheduler on loopback whose worker is a thread, which is quick to start."""
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """A table as all.csv, and cut up in the folders text and parquet."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(large, "_PIECE_BYTES", 3000)
    monkeypatch.setattr(large, "_PIECE_CELLS", 300)
    rng, second = np.random.default_rng(0), np.arange(240) % 3 == 0
    table = pd.DataFrame(
        {
            "kind": np.where(second, "=b", "a"),
            "x": rng.normal(6 * second).round(6),
            "y": rng.poisson(2 + 9 * second),
            "w": rng.integers(0, 4, 240),
        }
    )
    table.loc[200, "x"], table.loc[230, "kind"] = np.nan, "late"
    table.to_csv("all.csv", index=False)
    parts = {1: table[:0], 2: table[:100], 10: table[100:][["w", "y", "x", "kind"]]}
    for folder in ("text", "parquet"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "_SUCCESS").write_text("done")
    for number, part in parts.items():
        part.to_csv(f"text/part{number}.csv", index=False)
        part.to_parquet(f"parquet/part{number}.parquet", index=False, row_group_size=30)
    return table


def document(cli, *arguments):
    status, out, err = cli(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def assert_same_fit(found, expected, names):
    assert (found["n_samples"], found["columns"]) == (240, expected["columns"])
    for name in ("log_likelihood", "bic", "weights", *names):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)


@pytest.mark.parametrize("source", ["text/*.csv", "parquet"])
def test_fit_and_predict_give_what_they_give_in_memory(cli, frame, address, source):
    fit = ("fit", *QUICK, "--sample-weight", "w")
    expected = document(cli, *fit, "all.csv")
    found = document(cli, *fit, source, "--scheduler", address, "--out", "model", "--impute")
    assert_same_fit(found, expected, ["means", "covariances"])
    assert "left out 'kind' (text)" in " ".join(found["notices"])
    assert "1 missing cell in 'x'" in found["notices"]

    whole = cli("predict", "model", "all.csv", "--impute")[1]
    status, out, _ = cli("predict", "model", source, "--scheduler", address, "--impute")
    assert status == 0
    assert "\n'=b," in out
    for rows in (pd.read_csv(io.StringIO(out)), pd.read_csv("model/rows.csv")):
        pd.testing.assert_frame_equal(rows, pd.read_csv(io.StringIO(whole)))


def test_a_local_cluster_is_started_for_a_glob(cli, frame):
    found = document(cli, "fit", "parquet/*.parquet", *QUICK, "--threads", -999)
    assert_same_fit(found, document(cli, "fit", "all.csv", *QUICK), ["means"])


def test_a_category_of_the_last_piece_is_known_to_all(cli, frame, address):
    fit = ("fit", *QUICK, "--family", "categorical", "--columns", "kind,y", "--sample-weight", "w")
    found = document(cli, *fit, "text", "--scheduler", address, "--out", "model")
    assert_same_fit(found, document(cli, *fit, "all.csv"), ["probabilities"])
    totals = document(cli, "predict", "model", "parquet", "--scheduler", address, "--out", "l.csv")
    whole = document(cli, "predict", "model", "all.csv")
    assert totals.keys() == whole.keys()
    assert totals["log_likelihood"] == pytest.approx(whole["log_likelihood"])
    assert pd.read_csv("l.csv").label.tolist() == whole["labels"]


def test_skipped_lines_and_further_columns_are_not_lost(cli, frame, address, tmp_path):
    cli("fit", "all.csv", *QUICK, "--out", "model")
    text = frame.assign(note="n").to_csv(index=False)
    (tmp_path / "text" / "part11.csv").write_text(text + "Source: a survey\n")
    status, out, err = cli("predict", "model", "text", "--scheduler", address)
    assert (status, err.count("Source: a survey")) == (0, 1)
    assert pd.read_csv(io.StringIO(out)).note.count() == 240


@pytest.mark.parametrize(
    ("name", "column", "cell", "message"),
    [
        ("bad.csv", "x", "oops", "line 222, column 'x': 'oops' is not a number"),
        ("bad.parquet", "x", np.inf, "row 221, column 'x': 'inf' is not finite"),
        ("bad.parquet", "w", -1, "row 221, column 'w': the weight is missing or negative"),
    ],
)
def test_a_late_fault_names_file_row_and_column(cli, frame, address, name, column, cell, message):
    frame[column] = frame[column].astype(type(cell) if cell != "oops" else object)
    frame.loc[220, column] = cell
    if name.endswith("csv"):
        frame.to_csv(name, index=False)
    else:
        frame.to_parquet(name, row_group_size=30)
    status, out, err = cli("fit", name, *QUICK, "--sample-weight", "w", "--scheduler", address)
    assert (status, out) == (2, "")
    assert f"{name}', {message}" in err.splitlines()[-1]


def test_a_failed_prediction_leaves_no_file(cli, frame, address, tmp_path):
    cli("fit", "all.csv", *QUICK, "--out", "model")
    frame.loc[239, "x"] = np.inf
    frame.to_parquet("bad.parquet", row_group_size=30)
    before = set(tmp_path.iterdir())
    assert cli("predict", "model", "bad.parquet", "--scheduler", address, "--out", "l.csv")[0] == 2
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "none/*.csv", "-k", 2, "--out-of-core"), "no file matches"),
        (("fit", "-", "-k", 2, "--out-of-core"), "a pipe cannot be read in pieces"),
        (("fit", "text/*", "-k", 2, "--backend", "fake:manila"), "a device takes all rows"),
        (("fit", "all.csv", "-k", 2, "--scheduler", ""), "--scheduler is empty"),
        (("predict", "model", "text/*", "--json"), "add --out CSV"),
    ],
)
def test_refusals_come_before_any_cluster(cli, frame, arguments, message):
    status, _, err = cli(*arguments)
    assert (status, len(err.splitlines())) == (2, 1)
    assert message in err


def test_line_ends_are_refused_before_any_cluster(cli, tmp_path):
    (tmp_path / "old.csv").write_bytes(b"x,y\r1,2\r3,4\r")
    status, _, err = cli("fit", tmp_path / "old.csv", "-k", 2, "--out-of-core")
    assert (status, len(err.splitlines())) == (2, 1)
    assert "CR line ends" in err


def test_codes_and_totals_are_found_across_pieces(cli, frame, address):
    table = frame[["x", "y"]].astype(float)
    table.loc[[210, 220], "y"] = -99
    pd.concat([table, table.sum().to_frame().T]).to_csv("coded.csv", index=False)
    status, _, err = cli("fit", "coded.csv", *QUICK, "--scheduler", address)
    assert status == 0
    assert "-99 in 'y'" in err
    assert "equals the sums" in err


def test_a_scheduler_that_does_not_answer_is_one_line(cli, frame):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, err = cli("fit", "all.csv", "-k", 2, "--scheduler", address)
    assert (status, len(err.splitlines())) == (2, 1)
    assert "cannot reach a scheduler" in err
