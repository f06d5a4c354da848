"""A plane in which a Gaussian mixture of many columns can be seen."""

import numpy as np

from qdqaem.arrays import Array


def separating_plane(points: Array, weights: Array, means: Array, covariances: Array) -> Array:
    """The two directions along which the means lie farthest apart, beside the components' spread.

    These are Fisher's discriminants. Where the means span fewer than two directions, the others
    are the leading principal components of what those leave unexplained.

    Args:
        points: (N, D), without missing cells.
        weights: (K,).
        means: (K, D).
        covariances: (K, D, D), or their diagonals (K, D).

    Returns:
        (D, 2), the directions in the data's units.
    """
    within = np.tensordot(weights, covariances, 1)
    scale = np.sqrt(within if within.ndim == 1 else np.diag(within))
    offsets = np.sqrt(weights)[:, None] * (means - weights @ means) / scale
    if within.ndim == 1:
        directions = _spanned(offsets)
    else:
        variances, axes = np.linalg.eigh(within / scale / scale[:, None])
        # Collinear columns leave directions without spread, which hold only rounding errors.
        whitener = axes / np.sqrt(np.maximum(variances, 1e-6))
        directions = whitener @ _spanned(offsets @ whitener)
    if lacking := 2 - directions.shape[1]:
        from sklearn.utils.extmath import randomized_svd

        centred = (points - points.mean(axis=0)) / scale
        slopes = np.linalg.lstsq(centred @ directions, centred)[0]
        # A few rows of zeros change no direction, and give even a single point two of them.
        rest = np.vstack([centred - centred @ directions @ slopes, np.zeros((2, len(scale)))])
        leading = randomized_svd(rest, lacking, random_state=0)[2].T
        directions = np.hstack([directions, leading - directions @ (slopes @ leading)])
    largest = directions[np.abs(directions).argmax(axis=0), [0, 1]]
    return directions * np.sign(largest) / scale[:, None]


def _spanned(offsets: Array) -> Array:
    """(D, 0 to 2), the leading directions that the rows really span."""
    _, lengths, directions = np.linalg.svd(offsets, full_matrices=False)
    return directions[lengths > 1e-6 * max(lengths[0], 1)][:2].T
