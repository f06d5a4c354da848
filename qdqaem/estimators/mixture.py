"""The estimator for the discrete families and for a user's own."""

from dataclasses import dataclass

from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bernoulli import BernoulliFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.poisson import PoissonFamily
from qdqaem.search.task import FitResult

FAMILIES: dict[str, type[Family]] = {
    "bernoulli": BernoulliFamily,
    "categorical": CategoricalFamily,
    "poisson": PoissonFamily,
}


@dataclass(repr=False, eq=False, kw_only=True)
class Mixture(BaseMixture):
    """A mixture of any family. It takes the arguments that all mixtures share, and this one.

    Args:
        family: "bernoulli" for 0 and 1, "categorical" for codes 0, 1, 2, ..., "poisson" for
            counts, or an instance of your own subclass of `Family`.

    Attributes:
        parameters_: The fitted arrays by name: "weights" (K,), and "probabilities" (K, D) for
            Bernoulli, "probabilities" (K, D, L) for categorical or "rates" (K, D) for Poisson.
            Each is also an attribute, such as `rates_`.
    """

    family: Family | str = "bernoulli"

    def _family(self) -> Family:
        if isinstance(self.family, Family):
            return self.family
        if isinstance(self.family, str) and self.family in FAMILIES:
            return FAMILIES[self.family]()
        raise InputError(
            f"family is {self.family!r}; choose one of {', '.join(FAMILIES)}, give an instance of "
            "a subclass of qdqaem.Family, or use qdqaem.GaussianMixture"
        )

    def _parameters(self) -> Parameters:
        return self.parameters_

    def _adopt(self, result: FitResult, total_weight: float, backend_name: str) -> None:
        super()._adopt(result, total_weight, backend_name)
        self.parameters_ = dict(result.parameters)
