"""The tests that scikit-learn installs for its `GaussianMixture`, run against ours."""

import inspect
from functools import partial

import numpy as np
import pytest

import qdqaem

suite = pytest.importorskip("sklearn.mixture.tests.test_gaussian_mixture")
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::qdqaem.FitWarning"
)

EXPECTED_FAILURES = {
    "test_check_weights": "wording: the error about weights_init",
    "test_check_means": "wording: the error about means_init",
    "test_check_precisions": "wording: the error about precisions_init",
    "test_gaussian_mixture_fit_convergence_warning": "wording: the ConvergenceWarning",
    "test_sample": "wording: the error about n_samples=0",
    "test_gaussian_mixture_precisions_init": "private API: _set_parameters",
    "test_gaussian_mixture_all_init_does_not_estimate_gaussian_parameters": (
        "private API: counts the calls of _estimate_gaussian_parameters"
    ),
    "test_regularisation": "documented difference: a collapsed fit is floored and warns",
    "test_warm_start": "documented difference: the first fit is a search, not one run",
}


@pytest.fixture(autouse=True)
def our_class(monkeypatch):
    monkeypatch.setattr(suite, "GaussianMixture", partial(qdqaem.GaussianMixture, effort=0.05))


@pytest.fixture
def global_dtype():
    return np.float64


@pytest.fixture
def global_random_seed():
    return 42


for _name, _test in vars(suite).items():
    # The others test scikit-learn's private functions, or Array API inputs, which we do not take.
    if not _name.startswith("test_") or "array_api" in _name:
        continue
    if "GaussianMixture(" in inspect.getsource(_test):
        if _name in EXPECTED_FAILURES:
            # With some seeds the search happens to end where one run does.
            _strict = _name != "test_warm_start"
            _test = pytest.mark.xfail(reason=EXPECTED_FAILURES[_name], strict=_strict)(_test)
        globals()[_name] = _test
del _test


def test_warm_start_without_a_search(monkeypatch):
    plain = partial(qdqaem.GaussianMixture, search=None, algorithm="em")
    monkeypatch.setattr(suite, "GaussianMixture", plain)
    suite.test_warm_start(seed=0)
