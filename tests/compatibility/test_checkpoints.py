import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris

from qdqaem import GaussianMixture, RuntimeBackend

SECOND = Path(__file__).with_name("9ab1b43")
RECORD = json.loads((SECOND / "record.json").read_text())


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


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize(("state", "paid"), [("finished", 3), ("interrupted", 2)])
@pytest.mark.parametrize("call", RECORD["checkpoints"])
def test_a_version_2_checkpoint_gives_what_it_gave_and_is_finished(tmp_path, call, state, paid):
    written = RECORD["checkpoints"][call]
    path = shutil.copy(SECOND / f"{call}-{state}.checkpoint.json", tmp_path)
    backend = RuntimeBackend("fake:manila", seed=0, checkpoint=path, **written["options"])
    settings = {"schedule": RECORD["schedule"], "search": None, "random_state": 0}
    model = GaussianMixture(2, backend=backend, **settings)
    # The second fit reads the file as the first has left it.
    for resumed in (paid, 3):
        result = model.fit(RECORD["tables"]["gaussian"]).result_
        assert sum(step.diagnostics.get("resumed", 0) for step in result.history) == resumed
        means = [step["means"] for step in result.on_circuits]
        np.testing.assert_allclose(means[:paid], written["means"][:paid], rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(means, written["means"], atol=0.05)
