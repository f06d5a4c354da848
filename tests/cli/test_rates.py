import json

import numpy as np
import pandas as pd
import pytest

from qdqaem import GaussianMixture, Schedule
from qdqaem.reports import rates as report


@pytest.fixture
def table(tmp_path, blobs):
    pd.DataFrame(blobs[::3], columns=["a", "b"]).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_every_run_can_be_repeated_from_its_seed(cli, table, tmp_path):
    flags = ("--n-starts", 6, "--gamma", 2, "--beta", 0.8, "--json", "--out", tmp_path / "out")
    status, out, _ = cli("rates", table, "-k", 3, *flags)
    assert status == 0
    assert sorted((tmp_path / "out").iterdir()) == sorted(report.output_paths(tmp_path / "out"))
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 2
    runs = pd.read_csv(tmp_path / "out" / "runs.csv")
    rates = {row["estimator"]: row["rate"] for row in json.loads(out)["rates"]}
    assert rates == runs.groupby("estimator").success.mean().to_dict()
    plain = {"init_params": "random_from_data", "escape_saddles": False, "accelerate": False}
    for name, start in {"em": (0, 1), "dsaem": (0, 0.8), "dqaem": (2, 1)}.items():
        run = runs[runs.estimator == name].iloc[-1]
        schedule = Schedule.linear(gamma=start[0], beta=start[1])
        fit = GaussianMixture(3, schedule=schedule, search=None, random_state=run.seed, **plain)
        assert fit.fit(pd.read_csv(table)).n_iter_ == run.iterations
        assert fit.log_likelihood_ == pytest.approx(run.objective)


def test_a_backend_runs_beside_the_exact_one_in_any_family(cli, tmp_path):
    counts = np.random.default_rng(0).poisson(np.repeat([[1, 9], [9, 1]], 20, axis=0))
    pd.DataFrame(counts, columns=["a", "b"]).to_csv(tmp_path / "c.csv", index=False)
    flags = ("--family", "poisson", "--algorithms", "dqaem", "--backend", "trotter", "--starts", 3)
    status, out, _ = cli("rates", tmp_path / "c.csv", "-k", 2, *flags)
    assert status == 0
    assert out.startswith(
        "dqaem reaches the best optimum in 100.0 % of its runs.\ndqaem on trotter"
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algorithms em,dqaem --beta 0.5", "has a use for --beta"),
        ("--algorithms em --backend trotter", "only dqaem"),
        ("--algorithms qem", "not one or more of"),
        ("--covariance-type all", "one --covariance-type"),
        ("--n-starts 0", "--n-starts is 0"),
        ("--init rows", "--init-params is 'rows'"),
        ("--best true", "--best is 'true'"),
        ("--dry-run", "needs a device"),
    ],
)
def test_refusals(cli, table, flags, cause):
    status, out, err = cli("rates", table, "-k", 3, *flags.split())
    assert (status, out) == (2, "")
    assert cause in err
