import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

import qdqaem
from qdqaem import GaussianMixture, InputError, Mixture
from qdqaem.families.poisson import PoissonFamily

# Written by qdqaem 0.1.0. Every later release must read it, so it is never regenerated.
VERSION_1 = Path(__file__).with_name("model-version-1.json")
ONE_RUN = {"search": None, "random_state": 0}


class OwnFamily(PoissonFamily):
    name = "own"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def round_trip(model, path, **options):
    model.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    return qdqaem.load(path, **options)


def assert_same(model, loaded, X):
    assert type(loaded) is type(model)
    assert vars(loaded).keys() == vars(model).keys()
    for name in vars(model):
        if name.endswith("_") and name != "result_":
            assert_equal(getattr(loaded, name), getattr(model, name), name)
    assert_equal(vars(loaded.result_), vars(model.result_))
    assert_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert_equal(loaded.sample(5), model.sample(5))
    assert loaded.bic(X) == model.bic(X)
    first, second = (each.set_params(warm_start=True).fit(X[::2]) for each in (model, loaded))
    assert_equal(first.result_.parameters, second.result_.parameters)


def test_a_gaussian_round_trip_is_exact(blobs, path, covariance_type):
    X = pd.DataFrame(blobs, columns=['é "x"', "$float"])
    model = GaussianMixture(3, covariance_type=covariance_type, effort=0.1, random_state=0).fit(X)
    loaded = round_trip(model, path)
    assert loaded.get_params() == model.get_params()
    assert_same(model, loaded, X)


@pytest.mark.parametrize("family", ["bernoulli", "categorical", "poisson", OwnFamily()])
def test_other_families_round_trip(path, family):
    X = np.random.default_rng(0).integers(2 if family == "bernoulli" else 3, size=(60, 4))
    model = Mixture(2, family=family, tol=1e-4, **ONE_RUN).fit(X)
    if family == "categorical":
        model.categories_ = [["a", "b", "=c"]] * 4
    own = {} if isinstance(family, str) else {"family": family}
    assert_same(model, round_trip(model, path, **own), X)


@pytest.mark.parametrize(
    "seed",
    [
        np.int64(3),
        np.random.RandomState(1),
        np.random.default_rng(1),
        np.random.Generator(np.random.Philox(1)),
    ],
)
def test_a_generator_goes_on_where_it_stood(blobs, path, seed):
    model = GaussianMixture(2, search=None, random_state=seed).fit(blobs)
    assert_same(model, round_trip(model, path), blobs)


def test_arrays_and_schedules_among_the_settings_give_the_same_refit(blobs, path):
    model = GaussianMixture(
        2,
        schedule=lambda t: (1.0, 0.5**t),
        mixer=np.array([[0, 0.3], [0.3, 0]]),
        means_init=pd.DataFrame([[0.0, 0], [8, 0]]),
        weights_init=(0.25, 0.75),
        fixed={"weights"},
    ).fit(blobs)
    assert_equal(round_trip(model, path).fit(blobs).history_, model.history_)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(exponents=st.tuples(*[st.integers(-100, 100)] * 3), slope=st.sampled_from([0, 1e-9, 1]))
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_extreme_and_singular_fits_are_not_taken_for_damage(blobs, path, exponents, slope):
    X = np.column_stack([blobs, blobs[:, 0] + slope * blobs[::-1, 1]]) * 10.0 ** np.array(exponents)
    model = GaussianMixture(3, algorithm="em", tol=1e-3, **ONE_RUN).fit(X)
    assert_equal(round_trip(model, path).covariances_, model.covariances_)


def test_objects_are_stored_by_name_or_left_out(blobs, path):
    class Private:
        token = "s3cret"

        def weights(self, energies, **step):
            exact = qdqaem.ExactBackend().weights(energies, **step)
            report = {"circuits": int(step["gamma"] > 0), "error": np.inf}
            return qdqaem.Weights(exact.responsibilities, exact.log_partition, None, report)

    model = GaussianMixture(2, backend=Private(), callback=len, **ONE_RUN).fit(blobs)
    loaded = round_trip(model, path)
    assert "s3cret" not in path.read_text()
    assert (loaded.backend, loaded.backend_name_, loaded.callback) == ("exact", "Private", None)
    assert loaded.result_.handover is not None
    assert_equal(vars(loaded.result_), vars(model.result_) | {"on_circuits": ()})
    assert round_trip(model.set_params(backend=qdqaem.ExpmBackend()), path).backend == "expm"


def test_a_device_is_not_contacted_to_load_or_predict(blobs, path, monkeypatch):
    monkeypatch.setattr("qdqaem.estimators.base.as_backend", pytest.fail)
    document = json.loads(VERSION_1.read_text())
    document["settings"]["backend"] = "ibm:somewhere"
    path.write_text(json.dumps(document))
    loaded = qdqaem.load(path)
    assert loaded.backend == "ibm:somewhere"
    assert loaded.predict(pd.DataFrame(blobs, columns=["x", "y"])).shape == (300,)


