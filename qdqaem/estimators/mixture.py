"""The estimator for the discrete families and for a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qdqaem.docstrings import inherits_entries
from qdqaem.errors import InputError
from qdqaem.estimators import mixed_storage  # noqa: F401 - registers the mixed family
from qdqaem.estimators.attributes import parameter_names
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.family_storage import storage_of
from qdqaem.estimators.gaussian import check_matrix_size
from qdqaem.estimators.predictions import total_log_likelihood
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bernoulli import BernoulliFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.mixed import MixedFamily
from qdqaem.families.registry import FAMILY_NAMES, family_class
from qdqaem.search.filling import with_all_clusters
from qdqaem.search.task import FitResult, Task
from qdqaem.validation import refusal

#: The names that `family` takes. Gaussians have an estimator of their own.
FAMILIES = {name: family_class(name) for name in FAMILY_NAMES if name != "gaussian"}
_WITH_TEXT = (BernoulliFamily, CategoricalFamily)


@inherits_entries(BaseMixture)
@dataclass(repr=False, eq=False, kw_only=True)
class Mixture(BaseMixture):
    """A mixture of any family.

    The array attributes may be edited, or assigned to an unfitted estimator.

    Args:
        n_components: K, the number of components.
        family: "bernoulli" for yes/no or 0/1, "categorical" for text, categories or codes 0, 1, 2,
            ..., "poisson" for counts, "student" for measurements with heavy tails, "mixed" for a
            table with several kinds of column, or an instance of your own subclass of `Family`.
        kinds: For the mixed family, a dict from a column's name or position to "numeric",
            "skewed", "categorical", "binary" or "count". Any other column's kind follows from its
            type and values.
        handle_unknown: What to do with a category that the fit never saw: raise an "error", or
            count it as "missing".

    Attributes:
        weights_: (K,), the mixing weights.
        parameters_: The fitted arrays by name: "weights" (K,), and "probabilities" (K, D) for
            Bernoulli, "probabilities" (K, D, L) for categorical or "rates" (K, D) for Poisson.
            Student's t has "means" (K, D), "scales" (K, D, D), their "precisions_cholesky", and
            "degrees_of_freedom" (K,). Each is also an attribute, such as `rates_`.
            A mixed model has `means_` and `covariances_` over its numeric columns, `log_means_`
            and `log_covariances_` over its skewed ones, `probabilities_` over its categorical and
            binary ones, and `rates_` over its counts.
        kinds_: For the mixed family, each column's kind by its name.
        categories_: If the table had text or categories, the names of each column's codes 0, 1,
            ..., or None for a column that needs none.
    """

    family: Family | str = "bernoulli"
    kinds: Mapping[Any, str] | Sequence[str] | None = None
    handle_unknown: str = "error"

    def _takes(self) -> str:
        name = self.family.name if isinstance(self.family, _WITH_TEXT) else self.family
        return str(name) if name in ("bernoulli", "categorical", "mixed") else "numbers"

    def _family(self) -> Family:
        if isinstance(self.family, Family):
            return self.family
        if self._takes() == "mixed":
            n_levels = [len(names or ()) for names in getattr(self, "categories_", ())]
            kinds = [kind or "numeric" for kind in getattr(self, "kinds_", {}).values()]
            return MixedFamily(kinds, n_levels)
        if isinstance(self.family, str) and self.family in FAMILIES:
            return FAMILIES[self.family]()
        raise InputError(
            f"family is {self.family!r}; choose one of {', '.join(FAMILIES)}, mixed, give an "
            "instance of a subclass of qdqaem.Family, or use qdqaem.GaussianMixture"
        )

    def _training_family(self, n_columns: int) -> Family:
        family = self._family()
        if not isinstance(family, MixedFamily):
            if self.kinds is not None:
                raise refusal("kinds", "is only for the mixed family; leave it out")
            blocks = [(family, n_columns)]
        elif self.init_params == "box":
            raise refusal("init_params", "is 'box', in which categories have no place; use another")
        else:
            blocks = [(part.family, len(part.columns)) for part in family.parts]
        for block, width in blocks:
            if isinstance(block, GaussianFamily):
                check_matrix_size(block, self.n_components, width)
        return family

    def _finished(self, task: Task, result: FitResult) -> FitResult:
        if self._takes() != "mixed":
            return result
        if result.converged:
            # Priors empty a component that the rows do not pay for, but the user asked for K.
            result, finding = with_all_clusters(task, result, task.n_components)
            if finding:
                ordered = task.problem.family.in_standard_order(result.parameters)
                result = replace(result, parameters=ordered, flaw=f"{finding}; use fewer")
        # What the loop took for the log-likelihood is the bound, which stays as the objective.
        total = total_log_likelihood(task.problem.rows, self._family(), result.parameters)
        return replace(result, log_likelihood=total)

    @property
    def parameters_(self) -> Parameters:
        if not self.__sklearn_is_fitted__():
            raise AttributeError("parameters_ exists once the model is fitted")
        return _Attributes(self)

    @parameters_.setter
    def parameters_(self, parameters: Parameters) -> None:
        self.__dict__.update({f"{name}_": values for name, values in parameters.items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of version 0.1.0 holds the dict itself, and predicted from that.
        super().__setstate__(state)
        self.parameters_ = self.__dict__.pop("parameters_", {})


class _Attributes(dict[str, Any]):
    """A model's array attributes by name. Setting an item sets the attribute."""

    def __init__(self, model: Mixture) -> None:
        family, held = model._family(), vars(model)
        names = storage_of(family).parameter_names or parameter_names(model, family)
        super().__init__({name: held[f"{name}_"] for name in names if f"{name}_" in held})
        self._model = model

    def __setitem__(self, name: str, values: Any) -> None:
        self.update({name: values})

    def update(self, *arrays: Any, **named: Any) -> None:
        changed = dict(*arrays, **named)
        super().update(changed)
        self._model.parameters_ = changed

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
