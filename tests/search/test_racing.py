import numpy as np
import pandas as pd
import pytest
import sklearn.mixture

from qdqaem import ExactBackend, FitWarning, GaussianMixture, Mixture, select_model
from qdqaem.search import candidates


def choose(X, sizes=range(1, 6), criterion="bic", **settings):
    estimator = GaussianMixture(**{"effort": 0.3, "random_state": 0, **settings})
    return select_model(estimator, X, n_components=sizes, criterion=criterion)


def test_the_race_chooses_what_restarts_of_scikit_learn_choose(blobs):
    selection = choose(blobs)
    peers = [
        sklearn.mixture.GaussianMixture(size, covariance_type=kind, tol=1e-6, random_state=0)
        for size in (2, 3, 4)
        for kind in ("full", "tied", "diag", "spherical")
    ]
    peer = min(peers, key=lambda model: model.fit(blobs).bic(blobs))
    best = selection.best
    assert (best.n_components, best.covariance_type) == (peer.n_components, peer.covariance_type)
    assert best.bic(blobs) == pytest.approx(peer.bic(blobs), abs=1e-2)
    frame = selection.to_frame()
    assert len(frame) == 20
    assert not frame[frame.chosen].screened_out.any()
    assert frame[frame.n_components < 3].screened_out.all()
    bic = -2 * frame.log_likelihood + frame.n_parameters * np.log(len(blobs))
    np.testing.assert_allclose(frame.bic, bic)


def test_the_race_follows_the_criterion():
    X = np.random.default_rng(0).normal(np.repeat([0, 2.4], 600))[:, None]
    for criterion, expected in (("bic", 2), ("icl", 1)):
        selection = choose(X, [1, 2], criterion)
        assert selection.best.n_components == expected
        assert not selection.to_frame().query("chosen").screened_out.any()


def test_of_types_that_coincide_only_the_first_is_searched():
    X = np.random.default_rng(0).normal(np.repeat([0, 20], 100), np.repeat([1, 4], 100))[:, None]
    searched = choose(X, [2]).to_frame().query("not screened_out")
    assert list(searched.covariance_type) == ["full"]


def test_threads_change_nothing(blobs, monkeypatch):
    monkeypatch.setattr(candidates, "_WORK_WORTH_THREADS", 0)
    assert choose(blobs, [3, 4], n_jobs=1).rows == choose(blobs, [3, 4], n_jobs=3).rows


def test_the_winner_keeps_column_names_and_warnings(blobs):
    frame = pd.DataFrame(blobs, columns=["a", "b"]).assign(c=1.0)
    with pytest.warns(FitWarning, match=r"constant columns \(c\)") as caught:
        selection = choose(frame, [2, 3])
    assert len(caught) == 1
    assert list(selection.best.feature_names_in_) == ["a", "b", "c"]


def test_a_sampled_table_is_judged_on_all_rows():
    X = np.random.default_rng(0).normal(np.repeat([0, 9], 6000))[:, None]
    for row in choose(X, [1, 2], effort=0.05).rows:
        peer = sklearn.mixture.GaussianMixture(
            row["n_components"], covariance_type=row["covariance_type"], random_state=0
        )
        assert row["log_likelihood"] == pytest.approx(peer.fit(X).score(X) * len(X), abs=0.05)


@pytest.mark.parametrize(
    "estimator", [GaussianMixture(noise=True), Mixture(family="student"), Mixture(family="poisson")]
)
def test_other_families_race(estimator):
    X = np.random.default_rng(0).poisson(np.repeat([[100, 300], [300, 100]], 80, axis=0))
    selection = select_model(
        estimator.set_params(effort=0.2, random_state=0), X, n_components=[1, 2, 3]
    )
    assert selection.best.n_components == 2
    assert selection.rows[0]["screened_out"]


def test_ctrl_c_gives_the_best_of_those_begun(blobs):
    class Interrupted(ExactBackend):
        def weights(self, energies, **step):
            if energies.shape[1] == 4:
                raise KeyboardInterrupt
            return super().weights(energies, **step)

    with pytest.warns(FitWarning, match="interrupted after 12 of 20"):
        selection = choose(blobs, backend=Interrupted())
    assert selection.best.n_components == 3
