"""Which points share a circuit, and which need more shots."""

from dataclasses import dataclass

import numpy as np

from qdqaem.arrays import Array

# A point gets at most this many times the shots asked for, on top of them.
_MAX_EXTRA = 7


@dataclass(frozen=True, eq=False)
class Groups:
    """Points that share a circuit.

    Attributes:
        of_point: (N,), each point's group.
        angles: (G, P), the mean angles of each group.
    """

    of_point: np.ndarray
    angles: Array


def group_points(angles: Array, tolerance: float) -> Groups:
    """Group the rows of (N, P) angles so that in a group no angle varies by more than `tolerance`.

    The largest groups come first, since spare patches go to the first ones.
    """
    cells = np.round(angles / tolerance) if tolerance else angles
    _, labels, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(sizes), angles.shape[1]))
    np.add.at(sums, labels, angles)
    order = np.argsort(-sizes, kind="stable")
    return Groups(np.argsort(order)[labels], (sums / sizes[:, None])[order])


def extra_runs(groups: Groups, kept: Array, min_kept: int) -> np.ndarray:
    """Return how many times over, (G,), to repeat each group so that its points keep `min_kept`.

    Args:
        groups: The points' groups.
        kept: (N,), the shots that each point has kept, weighted by the last data factor.
        min_kept: The number that each should reach.
    """
    fewest = np.full(len(groups.angles), np.inf)
    np.minimum.at(fewest, groups.of_point, kept)
    return np.clip(np.ceil(min_kept / np.maximum(fewest, 1e-3)) - 1, 0, _MAX_EXTRA).astype(np.int64)
