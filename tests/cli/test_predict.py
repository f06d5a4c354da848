import io
import json
import os
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

import qdqaem


@pytest.fixture
def frame(blobs):
    return pd.DataFrame(blobs * [1, 10], columns=["x", "y"])


@pytest.fixture
def model(frame):
    return qdqaem.GaussianMixture(3, search=None, random_state=0).fit(frame)


@pytest.fixture
def predict(cli, tmp_path, model):
    model.save(tmp_path / "model.json")

    def run(table, *flags):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "new.csv").write_text(text)
        return cli("predict", tmp_path / "model.json", tmp_path / "new.csv", *flags)

    return run


@pytest.mark.parametrize("flags", [(), ("--columns", "y,x")])
def test_columns_are_matched_by_name(predict, model, frame, flags):
    _, out, _ = predict(frame.assign(z=1.5, name="a")[["name", "y", "z", "x"]], *flags)
    rows = pd.read_csv(io.StringIO(out))
    assert list(rows)[:5] == ["name", "y", "z", "x", "label"]
    np.testing.assert_array_equal(rows["label"], model.predict(frame))
    np.testing.assert_allclose(rows.filter(like="probability_"), model.predict_proba(frame))


def test_json_has_a_value_for_each_row(predict, model, frame):
    frame.loc[0, "y"] = np.nan
    result = json.loads(predict(frame, "--json", "--impute")[1])
    assert result["labels"] == model.predict(frame).tolist()
    np.testing.assert_allclose(result["log_likelihoods"], model.score_samples(frame))
    np.testing.assert_allclose(result["imputed"], model.impute(frame))


def test_one_row_is_enough(predict, model):
    label = model.predict(pd.DataFrame({"x": [8.0], "y": [1.0]}))[0]
    assert predict("x,y\n8,1\n")[1].splitlines()[1].startswith(f"8,1,{label},")


def test_other_names_need_the_columns_flag(predict, model, frame):
    renamed = frame.set_axis(["a", "b"], axis=1)[["b", "a"]]
    status, out, err = predict(renamed)
    assert (status, out) == (2, "")
    assert "no column 'x'" in err
    _, out, err = predict(renamed, "--columns", "a,b", "--json")
    assert json.loads(out)["labels"] == model.predict(frame).tolist()
    assert "taking 'a', 'b' for the model's 'x', 'y'" in err
    assert "the model has 2 columns, not 1" in predict(renamed, "--columns", "a")[2]


def test_a_numeral_as_a_name_is_not_taken_for_a_position(predict, tmp_path, frame):
    qdqaem.GaussianMixture().fit(frame.set_axis(["x", "2"], axis=1)).save(tmp_path / "model.json")
    status, _, err = predict(frame)
    assert status == 2
    assert "no column '2'" in err


def test_a_model_without_names_takes_the_columns_in_order(predict, tmp_path, frame):
    model = qdqaem.GaussianMixture(3, search=None, random_state=0).fit(frame.to_numpy())
    model.save(tmp_path / "model.json")
    _, out, err = predict(frame, "--json")
    assert json.loads(out)["labels"] == model.predict(frame.to_numpy()).tolist()
    assert "warning" not in err
    assert predict(frame.assign(z=frame.x))[0] == 2


def test_results_do_not_replace_the_files_own_columns(predict, frame):
    rows = pd.read_csv(io.StringIO(predict(frame.assign(label="mine"))[1]))
    assert set(rows["label"]) == {"mine"}
    assert set(rows["qdqaem_label"]) == {0, 1, 2}


def test_out_is_not_overwritten_unasked(predict, tmp_path, frame):
    out = tmp_path / "labels.csv"
    assert predict(frame, "--out", out)[:2] == (0, "")
    assert out.read_text() == predict(frame)[1]
    assert predict(frame[:5], "--out", out)[0] == 2
    assert len(pd.read_csv(out)) == 300
    assert predict(frame[:5], "--out", out, "--overwrite")[0] == 0
    assert len(pd.read_csv(out)) == 5


def test_categories_keep_their_meaning_in_a_file_that_lacks_some(cli, predict, tmp_path):
    pets = pd.DataFrame({"pet": ["cat", "dog"] * 10, "sound": ["meow", "woof"] * 10})
    pets.to_csv(tmp_path / "pets.csv", index=False)
    flags = ("-k", 2, "--family", "categorical", "--out", tmp_path, "--overwrite")
    assert cli("fit", tmp_path / "pets.csv", *flags)[0] == 0
    dog = pd.read_csv(tmp_path / "rows.csv")["label"][1]
    result = json.loads(predict("sound,pet\nwoof,dog\nNA,dog\n", "--json", "--impute")[1])
    assert (result["labels"], result["imputed"]) == ([dog, dog], [["dog", "woof"]] * 2)
    assert "'cow' is not one of the known categories" in predict("pet,sound\ncow,woof\n")[2]
    by_folder = cli("predict", tmp_path, tmp_path / "pets.csv")[1]
    assert by_folder == (tmp_path / "rows.csv").read_text()


def test_swapped_arguments_are_recognised(cli, predict, tmp_path, frame):
    predict(frame)
    status, _, err = cli("predict", tmp_path / "new.csv", tmp_path / "model.json")
    assert status == 2
    assert "is not a qdqaem model" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(("rows", "flags"), [(2, ()), (300, ()), (300, ("--json",))])
def test_a_full_disk_is_one_line(predict, frame, rows, flags):
    # Closing the stream fails if anything is left in it, as Python's exit would.
    with open("/dev/full", "w") as full, redirect_stdout(full):
        status, _, err = predict(frame[:rows], *flags)
    assert status == 2
    assert err.splitlines()[-1].startswith("qdqaem: error: cannot write the output: No space")
