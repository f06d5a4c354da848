"""The data and starts of the first experiment, which the paper does not publish.

The data and the start from random rows were fixed before any result was seen. The box start was
found later, among 14 combinations of layout and start. So the experiment runs on draws that took no
part in that choice, and changing them to suit a result would void the test.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from qdqaem.arrays import Array
from qdqaem.data.rows import MemoryRows
from qdqaem.estimators.base import problem_of
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.families.base import Parameters
from qdqaem.schedules import Schedule
from qdqaem.search.starts import draw_start

N_COMPONENTS = 7
POINTS_IN_COMPONENT = 100
#: The most iterations of a run, annealed ones included. The same for every algorithm.
ITERATIONS = 300
#: Draws with lower numbers served to choose the box start and the hot first step.
FIRST_FRESH_DRAW = 7000
#: The kinds of start, as `init_params` names them.
BOX, RANDOM_ROWS, KMEANS_PLUS_PLUS = STARTS = ("box", "random_from_data", "k-means++")

BOX_START_NOTE = (
    "The paper does not say how its starts were drawn. The box start was found after trying 14 "
    "combinations of layout and start, on other draws of the data than these."
)

_HALF_WIDTH = 10.0
_LEAST_DISTANCE = 4.0
_DEVIATIONS = (0.5, 1.5)


def seven_gaussians(seed: int, draw: int) -> tuple[Array, Parameters]:
    """(700, 2) points, and the "weights", "means" and "covariances" that they were drawn from.

    Centres are uniform in [-10, 10]² and at least 4 apart. Each Gaussian is turned by a uniform
    angle, and its two standard deviations are uniform in [0.5, 1.5].
    """
    rng = np.random.default_rng([seed, draw, 0])
    shape = (N_COMPONENTS, 2)
    while pdist(means := rng.uniform(-_HALF_WIDTH, _HALF_WIDTH, shape)).min() < _LEAST_DISTANCE:
        pass
    angles = rng.uniform(0, np.pi, N_COMPONENTS)
    cos, sin = np.cos(angles), np.sin(angles)
    rotations = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
    roots = rotations * rng.uniform(*_DEVIATIONS, shape)[:, None, :]
    noise = rng.standard_normal((N_COMPONENTS, POINTS_IN_COMPONENT, 2))
    points = (means[:, None] + noise @ roots.mT).reshape(-1, 2)
    weights = np.full(N_COMPONENTS, 1 / N_COMPONENTS)
    return points, {"weights": weights, "means": means, "covariances": roots @ roots.mT}


def random_starts(
    points: Array, kind: str, seed: int, draw: int, numbers: Iterable[int]
) -> list[dict[str, Array]]:
    """The draw's starts of one kind with these numbers, as settings of `GaussianMixture`.

    The components stay in the order in which they were drawn, which the ring follows.
    """
    family, block = problem_of(GaussianMixture(), points).family, MemoryRows(points).whole
    rngs = (np.random.default_rng((seed, draw, 1 + STARTS.index(kind), n)) for n in numbers)
    return [as_settings(draw_start(kind, family, block, N_COMPONENTS, rng)) for rng in rngs]


def as_settings(start: Parameters) -> dict[str, Array]:
    return {f"{name}_init": start[name] for name in ("weights", "means", "covariances")}


def textbook(n_components: int, schedule: Schedule, **settings: Any) -> GaussianMixture:
    """The paper's iteration, which has no nudge off saddles and no acceleration."""
    return GaussianMixture(
        n_components, schedule=schedule, escape_saddles=False, accelerate=False, **settings
    )
