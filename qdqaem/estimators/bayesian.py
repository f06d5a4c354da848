"""The Bayesian Gaussian mixture estimator."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.data.rows import Rows
from qdqaem.docstrings import inherits_entries
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.gaussian import check_matrix_size, warn_of_much_noise, with_noise
from qdqaem.estimators.inputs import as_numbers
from qdqaem.estimators.predictions import total_log_likelihood
from qdqaem.families.base import Family
from qdqaem.families.gaussian.bayesian import PRIOR_NAMES, BayesianGaussianFamily
from qdqaem.families.mixing import DirichletMixing
from qdqaem.messages import Argument, Message, counted
from qdqaem.problem import Problem
from qdqaem.search.filling import with_all_clusters
from qdqaem.search.task import FitResult, Task
from qdqaem.validation import check_choice, check_number, refusal

_WEIGHT_PRIORS = ("dirichlet_process", "dirichlet_distribution")
# With so many rows of its own from the prior, a component is seldom worth leaving empty.
_EVEN_CONCENTRATION = 16.0


@inherits_entries(BaseMixture)
@dataclass(repr=False, eq=False, kw_only=True)
class BayesianGaussianMixture(BaseMixture):
    """A Gaussian mixture for clustering, which uses only as many components as the data support.

    By default the components' covariances share a prior that is learned from the data, so they are
    as alike as the data allow. A column that was recorded in steps keeps the variance of its
    rounding. The search ranks fits by the evidence bound, and predictions use the posterior
    predictive distribution, a mixture of Student's t.

    With a `covariance_prior`, nothing is learned: the iterations and the predictions are those of
    scikit-learn's class of this name.

    Args:
        n_components: K, the largest number of components to use. If a fit uses them all, a warning
            says that there may be more clusters.
        prune: Whether components that the data do not support are left empty. With False there are
            exactly K clusters, and the prior on the weights is a Dirichlet distribution.
        covariance_type: "full", "tied", "diag" or "spherical", as in `GaussianMixture`.
        noise: Whether to add a uniform component for outliers. Its rows get the label -1, and it
            comes last in `weights_` and `predict_proba`.
        covariance_prior: The Wishart prior's inverse scale: (D, D) if full or tied, (D,) if diag,
            a number if spherical. None learns it.
        degrees_of_freedom_prior: The degrees of freedom of the Wishart prior, above D - 1. The
            larger they are, the more alike the covariances become. None learns them, or with a
            `covariance_prior` means D.
        mean_prior: (D,), the centre of the prior on the means. None is the table's mean, which
            with `noise` leaves out isolated rows.
        mean_precision_prior: How many rows that prior is worth. None learns it, or with a
            `covariance_prior` means 1.
        weight_concentration_prior_type: The prior on the mixing weights. "dirichlet_process"
            favours a few large components, and "dirichlet_distribution" treats all alike.
        weight_concentration_prior: A larger value favours more components. None means 1 / K, or
            16 without `prune`.
        reg_covar: Added to every variance, in the data's units.
        tol: Stop when the evidence bound, a total over the rows, improves by less than this in one
            iteration. None means 1e-9 per sample, or 1e-7 above 100,000 rows.

    Attributes:
        weights_: (K,), the expected mixing weights. With a learned prior, the largest comes first
            and an unused component has exactly 0.
        means_: (K, D), the expected means.
        covariances_: The inverses of the expected precisions, shaped as in `GaussianMixture`.
        precisions_: The expected precisions.
        precisions_cholesky_: Upper triangular U with U Uᵀ = `precisions_`.
        weight_concentration_: The posterior on the weights: (K,), or a pair of them for a process.
        mean_precision_: (K,), how many rows the posterior on each mean is worth.
        degrees_of_freedom_: (K,), those of the posterior on each precision; a number if tied.
        covariance_prior_: The prior that was given or learned. So are `degrees_of_freedom_prior_`,
            `mean_prior_`, `mean_precision_prior_` and `weight_concentration_prior_`.
        noise_bounds_: (2, D), the corners of the noise component's box, if there is one.
        lower_bound_: The evidence bound, a total over the rows. Unlike scikit-learn's, it includes
            its constant terms, so it can be compared between models.
        lower_bounds_: The negative free energy G at each iteration; after annealing, the bound.
    """

    prune: bool = True
    covariance_type: str = "full"
    noise: bool = False
    covariance_prior: ArrayLike | None = None
    degrees_of_freedom_prior: float | None = None
    mean_prior: ArrayLike | None = None
    mean_precision_prior: float | None = None
    weight_concentration_prior_type: str = "dirichlet_process"
    weight_concentration_prior: float | None = None
    reg_covar: float = 0.0

    def _family(self) -> Family:
        return with_noise(self._clusters({}), self.noise)

    def _clusters(self, priors: dict[str, Any]) -> BayesianGaussianFamily:
        return BayesianGaussianFamily(
            self.covariance_type,
            reg_covar=self.reg_covar,
            mixing=self._mixing(),
            learns=self.covariance_prior is None,
            priors=priors,
        )

    def _mixing(self) -> DirichletMixing:
        kind = check_choice(
            "weight_concentration_prior_type", self.weight_concentration_prior_type, _WEIGHT_PRIORS
        )
        if (concentration := self.weight_concentration_prior) is not None:
            concentration = check_number("weight_concentration_prior", concentration, positive=True)
        if not isinstance(self.prune, bool | np.bool):
            raise refusal("prune", f"is {self.prune!r}; give True or False")
        if not self.prune:
            return DirichletMixing(concentration=concentration or _EVEN_CONCENTRATION)
        return DirichletMixing(
            prunes=True,
            is_process=kind == "dirichlet_process",
            concentration=concentration,
            by_size=self.covariance_prior is None,
        )

    def _training_family(self, n_columns: int) -> Family:
        structure = self._clusters({}).structure
        check_matrix_size(self._clusters({}), self.n_components, n_columns)
        shapes = {"mean_prior": (n_columns,), "covariance_prior": structure.single_shape(n_columns)}
        priors: dict[str, Any] = {
            name: as_numbers(name, value, shapes[name])
            if name in shapes
            else check_number(name, value, positive=True)
            for name in PRIOR_NAMES
            if (value := getattr(self, name)) is not None
        }
        if "covariance_prior" in priors:
            structure.check_positive(priors["covariance_prior"], "covariance_prior")
        if priors.get("degrees_of_freedom_prior", n_columns) <= n_columns - 1:
            raise InputError(
                f"degrees_of_freedom_prior is {self.degrees_of_freedom_prior!r}; "
                f"with {counted(n_columns, 'column')} it must be greater than {n_columns - 1}"
            )
        return with_noise(self._clusters(priors), self.noise)

    def _task(self, rows: Rows, rng: np.random.Generator) -> Task:
        task = super()._task(rows, rng)
        total_weight = task.problem.family.summary.total_weight
        return task if task.tol is None else replace(task, tol=task.tol / total_weight)

    def _finished(self, task: Task, result: FitResult) -> FitResult:
        """What the loop took for the log-likelihood is the bound, which stays as the objective."""
        if not self.prune and result.history:
            stiffer = self._stiff_families(task.problem)
            result, finding = with_all_clusters(task, result, self.n_components, stiffer)
            if finding:
                message = Message(f"{finding}; lower ", Argument("n_components"))
                warnings.warn(message, FitWarning, stacklevel=3)
        parameters = result.parameters
        if self.covariance_prior is None:
            if not (self.warm_start and self.__sklearn_is_fitted__()):
                parameters = self._family().in_standard_order(parameters)
            # An unused component could otherwise claim a stray row, and so seem to be a cluster.
            weights, used = parameters["weights"].copy(), self._mixing().in_use(parameters)
            clusters = weights[: len(used)]
            clusters *= used * (clusters.sum() / clusters[used].sum())
            parameters = parameters | {"weights": weights}
        total = total_log_likelihood(task.problem.rows, self._family(), parameters)
        return replace(result, parameters=parameters, log_likelihood=total)

    def _stiff_families(self, problem: Problem) -> Iterator[Family]:
        """Equal weights and covariances, and free means: each row then goes to the nearest mean."""
        mixing = DirichletMixing(concentration=1e9)
        priors = {"degrees_of_freedom_prior": 1e6, "mean_precision_prior": 1e-6}
        clusters = BayesianGaussianFamily(self.covariance_type, mixing=mixing, priors=priors)
        yield with_noise(clusters, self.noise).prepared(problem.rows, problem.family.summary)

    def _conclude(self, task: Task, result: FitResult) -> None:
        super()._conclude(task, result)
        warn_of_much_noise(task.problem.family, result.parameters)
        chooses = self.prune and self.covariance_prior is None and self.n_components > 1
        if chooses and self._mixing().in_use(result.parameters).all():
            message = Message(
                f"the model uses all {self.n_components} components that it was allowed, so there "
                "may be more clusters; raise ",
                Argument("n_components"),
                ", or ask for exactly this many with ",
                Argument("prune", False),
            )
            warnings.warn(message, FitWarning, stacklevel=3)

    def _adopt(self, result: FitResult, total_weight: float, backend_name: str) -> None:
        super()._adopt(result, total_weight, backend_name)
        self.lower_bound_ = result.objective
        self.lower_bounds_ = [step.free_energy for step in result.history]
