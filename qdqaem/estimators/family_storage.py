"""How each family's parameters stand as attributes and in files, and what makes them valid."""

import copy
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from qdqaem.compat.families import DeclaredArrays
from qdqaem.families.averages import AveragesFamily
from qdqaem.families.base import Family, Parameters, without_working_values
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.cells import FLOOR
from qdqaem.families.checks import are_shares, require
from qdqaem.families.gaussian.bayesian import PRIOR_NAMES, BayesianGaussianFamily
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.noise import NoiseFamily, inner_mixture
from qdqaem.families.gaussian.student import StudentFamily
from qdqaem.families.mixing import DirichletMixing

Shapes = dict[str, tuple[int, ...]]

# Arrays that were computed from each other in float32 still agree this well.
_SINGLE_PRECISION = 1e-3


class Storage:
    """A family's arrays. This class sees to those of the mixing, and a subclass to the rest.

    Attributes:
        component_names: The components' parameters. The first is (K, D, ...).
        prior_names: Further ones, which a model that is built from arrays may lack.
        spellings: Attributes that say the same thing, so that any one of them is enough.
    """

    component_names: tuple[str, ...] = ()
    prior_names: tuple[str, ...] = ()
    spellings: tuple[str, ...] = ()

    def __init__(self, family: Family) -> None:
        self.family: Any = family
        self._dirichlet = family.mixing if isinstance(family.mixing, DirichletMixing) else None

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The arrays that a model needs, or none if the family does not say."""
        posterior = ("weight_concentration",) if self._dirichlet else ()
        return ("weights", *self.component_names, *posterior)

    @property
    def optional_names(self) -> tuple[str, ...]:
        return (("weight_concentration_prior",) if self._dirichlet else ()) + self.prior_names

    @property
    def format_version(self) -> int:
        """The first version of the model file that can hold the family."""
        return 1

    @property
    def form(self) -> str:
        """The family with the settings that give its arrays their meaning. Pickles hold this."""
        return f"the {self.family.name} family"

    def n_columns(self, parameters: Parameters) -> int | None:
        """D, if the parameters show it."""
        shape = parameters[names[1]].shape if (names := self.parameter_names) else ()
        return shape[1] if len(shape) > 1 else None

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        """The shape that each parameter other than the weights must have."""
        if self._dirichlet is None:
            return {}
        posterior = (2, n_states) if self._dirichlet.is_process else (n_states,)
        return {"weight_concentration": posterior, "weight_concentration_prior": ()}

    def completed(self, parameters: Parameters) -> Parameters:
        """Check a user's finite, well-shaped arrays, and add those that follow from them."""
        if self._dirichlet is not None:
            _check_posterior(self._dirichlet, parameters)
        return parameters

    def attributes(self, parameters: Parameters) -> dict[str, Any]:
        """Copies for the estimator's attributes, named without their underscore."""
        attributes: dict[str, Any] = copy.deepcopy(without_working_values(parameters))
        if self._dirichlet is not None and self._dirichlet.is_process:
            attributes["weight_concentration"] = tuple(attributes["weight_concentration"])
        return attributes | {
            name: float(attributes[name])
            for name in (*self.parameter_names, *self.optional_names)
            if name in attributes and np.ndim(attributes[name]) == 0
        }


class _UsersStorage(DeclaredArrays, Storage):
    """A family of the user's need not say anything about its arrays."""


class _AveragesStorage(Storage):
    def __init__(self, family: AveragesFamily) -> None:
        super().__init__(family)
        self.component_names = (family.mean_name,)

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        own = {self.family.mean_name: (n_states, n_columns)}
        return super().shapes(parameters, n_states, n_columns) | own

    def completed(self, parameters: Parameters) -> Parameters:
        name, limit = self.family.mean_name, np.ceil(self.family.largest_mean)
        require(
            ((parameters[name] > 0) & (parameters[name] < limit)).all(),
            f"{name}_ has a value that is not strictly between 0 and {limit:g}; "
            f"keep each at least {FLOOR:g} inside that range",
        )
        return super().completed(parameters)


class _CategoricalStorage(Storage):
    component_names = ("probabilities",)

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        own = {"probabilities": (n_states, n_columns, (1, *parameters["probabilities"].shape)[-1])}
        return super().shapes(parameters, n_states, n_columns) | own

    def completed(self, parameters: Parameters) -> Parameters:
        require(
            are_shares(parameters["probabilities"]),
            "probabilities_ do not sum to 1 over each column's levels; divide them by their sums",
        )
        return super().completed(parameters)


