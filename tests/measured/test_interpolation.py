import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from qdqaem.measured.interpolation import _farthest_point_sample, _multiquadric_surface


@pytest.mark.parametrize("n_states", [1, 2, 4, 9])
def test_the_surface_is_scipys(n_states):
    points = np.random.default_rng(0).random((1300, n_states))
    nodes = points[_farthest_point_sample(points)]
    targets = np.sin(3 * nodes)
    peer = RBFInterpolator(nodes, targets, kernel="multiquadric", epsilon=1.5, smoothing=1e-10)
    found = _multiquadric_surface(nodes, targets, points)
    np.testing.assert_allclose(found, peer(points), atol=1e-7)


def test_each_node_is_the_farthest_from_those_before_it_and_none_repeats():
    points = np.tile(np.random.default_rng(0).random((20, 3)), (5, 1))
    nodes = points[_farthest_point_sample(points)]
    assert len(nodes) == 20
    for count in range(1, 20):
        farthest = cdist(points, nodes[:count]).min(axis=1).argmax()
        np.testing.assert_array_equal(nodes[count], points[farthest])
