"""The Gaussian mixture estimator."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.data.rows import Block
from qdqaem.docstrings import inherits_entries
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.inputs import as_numbers
from qdqaem.families.base import Family, Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.noise import NoiseFamily
from qdqaem.messages import Argument, Message
from qdqaem.search.starts import start_around
from qdqaem.search.task import FitResult, Task
from qdqaem.validation import check_choice

_HOLDABLE = ("weights", "means", "covariances")
# About ten arrays of this size are alive during an iteration.
_MOST_MATRIX_ENTRIES = 100_000_000


@inherits_entries(BaseMixture)
@dataclass(repr=False, eq=False, kw_only=True)
class GaussianMixture(BaseMixture):
    """The likeliest Gaussian mixture, with the interface of scikit-learn's class of this name.

    The array attributes may be edited, or assigned to an unfitted estimator. Any one of
    `covariances_`, `precisions_` and `precisions_cholesky_` is enough.

    Args:
        n_components: K, the number of components.
        covariance_type: "full" gives each component its own covariance matrix, and "tied" gives
            all of them the same one. "diag" leaves out the correlations, and "spherical" gives
            each component a single variance.
        reg_covar: Added to every variance, in the data's units. Whatever it is, variances are
            kept above 1e-10 of the column's, a floor that follows a change of units.
        noise: Whether to add a uniform component for outliers. Its rows get the label -1, and it
            comes last in `weights_` and `predict_proba`.
        prior: The strength of a prior that pulls the covariances towards the whole table's
            variances. 0 is none. It can merge narrow clusters, so for small or wide tables prefer
            `BayesianGaussianMixture`.
        weights_init: (K,), starting weights that sum to 1.
        means_init: (K, D), starting means. With them the fit is one run, not a search.
        precisions_init: Starting precisions, shaped like `covariances_`.
        covariances_init: Starting covariances, which may be given in place of the precisions.
        fixed: Any of "weights", "means" and "covariances", to be held at their starting values.

    Attributes:
        weights_: (K,), the mixing weights.
        means_: (K, D), the components' means.
        covariances_: (K, D, D) if full, (D, D) if tied, (K, D) if diag, (K,) if spherical.
        precisions_: The inverses of the covariances.
        precisions_cholesky_: Upper triangular U with U Uᵀ = `precisions_`.
        noise_bounds_: (2, D), the corners of the noise component's box, if there is one.
    """

    covariance_type: str = "full"
    reg_covar: float = 0.0
    prior: float = 0.0
    weights_init: ArrayLike | None = None
    means_init: ArrayLike | None = None
    precisions_init: ArrayLike | None = None
    covariances_init: ArrayLike | None = None
    fixed: Collection[str] = ()
    noise: bool = False

    def _conclude(self, task: Task, result: FitResult) -> None:
        super()._conclude(task, result)
        warn_of_much_noise(task.problem.family, result.parameters)

    def _family(self) -> Family:
        return with_noise(self._clusters(), self.noise)

    def _clusters(self, given: Parameters | None = None) -> GaussianFamily:
        names = [self.fixed] if isinstance(self.fixed, str) else self.fixed or ()
        return GaussianFamily(
            self.covariance_type,
            reg_covar=self.reg_covar,
            prior=self.prior,
            given=given,
            fixed=[check_choice("a name in fixed", name, _HOLDABLE) for name in names],
        )

    def _training_family(self, n_columns: int) -> Family:
        family = self._clusters(self._starting_values(n_columns))
        for name in sorted(family.fixed - family.given.keys()):
            raise InputError(f"fixed names the {name}, but no values are given; set {name}_init")
        check_matrix_size(family, self.n_components, n_columns)
        return with_noise(family, self.noise)

    def _starting_values(self, n_columns: int) -> Parameters:
        structure, given = self._clusters().structure, {}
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
        if self.means_init is None:
            return None
        return task.problem.family.start(_start_at_means, task.sample.whole, task.n_components)


def _start_at_means(family: Family, block: Block, n_components: int) -> Parameters:
    assert isinstance(family, GaussianFamily)
    if len(family.given) == len(_HOLDABLE):
        return family.initial(n_components)
    return family.with_given(start_around(family, block, family.given["means"]))


def with_noise(clusters: GaussianFamily, noise: object) -> Family:
    """The family that an estimator's `noise` setting asks for."""
    if not isinstance(noise, bool | np.bool):
        raise InputError(f"noise is {noise!r}; give True or False")
    return NoiseFamily(clusters) if noise else clusters


def warn_of_much_noise(family: Family, parameters: Parameters) -> None:
    """Warn if the noise has far more rows than the table has isolated ones, or nearly all."""
    if not isinstance(family, NoiseFamily):
        return
    share, isolated = parameters["weights"][-1], family.inliers.isolated_share
    if share > 0.9 or share > 2 * isolated + 0.1:
        message = Message(
            f"the noise has taken {share:.0%} of the rows, and probably ordinary ones among them; "
            "use more components, or leave out ",
            Argument("noise"),
        )
        warnings.warn(message, FitWarning, stacklevel=4)


def check_matrix_size(family: GaussianFamily, n_components: int, n_columns: int) -> None:
    """Refuse covariance matrices that memory would not hold."""
    if family.has_matrices and n_components * n_columns**2 > _MOST_MATRIX_ENTRIES:
        raise InputError(
            f"{n_components} covariance matrices over {n_columns} columns are too large; "
            f"{family.remedy_for_size}"
        )


def _checked_weights(value: ArrayLike, n_components: int) -> Array:
    weights = as_numbers("weights_init", value, (n_components,))
    if (weights < 0).any():
        raise InputError("weights_init has a negative value; give weights from 0 to 1")
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"weights_init do not sum to 1 but to {weights.sum():g}; divide them by their sum"
        )
    return weights
