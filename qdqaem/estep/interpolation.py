"""The weights of many points from noiseless circuits for a few of them.

What the quantum term adds to a point's weights is a smooth function of its energy gaps.
"""

from collections.abc import Callable

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estep.accuracy import evenly_spaced
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.weights import Weights

_NODES, _CANDIDATES = 96, 2048
# The correction to a weight is level up to about this gap, and then falls with its square.
_KNEE = 3.0
_LARGEST_GAP = 1e6
_SHAPE, _SMOOTHING = 1.5, 1e-10
_POINTS_AT_ONCE = 512


def interpolated_weights(energies: Array, beta: float, run: Callable[[Array], Weights]) -> Weights:
    """Interpolate between the weights that `run` gives for a few rows of energies."""
    classical = exact_weights(energies, beta=beta, gamma=0.0)
    with np.errstate(over="ignore"):
        gaps = np.maximum(beta * energies + classical.log_partition[:, None], 0.0)
    nearness = 1 / (1 + gaps / _KNEE)
    candidates = evenly_spaced(np.arange(len(gaps)), _CANDIDATES)
    nodes = candidates[_farthest_point_sample(nearness[candidates])]

    # These energies have a partition function of 1 at Γ = 0.
    node_gaps = np.minimum(gaps[nodes], _LARGEST_GAP)
    found = run(node_gaps / beta)
    scaled = (found.responsibilities - np.exp(-node_gaps)) * (1 + node_gaps / _KNEE) ** 2
    targets = np.column_stack([scaled, found.log_partition])
    surface = _multiquadric_surface(nearness[nodes], targets, nearness)
    weights = np.maximum(classical.responsibilities + surface[:, :-1] * nearness**2, 0.0)
    return Weights(
        weights / weights.sum(axis=1, keepdims=True),
        classical.log_partition + surface[:, -1],
        diagnostics=found.diagnostics,
    )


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
