"""The Bernoulli family, for columns of 0 and 1."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.averages import AveragesFamily
from qdqaem.families.base import Parameters
from qdqaem.families.cells import FLOOR, check_whole_numbers


class BernoulliFamily(AveragesFamily):
    """Parameters: "weights" (K,) and "probabilities" (K, D), each column's chance of a 1."""

    name = "bernoulli"
    mean_name = "probabilities"
    largest_mean = 1 - FLOOR

    def check(self, rows: Array) -> None:
        remedy = "the Bernoulli family takes only 0 and 1, so recode it or choose another family"
        check_whole_numbers(rows, 1, remedy)

    def natural(self, means: Array) -> tuple[Array, Array]:
        offsets = -np.log1p(-means)
        return np.log(means) + offsets, offsets

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        chances = parameters["probabilities"][labels]
        return (rng.random(chances.shape) < chances).astype(np.float64)
