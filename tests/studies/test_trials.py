import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

from qdqaem.schedules import Schedule
from qdqaem.studies import trials


def test_wilson_interval_matches_newcombes_published_example():
    interval = trials.share_interval(np.arange(263) < 81)
    assert interval == pytest.approx((81 / 263, 0.2553, 0.3662), abs=5e-5)


def test_mean_interval_uses_students_t():
    margin = 2.776445 * np.sqrt(2.5 / 5)
    assert trials.mean_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 3 - margin, 3 + margin))


@given(st.lists(st.booleans(), min_size=1, max_size=50))
def test_a_share_lies_in_its_interval(outcomes):
    value, low, high = trials.share_interval(np.array(outcomes))
    assert 0 <= low <= value <= high <= 1
    assert low < high


def test_the_tolerance_of_an_optimum_grows_with_the_table():
    likelihoods = [-9.0, -10.09, -10.5, -np.inf]
    assert trials.reached(likelihoods, -10.0, 100).tolist() == [True, True, False, False]
    assert trials.reached(likelihoods, -10.0, 5000).tolist() == [True, True, True, False]


def test_the_harness_runs_plain_em(blobs):
    problem = trials.gaussian_problem(blobs)
    (start,) = trials.draw_starts(problem, "random_from_data", 3, [(1,)])
    run = trials.Method("EM", Schedule()).run(problem, start, 4)
    peer = GaussianMixture(
        3,
        max_iter=4,
        tol=0,
        reg_covar=0,
        weights_init=start["weights"],
        means_init=start["means"],
        precisions_init=np.linalg.inv(start["covariances"]),
    )
    with pytest.warns(UserWarning, match="converge"):
        peer.fit(blobs)
    assert trials.sound_likelihood(problem, run) == pytest.approx(peer.score(blobs) * len(blobs))


def test_a_collapsed_fit_never_counts(blobs):
    problem = trials.gaussian_problem(np.vstack([blobs, [[50.0, 50.0]]]))
    start = {
        "weights": np.full(2, 0.5),
        "means": np.array([[0.0, 0.0], [50.0, 50.0]]),
        "covariances": np.stack([np.eye(2)] * 2),
    }
    run = trials.Method("EM", Schedule()).run(problem, problem.family.with_given(start), 5)
    assert np.isfinite(run.log_likelihood)
    assert trials.sound_likelihood(problem, run) == -np.inf
