import numpy as np
import pytest

import qdqaem
from qdqaem.estimators.base import task_and_start
from qdqaem.search.outliers import Outliers


@pytest.mark.parametrize("weighted", [False, True])
def test_the_tail_and_the_sample_stand_for_the_table(weighted):
    rng = np.random.default_rng(0)
    X = rng.standard_t(3, size=(60_000, 1))
    weight = rng.uniform(1, 3, len(X)) if weighted else np.ones(len(X))
    task, rough = task_and_start(qdqaem.GaussianMixture(1, random_state=0), X, weight)
    values, weights = Outliers(task.problem, rough).added_to(task.sample).whole
    assert weights.sum() == pytest.approx(weight.sum())
    assert (values.min(), values.max()) == (X.min(), X.max())
    # Heavy tails make this moment hopeless for a plain sample.
    assert weights @ values[:, 0] ** 4 == pytest.approx(weight @ X[:, 0] ** 4, rel=0.01)
