import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_the_command_that_wrote_a_version_1_checkpoint_goes_on_from_it(cli, tmp_path, monkeypatch):
    """Commit 0572388 wrote it with --max-shots 110000, which paid for two E steps."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("0.1.0") / "petals.checkpoint.json", "c.json")
    np.savetxt("petals.csv", load_iris().data[50::5, 2:], delimiter=",", header="a,b", comments="")
    before = json.loads(Path("c.json").read_text())
    line = "fit petals.csv -k 2 --backend fake:manila --checkpoint c.json --max-shots 160000 --json"
    status, output, _ = cli(*line.split())
    usage, after = json.loads(output)["usage"], json.loads(Path("c.json").read_text())
    assert (status, usage["jobs"], usage["shots"]) == (0, 3, 4096 * usage["circuits"])
    assert after["settings"] == before["settings"]
    for old, new in zip(before["steps"][:2], after["steps"], strict=False):
        assert (new["weights"], new["jobs"][0]["job_id"]) == (
            old["weights"],
            old["jobs"][0]["job_id"],
        )