class _GaussianStorage(Storage):
    component_names: tuple[str, ...] = ("means", "covariances", "precisions_cholesky")
    spellings: tuple[str, ...] = ("covariances", "precisions_cholesky", "precisions")

    @property
    def form(self) -> str:
        return f"{super().form} with {self.family.covariance_type} covariances"

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        own = dict.fromkeys(self.spellings, self.family.structure.shape(n_states, n_columns))
        own["means"] = (n_states, n_columns)
        return super().shapes(parameters, n_states, n_columns) | own

    def completed(self, parameters: Parameters) -> Parameters:
        structure, name = self.family.structure, self.family.spread_name
        parameters = dict(super().completed(parameters))
        covariances, factors = parameters.get(name), parameters.get("precisions_cholesky")
        precisions = parameters.pop("precisions", None)
        if factors is None:
            if covariances is None:
                structure.check_positive(precisions, "precisions_")
                covariances = structure.inverse(precisions)
            structure.check_positive(covariances, f"{name}_")
            factors = structure.factors_of(covariances)
        factors = structure.standard_factors(factors)
        require(
            structure.diagonals(factors).all(),
            "precisions_cholesky_ is singular; assign factors of positive definite precisions",
        )
        with np.errstate(all="ignore"):
            if covariances is None:
                covariances = structure.covariances_of(factors)
            require(
                structure.disagreement(covariances, factors) < _SINGLE_PRECISION,
                f"{name}_ is not positive definite, or is not the inverse of L Lᵀ for the factors "
                "L in precisions_cholesky_; assign arrays that agree, or set one of them to None",
            )
        return parameters | {name: covariances, "precisions_cholesky": factors}

    def attributes(self, parameters: Parameters) -> dict[str, Any]:
        precisions = self.family.structure.precisions(parameters["precisions_cholesky"])
        return super().attributes(parameters) | {"precisions": precisions}


class _StudentStorage(_GaussianStorage):
    component_names = ("means", "scales", "precisions_cholesky", "degrees_of_freedom")
    spellings = ("scales", "precisions_cholesky", "precisions")
    format_version = 2
    form = "the student family"

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        return super().shapes(parameters, n_states, n_columns) | {"degrees_of_freedom": (n_states,)}

    def completed(self, parameters: Parameters) -> Parameters:
        _check_above(parameters, 0, "degrees_of_freedom")
        return super().completed(parameters)


class _BayesianStorage(_GaussianStorage):
    component_names = (*_GaussianStorage.component_names, "mean_precision", "degrees_of_freedom")
    prior_names = PRIOR_NAMES
    format_version = 2

    @property
    def form(self) -> str:
        form = f"{super().form}, a {'learned' if self.family.learns else 'given'} covariance prior"
        if self._dirichlet is None:
            return form
        kind = "process" if self._dirichlet.is_process else "distribution"
        return f"{form} and a dirichlet_{kind}"

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        return super().shapes(parameters, n_states, n_columns) | {
            "mean_precision": (n_states,),
            "degrees_of_freedom": () if self.family.is_tied else (n_states,),
            **dict.fromkeys(PRIOR_NAMES, ()),
            "mean_prior": (n_columns,),
            "covariance_prior": self.family.structure.single_shape(n_columns),
        }

    def completed(self, parameters: Parameters) -> Parameters:
        least = self.family.wishart_order(parameters["means"].shape[1]) - 1
        _check_above(parameters, 0, "mean_precision")
        _check_above(parameters, least, "degrees_of_freedom")
        if (prior := parameters.get("covariance_prior")) is not None:
            self.family.structure.check_positive(prior, "covariance_prior_")
        return super().completed(parameters)


class _NoiseStorage(Storage):
    format_version = 2

    def __init__(self, family: NoiseFamily) -> None:
        super().__init__(family)
        self._clusters = clusters = storage_of(family.clusters)
        self.component_names = (*clusters.parameter_names[1:], "noise_bounds")
        self.prior_names, self.spellings = clusters.optional_names, clusters.spellings

    @property
    def form(self) -> str:
        return f"{self._clusters.form}, and noise"

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        shapes = self._clusters.shapes(parameters, max(n_states - 1, 1), n_columns)
        return shapes | {"weights": (max(n_states, 2),), "noise_bounds": (2, n_columns)}

    def completed(self, parameters: Parameters) -> Parameters:
        lower, upper = parameters["noise_bounds"]
        require((lower < upper).all(), "noise_bounds_ is empty; assign lower, then upper bounds")
        require(parameters["weights"][:-1].any(), "weights_ is all noise; give a component weight")
        return self._clusters.completed(inner_mixture(parameters)) | {
            name: parameters[name] for name in ("weights", "noise_bounds")
        }

    def attributes(self, parameters: Parameters) -> dict[str, Any]:
        return self._clusters.attributes(parameters)


@singledispatch
def storage_of(family: Family) -> Storage:
    """The family's storage. A new built-in family registers its subclass of `Storage` here."""
    return _UsersStorage(family)


storage_of.register(AveragesFamily, _AveragesStorage)
storage_of.register(CategoricalFamily, _CategoricalStorage)
storage_of.register(GaussianFamily, _GaussianStorage)
storage_of.register(StudentFamily, _StudentStorage)
storage_of.register(BayesianGaussianFamily, _BayesianStorage)
storage_of.register(NoiseFamily, _NoiseStorage)


def _check_above(parameters: Parameters, bound: int, name: str) -> None:
    """Check a parameter, and its prior if there is one."""
    for each in (name, f"{name}_prior"):
        above = each not in parameters or (parameters[each] > bound).all()
        require(above, f"{each}_ is not above {bound}; assign larger ones")


def _check_posterior(mixing: DirichletMixing, parameters: Parameters) -> None:
    _check_above(parameters, 0, "weight_concentration")
    weights, posterior = parameters["weights"], parameters["weight_concentration"]
    # Arrays from scikit-learn break their sticks in the order of the components.
    implied = [
        each.moments(posterior, 1.0)[0][0] * (weights > 0)
        for each in (mixing, replace(mixing, by_size=False))
    ]
    require(
        any(np.allclose(weights, each / each.sum(), atol=1e-5) for each in implied),
        "weights_ do not follow from weight_concentration_; assign arrays that agree, or copy "
        "weights_, means_ and covariances_ to a GaussianMixture and edit that",
    )
