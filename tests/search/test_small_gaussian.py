import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qdqaem import GaussianMixture
from qdqaem.estimators.base import task_and_start
from qdqaem.search.small_gaussian import specialised


@settings(max_examples=40)
@given(
    seed=st.integers(0, 99),
    n_columns=st.integers(1, 7),
    n_components=st.integers(1, 5),
    kind=st.sampled_from(["full", "tied", "diag", "spherical"]),
    gamma=st.sampled_from([0.0, 1.2]),
    ridge=st.sampled_from([0.0, 0.1]),
    empty=st.booleans(),
)
def test_an_iteration_is_the_general_one(seed, n_columns, n_components, kind, gamma, ridge, empty):
    rng = np.random.default_rng(seed)
    model = GaussianMixture(
        n_components,
        covariance_type=kind,
        reg_covar=ridge,
        search=None,
        init_params="random",
        random_state=seed,
    )
    task, start = task_and_start(model, rng.normal(5, 2, (91, n_columns)), rng.integers(3, size=91))
    if empty and n_components > 1:
        start["weights"][0] = 0.0
    quick = specialised(task.problem, n_components)
    assert quick is not task.problem
    (total, _, updated), expected = (
        each.iterate(start, 0.8, gamma) for each in (quick, task.problem)
    )
    np.testing.assert_allclose(total, expected[0], rtol=1e-12)
    for name, values in expected[2].items():
        np.testing.assert_allclose(updated[name], values, rtol=1e-9, atol=1e-12)
