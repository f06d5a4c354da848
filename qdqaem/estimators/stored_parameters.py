"""Whether stored parameters are those of a mixture."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bernoulli import BernoulliFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.poisson import PoissonFamily
from qdqaem.io.model_file import DamageError

# As loose as what `weights_init` may be, since fixed weights stay as they were given.
_SUM_TOLERANCE = 2e-6


def check_parameters(
    family: Family, parameters: Parameters, n_components: int, n_columns: int
) -> None:
    """Raise `DamageError` unless they fit the family. Of a user's, only the weights are known."""
    shapes = _shapes(family, parameters, n_components, n_columns)
    if shapes and parameters.keys() != {"weights", *shapes}:
        raise DamageError(f"the parameters are not weights and {', '.join(shapes)}")
    for name, shape in {"weights": (n_components,), **shapes}.items():
        if name not in parameters or parameters[name].shape != shape:
            raise DamageError(f"the {name} do not have the shape {shape} that the rest implies")
        if not np.isfinite(parameters[name]).all():
            raise DamageError(f"the {name} are not all finite")
    _require(_are_shares(parameters["weights"]), "the weights are not shares that sum to 1")
    if type(family) is GaussianFamily:
        _check_covariances(family, parameters)
    elif type(family) is PoissonFamily:
        _require((parameters["rates"] > 0).all(), "a rate is not above 0")
    elif type(family) is BernoulliFamily:
        chances = parameters["probabilities"]
        _require(((chances > 0) & (chances < 1)).all(), "a probability is not between 0 and 1")
    elif type(family) is CategoricalFamily:
        _require(_are_shares(parameters["probabilities"]), "probabilities do not sum to 1")


def _shapes(
    family: Family, parameters: Parameters, n_components: int, n_columns: int
) -> dict[str, tuple[int, ...]]:
    table = (n_components, n_columns)
    if type(family) is GaussianFamily:
        stored = family.structure.shape(*table)
        return {"means": table, "covariances": stored, "precisions_cholesky": stored}
    if type(family) is CategoricalFamily:
        levels = np.shape(parameters.get("probabilities", ()))[-1:]
        return {"probabilities": table + levels}
    if type(family) is BernoulliFamily or type(family) is PoissonFamily:
        return {family.mean_name: table}
    return {}


def _require(condition: bool | np.bool, damage: str) -> None:
    if not condition:
        raise DamageError(damage)


def _are_shares(values: Array) -> bool:
    in_range = ((values >= 0) & (values <= 1 + _SUM_TOLERANCE)).all()
    return bool(in_range and (abs(values.sum(axis=-1) - 1) <= _SUM_TOLERANCE).all())


def _check_covariances(family: GaussianFamily, parameters: Parameters) -> None:
    covariances, factors = parameters["covariances"], parameters["precisions_cholesky"]
    with np.errstate(all="ignore"):
        if family.structure.has_correlations:
            diagonal = np.diagonal(factors, axis1=-2, axis2=-1)
            triangular = not np.tril(factors, -1).any()
            error = abs(factors.mT @ covariances @ factors - np.eye(factors.shape[-1]))
            # Rounding grows with the condition number, which a thin component makes large.
            allowed = 1e-6 + 1e-10 * (abs(factors.mT) @ abs(covariances) @ abs(factors))
        else:
            diagonal, triangular = factors, True
            error, allowed = abs(factors * covariances * factors - 1), np.array(1e-6)
    _require(
        triangular and (diagonal > 0).all() and (error < allowed).all(),
        "the covariances are not positive definite, or precisions_cholesky does not match them",
    )
