"""The built-in families by name. Each is imported on first use, so that `--help` stays quick."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qdqaem.families.base import Family

_HOMES = {
    "gaussian": "gaussian.family.GaussianFamily",
    "bernoulli": "bernoulli.BernoulliFamily",
    "categorical": "categorical.CategoricalFamily",
    "poisson": "poisson.PoissonFamily",
    "student": "gaussian.student.StudentFamily",
}
FAMILY_NAMES = tuple(_HOMES)


def family_class(name: str) -> "type[Family]":
    """The class of one of `FAMILY_NAMES`."""
    module, _, attribute = _HOMES[name].rpartition(".")
    return getattr(import_module(f"qdqaem.families.{module}"), attribute)
