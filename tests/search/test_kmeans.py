import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from qdqaem.search import kmeans


def test_lloyds_iterations_agree_with_scikit_learn(blobs):
    rng = np.random.default_rng(0)
    weight = rng.uniform(1, 3, len(blobs))
    seeds, _ = kmeans.kmeans_plusplus(blobs, weight, 3, rng)
    peer = KMeans(3, init=seeds, tol=0).fit(blobs, sample_weight=weight)
    np.testing.assert_allclose(kmeans.lloyd(blobs, weight, seeds), peer.cluster_centers_)


@given(st.integers(0, 999), st.sampled_from([9, 30, 300]), st.integers(1, 4), st.integers(0, 6))
def test_a_seed_gives_scikit_learns_centres_also_with_ties(seed, n_rows, n_columns, digits):
    rng = np.random.default_rng(seed)
    rows = np.unique(rng.normal(0, 2, (n_rows, n_columns)).round(digits), axis=0)
    weight, count = rng.integers(1, 3, len(rows)) * 1.0, min(1 + seed % 7, len(rows))
    peer = KMeans(count, n_init=1, random_state=seed).fit(rows, sample_weight=weight)
    centres = kmeans.seeded_kmeans(rows, weight, count, seed)
    np.testing.assert_allclose(centres, peer.cluster_centers_, atol=1e-9)


def test_picks_follow_the_odds():
    picks = kmeans.pick(np.random.default_rng(0), np.array([0, 1, 0, 3, 0.0]), 20_000)
    np.testing.assert_allclose(np.bincount(picks) / 20_000, [0, 0.25, 0, 0.75], atol=0.01)
