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


def interpolated_weights(energies: Array, beta: float, run: Callable[[Array], Weights]) -> Weights:
    """Interpolate between the weights that `run` gives for a few rows of energies."""
    from scipy.interpolate import RBFInterpolator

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
    surface = RBFInterpolator(
        nearness[nodes], targets, kernel="multiquadric", epsilon=1.5, smoothing=1e-10
    )(nearness)
    weights = np.maximum(classical.responsibilities + surface[:, :-1] * nearness**2, 0.0)
    return Weights(
        weights / weights.sum(axis=1, keepdims=True),
        classical.log_partition + surface[:, -1],
        diagnostics=found.diagnostics,
    )


def _farthest_point_sample(points: Array) -> list[int]:
    """Keep choosing the row that is farthest from those chosen so far."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < _NODES:
        offsets = points - points[chosen[-1]]
        distances = np.minimum(distances, np.einsum("nk,nk->n", offsets, offsets))
        if distances.max() < 1e-12:
            break
        chosen.append(int(distances.argmax()))
    return chosen
