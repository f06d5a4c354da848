"""The Gaussian mixture estimator."""

from collections.abc import Collection
from dataclasses import dataclass

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.errors import InputError, check_choice
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.documentation import with_shared_documentation
from qdqaem.estimators.inputs import as_numbers
from qdqaem.families.base import Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.search.starts import start_around
from qdqaem.search.task import Task

_HOLDABLE = ("weights", "means", "covariances")
# About ten arrays of this size are alive during an iteration.
_MOST_MATRIX_ENTRIES = 100_000_000


@with_shared_documentation
@dataclass(repr=False, eq=False, kw_only=True)
class GaussianMixture(BaseMixture):
    """A Gaussian mixture, with the interface of scikit-learn's class of this name.

    The array attributes may be edited, or assigned to an unfitted estimator. Any one of
    `covariances_`, `precisions_` and `precisions_cholesky_` is enough.

    Args:
        n_components: K, the number of components.
        covariance_type: "full", "tied", "diag" or "spherical".
        reg_covar: Added to every variance, in the data's units. Whatever it is, variances are
            kept above 1e-10 of the column's, a floor that follows a change of units.
        prior: The strength of a conjugate (inverse-Wishart) prior on the covariances, for small
            or wide tables. 0 is none; 1 is a good first choice.
        weights_init: (K,), starting weights that sum to 1.
        means_init: (K, D), starting means. With them the fit is one run, not a search.
        precisions_init: Starting precisions, shaped like `covariances_`.
        covariances_init: Their inverses, as an alternative.
        fixed: Any of "weights", "means" and "covariances", to be held at their starting values.

    Attributes:
        weights_: (K,), the mixing weights.
        means_: (K, D).
        covariances_: (K, D, D) if full, (D, D) if tied, (K, D) if diag, (K,) if spherical.
        precisions_: Their inverses.
        precisions_cholesky_: Upper triangular U with U Uᵀ = `precisions_`.
    """

    covariance_type: str = "full"
    reg_covar: float = 0.0
    prior: float = 0.0
    weights_init: ArrayLike | None = None
    means_init: ArrayLike | None = None
    precisions_init: ArrayLike | None = None
    covariances_init: ArrayLike | None = None
    fixed: Collection[str] = ()

    def _family(self, given: Parameters | None = None) -> GaussianFamily:
        names = [self.fixed] if isinstance(self.fixed, str) else self.fixed or ()
        return GaussianFamily(
            self.covariance_type,
            reg_covar=self.reg_covar,
            prior=self.prior,
            given=given,
            fixed=[check_choice("a name in fixed", name, _HOLDABLE) for name in names],
        )

    def _training_family(self, n_columns: int) -> GaussianFamily:
        family = self._family(self._starting_values(n_columns))
        for name in sorted(family.fixed - family.given.keys()):
            raise InputError(f"fixed names the {name}, but no values are given; set {name}_init")
        entries = self.n_components * n_columns**2
        if family.structure.has_correlations and entries > _MOST_MATRIX_ENTRIES:
            raise InputError(
                f"{self.n_components} covariance matrices over {n_columns} columns are too large; "
                "use diagonal covariances or fewer columns"
            )
        return family

    def _starting_values(self, n_columns: int) -> Parameters:
        structure, given = self._family().structure, {}
        if self.weights_init is not None:
            given["weights"] = _checked_weights(self.weights_init, self.n_components)
        if self.means_init is not None:
            shape = (self.n_components, n_columns)
            given["means"] = as_numbers("means_init", self.means_init, shape)
        if self.precisions_init is not None and self.covariances_init is not None:
            raise InputError("both precisions_init and covariances_init are set; give one of them")
        for name in ("precisions_init", "covariances_init"):
            if (value := getattr(self, name)) is not None:
                stored = as_numbers(name, value, structure.shape(self.n_components, n_columns))
                structure.check_positive(stored, name)
                is_precision = name == "precisions_init"
                given["covariances"] = structure.inverse(stored) if is_precision else stored
        return given

    def _given_start(self, task: Task) -> Parameters | None:
        family = task.problem.family
        assert isinstance(family, GaussianFamily)
        if "means" not in family.given:
            return None
        if len(family.given) == len(_HOLDABLE):
            return family.initial(task.n_components)
        return family.with_given(start_around(family, task.sample.whole, family.given["means"]))


def _checked_weights(value: ArrayLike, n_components: int) -> Array:
    weights = as_numbers("weights_init", value, (n_components,))
    if (weights < 0).any():
        raise InputError("weights_init has a negative value; give weights from 0 to 1")
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"weights_init do not sum to 1 but to {weights.sum():g}; divide them by their sum"
        )
    return weights
