"""The weights of many points from noiseless circuits for a few of them.

What the quantum term adds to a point's weights is a smooth function of its energy gaps.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.question import evenly_spaced
from qdqaem.estep.weights import Weights

_NODES, _CANDIDATES = 96, 2048
# The correction to a weight is level up to about this gap, and then falls with its square.
_KNEE = 3.0
_LARGEST_GAP = 1e6
_SHAPE, _SMOOTHING = 1.5, 1e-10
_POINTS_AT_ONCE = 512


def choose_nodes(energies: Array, beta: float) -> np.ndarray:
    """The rows to run circuits for, whose gaps are as different as can be."""
    candidates = evenly_spaced(np.arange(len(energies)), _CANDIDATES)
    return candidates[_farthest_point_sample(_nearness(_gaps(energies[candidates], beta)))]


def node_energies(energies: Array, beta: float) -> Array:
    """What the circuits of these rows are bound with. The partition function is 1 at Γ = 0."""
    return np.minimum(_gaps(energies, beta), _LARGEST_GAP) / beta


def interpolate(energies: Array, beta: float, nodes: np.ndarray, found: Weights) -> Weights:
    """The weights of all rows, from those that were `found` for the `node_energies` of some."""
    classical, gaps = exact_weights(energies, beta=beta, gamma=0.0), _gaps(energies, beta)
    nearness, node_gaps = _nearness(gaps), np.minimum(gaps[nodes], _LARGEST_GAP)
    scaled = (found.responsibilities - np.exp(-node_gaps)) / _nearness(node_gaps) ** 2
    targets = np.column_stack([scaled, found.log_partition])
    surface = _multiquadric_surface(nearness[nodes], targets, nearness)
    weights = np.maximum(classical.responsibilities + surface[:, :-1] * nearness**2, 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    return Weights(weights, classical.log_partition + surface[:, -1])


def _gaps(energies: Array, beta: float) -> Array:
    log_partition = exact_weights(energies, beta=beta, gamma=0.0).log_partition
    with np.errstate(over="ignore"):
        return np.maximum(beta * energies + log_partition[:, None], 0.0)


def _nearness(gaps: Array) -> Array:
    return 1 / (1 + gaps / _KNEE)


def _multiquadric_surface(nodes: Array, targets: Array, points: Array) -> Array:
    """What SciPy's `RBFInterpolator` gives, but several times as fast through matrix products."""
    left, right = _distance_factors(_SHAPE * points)[0], _distance_factors(_SHAPE * nodes)[1]
    right[-1] += 1.0
    count = len(nodes)
    # The last row and column add a constant term.
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = _SMOOTHING * np.eye(count) - np.sqrt(
        1 + _SHAPE**2 * ((nodes[:, None] - nodes) ** 2).sum(axis=2)
    )
    system[count, count] = 0.0
    coefficients = np.linalg.solve(system, np.pad(targets, ((0, 1), (0, 0))))
    blocks = np.split(left, range(_POINTS_AT_ONCE, len(left), _POINTS_AT_ONCE))
    sums = np.vstack([np.sqrt(block @ right) @ coefficients[:count] for block in blocks])
    return coefficients[count] - sums


def _distance_factors(points: Array) -> tuple[Array, Array]:
    """(N, K + 2) and (K + 2, N), whose product holds the squared distances between the rows."""
    norms, ones = np.einsum("nk,nk->n", points, points), np.ones(len(points))
    return np.column_stack([points, norms, ones]), np.vstack([-2 * points.T, ones, norms])


def _farthest_point_sample(points: Array) -> list[int]:
    """Keep choosing the row that is farthest from those chosen so far."""
    left, right = _distance_factors(points)
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < _NODES:
        np.minimum(distances, left[chosen[-1]] @ right, out=distances)
        if distances[farthest := int(distances.argmax())] < 1e-12:
            break
        chosen.append(farthest)
    return chosen
