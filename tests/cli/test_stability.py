import json

import numpy as np

QUICK = ("-k", 2, "--search", "none", "--algorithm", "em", "--stability")


def test_the_json_and_the_report_say_which_clusters_hold_up(cli, tmp_path):
    sizes = np.random.default_rng(0).normal(np.repeat([0, 20], 40))
    np.savetxt(tmp_path / "t.csv", sizes, header="size", comments="")
    status, out, _ = cli("fit", tmp_path / "t.csv", *QUICK, "--json", "--out", tmp_path / "fit")
    found = json.loads(out)["stability"]
    assert (status, found["jaccard"], found["verdicts"]) == (0, [1, 1], ["holds up"] * 2)
    np.testing.assert_allclose(found["stderr"]["means"], 40**-0.5, rtol=0.4)
    assert "Cluster 1 holds up" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")


def test_a_check_that_fails_does_not_cost_the_fit(cli, tmp_path):
    (tmp_path / "t.csv").write_text("size\n1.5\n2.5\n9.5\n")
    status, out, err = cli("fit", tmp_path / "t.csv", *QUICK)
    assert status == 0
    assert "Components" in out
    assert "stability is not known" in err
