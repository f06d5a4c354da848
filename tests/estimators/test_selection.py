import warnings
from dataclasses import replace

import numpy as np
import pytest
import sklearn.mixture

from qdqaem import ExactBackend, FitWarning, GaussianMixture, InputError, Mixture, select_model


def quick(**settings):
    return GaussianMixture(search=None, algorithm="em", tol=1e-6, random_state=0, **settings)


def test_the_table_agrees_with_scikit_learn(blobs):
    estimator = quick()
    selection = select_model(estimator, blobs, n_components=range(1, 5))
    assert (selection.best.n_components, len(selection.rows)) == (3, 16)
    assert selection.best.bic(blobs) == min(row["bic"] for row in selection.rows)
    assert not hasattr(estimator, "n_features_in_")
    for row in (row for row in selection.rows if row["n_components"] in (1, 3)):
        peer = sklearn.mixture.GaussianMixture(
            row["n_components"], covariance_type=row["covariance_type"], random_state=0
        ).fit(blobs)
        assert row["bic"] == pytest.approx(peer.bic(blobs), abs=1e-2)
        assert row["log_likelihood"] == pytest.approx(peer.score(blobs) * len(blobs), abs=1e-2)


def test_icl_merges_overlapping_components_that_bic_keeps():
    X = np.random.default_rng(0).normal(np.repeat([0, 2.4], 600))[:, None]
    chosen = {
        criterion: select_model(
            quick(), X, n_components=[1, 2], covariance_types="tied", criterion=criterion
        ).best.n_components
        for criterion in ("bic", "icl")
    }
    assert chosen == {"bic": 2, "icl": 1}


def test_weights_count_as_copies(blobs):
    weight = np.arange(len(blobs)) % 3
    weighted = select_model(quick(), blobs, n_components=3, sample_weight=weight)
    copied = select_model(quick(), blobs.repeat(weight, axis=0), n_components=3)
    assert weighted.rows == [pytest.approx(row) for row in copied.rows]


def test_types_that_coincide_give_the_first(blobs):
    assert select_model(quick(), blobs[:, :1], n_components=1).best.covariance_type == "full"


def test_an_unsound_fit_neither_wins_nor_warns():
    X = np.append(np.random.default_rng(0).normal(size=100), [9.0] * 3)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        selection = select_model(quick(), X, n_components=[1, 2], covariance_types=["full"])
    sound, unsound = selection.rows
    assert (sound["sound"], unsound["sound"]) == (True, False)
    assert unsound["bic"] < sound["bic"]
    assert selection.best.n_components == 1


def test_the_winners_warning_is_shown_once(blobs):
    with pytest.warns(FitWarning, match="constant") as caught:
        select_model(quick(), np.column_stack([blobs, np.ones(300)]), n_components=[2, 3])
    assert len(caught) == 1


def test_more_components_than_distinct_rows_are_skipped():
    X = [[0, 0], [1, 1], [0, 1]] * 20
    with pytest.warns(FitWarning, match="only 3 distinct rows"):
        selection = select_model(Mixture(search=None, random_state=0), X)
    assert [row["n_components"] for row in selection.rows] == [1, 2, 3]
    assert selection.rows[0]["covariance_type"] is None
    with pytest.raises(InputError, match="only 3 distinct rows"):
        select_model(Mixture(), X, n_components=[4, 5])


class InterruptedAt(ExactBackend):
    def __init__(self, n_states):
        self.n_states, self.calls = n_states, 0

    def weights(self, energies, **step):
        self.calls += 1
        if energies.shape[1] == self.n_states:
            raise KeyboardInterrupt
        return super().weights(energies, **step)


def test_ctrl_c_gives_the_best_so_far(blobs):
    backend = InterruptedAt(4)
    with pytest.warns(FitWarning, match="interrupted after 3 of 9"):
        selection = select_model(quick(backend=backend), blobs, covariance_types=["full"])
    assert selection.best.n_components == 3
    assert backend.calls > 0, "the backend is shared, not copied"
    with pytest.raises(KeyboardInterrupt):
        select_model(quick(backend=InterruptedAt(1)), blobs)


def test_an_interrupted_search_ends_the_selection(blobs, monkeypatch):
    begin = GaussianMixture._begin

    def interrupted_at_two(model, task, rng):
        result = begin(model, task, rng)
        return replace(result, stop_reason="interrupted") if task.n_components == 2 else result

    monkeypatch.setattr(GaussianMixture, "_begin", interrupted_at_two)
    with pytest.warns(FitWarning, match="interrupted"):
        selection = select_model(quick(), blobs, covariance_types=["full"])
    assert [row["n_components"] for row in selection.rows] == [1, 2]


@pytest.mark.parametrize(
    ("estimator", "settings", "message"),
    [
        (GaussianMixture(), {"criterion": "aic"}, "choose one of bic, icl"),
        (GaussianMixture(), {"n_components": []}, "n_components is empty"),
        (GaussianMixture(), {"n_components": [0, 1]}, "at least 1"),
        (GaussianMixture(), {"n_components": range(1, 10**12)}, "too many"),
        (GaussianMixture(), {"covariance_types": ["round"]}, "choose one of full"),
        (Mixture(), {"covariance_types": ["full"]}, "only a Gaussian mixture"),
        (GaussianMixture, {}, "give a qdqaem.GaussianMixture"),
    ],
)
def test_bad_settings_are_refused(blobs, estimator, settings, message):
    with pytest.raises(InputError, match=message):
        select_model(estimator, blobs, **settings)


@pytest.mark.parametrize("total", [1, 10])
def test_weights_that_are_shares_get_a_warning(blobs, total):
    with pytest.warns(FitWarning, match=f"count as rows.* sum to {total},"):
        select_model(quick(), blobs, n_components=2, sample_weight=np.full(300, total / 300))


def test_without_screening_every_model_gets_the_search_of_its_own_fit(blobs):
    model = GaussianMixture(effort=0.1, random_state=0)
    choices = {"n_components": [1, 3, 6], "covariance_types": "full"}
    assert select_model(model, blobs, **choices).rows[2]["screened_out"]
    rows = select_model(model, blobs, **choices, screening=False).rows
    assert not any(row["screened_out"] for row in rows)
    assert rows[2]["log_likelihood"] == model.set_params(n_components=6).fit(blobs).log_likelihood_