def test_a_family_of_ones_own_must_be_passed_back(path):
    Mixture(family=OwnFamily()).fit([[1], [2]]).save(path)
    for family in (None, PoissonFamily(), OwnFamily):
        with pytest.raises(InputError, match=r"named 'own'.*family="):
            qdqaem.load(path, family=family)
    with pytest.raises(InputError, match="built-in gaussian"):
        qdqaem.load(VERSION_1, family=OwnFamily())


def test_version_1_is_still_read():
    model, stored = qdqaem.load(VERSION_1), json.loads(VERSION_1.read_text())["parameters"]
    parts = zip(stored["weights"], stored["means"], stored["covariances"], strict=True)
    density = sum(w * stats.multivariate_normal(mean, cov).pdf([1, 2]) for w, mean, cov in parts)
    assert model.score(pd.DataFrame({"x": [1], "y": [2]})) == pytest.approx(np.log(density))
    assert model.history_[0][:3] == (0, 1.0, 0.5)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], 4, "version 4, newer.*upgrade"),
        (["format"], "other", "not a qdqaem model"),
        (["family"], "os.system", "no built-in family"),
        (["columns"], ["x"], "names 1 column but"),
        (["columns"], ["x", "x"], "twice"),
        (["categories"], [["a"], ["b"]], "categorical column"),
        (["settings", "n_components"], 3, "shape"),
        (["settings", "covariance_type"], "diag", "shape"),
        (["settings", "covariance_type"], "round", "damaged: covariance_type is 'round'"),
        (["settings", "callback"], "print", "no stored setting 'callback'"),
        (["settings", "random_state"], {"state": {"bit_generator": "seed"}}, "generators"),
        (["parameters", "weights"], [0.5, 0.6], "sum to 1"),
        (["parameters", "weights"], ["0.5", "0.5"], "not an array of numbers"),
        (["parameters", "means", 0, 0], float("nan"), "finite"),
        (["parameters", "means", 0, 0], 0.123, "checksum"),
        (["parameters", "covariances", 0, 0, 0], -1, "positive definite"),
        (["result", "total_weight"], 0, "above 0"),
        (["result", "history", "beta"], [], "differ in length"),
    ],
)
def test_faults_are_named(path, keys, value, message):
    path.write_text(json.dumps(edited(keys, value)))
    with pytest.raises(InputError, match=message):
        qdqaem.load(path)


def edited(keys, value):
    section = document = json.loads(VERSION_1.read_text())
    for key in keys[:-1]:
        section = section[key]
    section[keys[-1]] = copy.deepcopy(value)
    return document


def places(section, keys=()):
    for key, value in section.items() if isinstance(section, dict) else enumerate(section[:1]):
        yield (*keys, key)
        if isinstance(value, dict | list):
            yield from places(value, (*keys, key))


@pytest.mark.parametrize(
    "value", [None, True, -1, pytest.param(10**400, id="huge"), "x", [], [[1], 2], {}, {"a": []}]
)
def test_any_wrong_value_is_refused_in_one_line_or_changes_no_prediction(path, value):
    X = pd.DataFrame({"x": [1.0], "y": [2.0]})
    expected = qdqaem.load(VERSION_1).score(X)
    for keys in places(json.loads(VERSION_1.read_text())):
        path.write_text(json.dumps(edited(keys, value)))
        try:
            model = qdqaem.load(path)
        except InputError as error:
            assert "\n" not in str(error)  # noqa: PT017 - either outcome is right
            continue
        named = X.set_axis(model.feature_names_in_, axis=1) if keys != ("columns",) else X.values
        assert model.score(named) == expected, keys


@pytest.mark.parametrize("content", [b"", b'{"format": "qdqaem-mo', b'{"a":' * 100_000, b"{\xff}"])
def test_garbled_files_are_damaged(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        qdqaem.load(path)


def test_an_editors_encoding_and_a_deliberate_edit_are_accepted(path):
    document = edited(["parameters", "means", 0, 0], 0.123)
    del document["checksum"]
    path.write_text(json.dumps(document, indent=4), encoding="utf-16")
    assert qdqaem.load(path).means_[0, 0] == 0.123


def test_a_model_that_could_not_be_loaded_is_not_saved(path):
    path.write_text("old")
    with pytest.raises(NotFittedError):
        GaussianMixture().save(path)
    with pytest.raises(InputError, match="changed after fitting"):
        qdqaem.load(VERSION_1).set_params(covariance_type="diag").save(path)
    assert path.read_text() == "old"
