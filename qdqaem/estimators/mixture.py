"""The estimator for the discrete families and for a user's own."""

from dataclasses import dataclass
from typing import Any

from qdqaem.docstrings import inherits_entries
from qdqaem.errors import InputError
from qdqaem.estimators.attributes import parameter_names
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.family_storage import storage_of
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bernoulli import BernoulliFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.registry import FAMILY_NAMES, family_class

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
            ..., "poisson" for counts, "student" for measurements with heavy tails, or an instance
            of your own subclass of `Family`.
        handle_unknown: What to do with a category that the fit never saw: raise an "error", or
            count it as "missing".

    Attributes:
        weights_: (K,), the mixing weights.
        parameters_: The fitted arrays by name: "weights" (K,), and "probabilities" (K, D) for
            Bernoulli, "probabilities" (K, D, L) for categorical or "rates" (K, D) for Poisson.
            Student's t has "means" (K, D), "scales" (K, D, D), their "precisions_cholesky", and
            "degrees_of_freedom" (K,). Each is also an attribute, such as `rates_`.
        categories_: If the table had text or categories, the names of each column's codes 0, 1,
            ..., or None for a column that needs none.
    """

    family: Family | str = "bernoulli"
    handle_unknown: str = "error"

    def _takes(self) -> str:
        name = self.family.name if isinstance(self.family, _WITH_TEXT) else self.family
        return str(name) if name in ("bernoulli", "categorical") else "numbers"

    def _family(self) -> Family:
        if isinstance(self.family, Family):
            return self.family
        if isinstance(self.family, str) and self.family in FAMILIES:
            return FAMILIES[self.family]()
        raise InputError(
            f"family is {self.family!r}; choose one of {', '.join(FAMILIES)}, give an instance of "
            "a subclass of qdqaem.Family, or use qdqaem.GaussianMixture"
        )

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
