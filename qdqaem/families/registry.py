"""The built-in families and covariance structures by name.

Each is imported on first use, so that `--help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdqaem.families.base import Family

_FAMILIES = {
    "gaussian": "gaussian.family.GaussianFamily",
    "bernoulli": "bernoulli.BernoulliFamily",
    "categorical": "categorical.CategoricalFamily",
    "poisson": "poisson.PoissonFamily",
    "student": "gaussian.student.StudentFamily",
}
_STRUCTURES = {
    "full": "gaussian.matrix.Full",
    "tied": "gaussian.matrix.Tied",
    "diag": "gaussian.diagonal.Diagonal",
    "spherical": "gaussian.diagonal.Spherical",
}
FAMILY_NAMES, COVARIANCE_TYPES = tuple(_FAMILIES), tuple(_STRUCTURES)


def family_class(name: str) -> "type[Family]":
    """The class of one of `FAMILY_NAMES`."""
    return _imported(_FAMILIES[name])


def structure_class(name: str) -> Any:
    """The class of one of `COVARIANCE_TYPES`."""
    return _imported(_STRUCTURES[name])


def _imported(home: str) -> Any:
    module, _, attribute = home.rpartition(".")
    return getattr(import_module(f"qdqaem.families.{module}"), attribute)
