"""A fitted model's components in the form that tables and plots show."""

from qdqaem.arrays import Array
from qdqaem.estimators.gaussian import GaussianMixture


def component_covariances(model: GaussianMixture) -> Array:
    """A covariance for each component: (K, D, D), or the diagonals (K, D) if that is all."""
    parameters = model._parameters()
    return model._family().structure.expand(parameters["covariances"], parameters["means"])
