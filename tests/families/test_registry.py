"""A covariance structure is one class and one entry in the registry."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qdqaem
from qdqaem.families.gaussian.family import STRUCTURES

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "how-to"


@pytest.fixture
def tied_diagonal(monkeypatch):
    """The manual's example, registered."""
    blocks = re.findall(r"```python\n(.*?)```", (MANUAL / "extending.md").read_text("utf-8"), re.S)
    namespace = {"np": np}
    exec(next(block for block in blocks if "class TiedDiagonal" in block), namespace)
    monkeypatch.setitem(STRUCTURES, "tied_diag", namespace["TiedDiagonal"]())


@pytest.mark.parametrize("estimator", [qdqaem.GaussianMixture, qdqaem.BayesianGaussianMixture])
def test_the_manuals_structure_is_searched_and_saved(tied_diagonal, estimator, blobs, tmp_path):
    X = blobs * [1, 5]
    model = estimator(3, covariance_type="tied_diag", effort=0.1, random_state=0).fit(X)
    pooled = X.reshape(3, 100, 2).var(axis=1).mean(axis=0)
    assert_allclose(model.covariances_, pooled, rtol=0.03)
    model.save(tmp_path / "model.json")
    assert_array_equal(qdqaem.load(tmp_path / "model.json").predict(X), model.predict(X))


def test_a_family_stays_small():
    members = {*dir(qdqaem.Family), *qdqaem.Family.__annotations__}
    assert len([name for name in members if not name.startswith("_")]) <= 25
