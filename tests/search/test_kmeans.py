import numpy as np
from sklearn.cluster import KMeans

from qdqaem.search import kmeans


def test_lloyds_iterations_agree_with_scikit_learn(blobs):
    rng = np.random.default_rng(0)
    weight = rng.uniform(1, 3, len(blobs))
    seeds = kmeans.kmeans_plusplus(blobs, weight, 3, rng)
    peer = KMeans(3, init=seeds, tol=0).fit(blobs, sample_weight=weight)
    np.testing.assert_allclose(kmeans.lloyd(blobs, weight, seeds), peer.cluster_centers_)


def test_picks_follow_the_odds():
    picks = kmeans.pick(np.random.default_rng(0), np.array([0, 1, 0, 3, 0.0]), 20_000)
    np.testing.assert_allclose(np.bincount(picks) / 20_000, [0, 0.25, 0, 0.75], atol=0.01)
