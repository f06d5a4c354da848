"""How often single runs reach the best optimum, from starts that all estimators share."""

from qdqaem.studies.rates.result import SuccessRates
from qdqaem.studies.rates.study import success_rates

__all__ = ["SuccessRates", "success_rates"]
