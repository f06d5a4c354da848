"""Mixture models by deterministic quantum annealing EM."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdqaem import out_of_core as out_of_core
    from qdqaem import plots as plots
    from qdqaem.annealing import Step
    from qdqaem.backends.aer import AerCircuitBackend
    from qdqaem.backends.base import WeightBackend
    from qdqaem.backends.circuit import EStepCircuit
    from qdqaem.backends.exact import ExactBackend
    from qdqaem.backends.expm import ExpmBackend
    from qdqaem.backends.runtime import RuntimeBackend
    from qdqaem.backends.sampler import SamplerBackend
    from qdqaem.backends.trotter import TrotterBackend
    from qdqaem.errors import BudgetExhaustedError, FitWarning, InputError, QdqaemError
    from qdqaem.estep.weights import Weights
    from qdqaem.estimators.bayesian import BayesianGaussianMixture
    from qdqaem.estimators.gaussian import GaussianMixture
    from qdqaem.estimators.loading import load
    from qdqaem.estimators.mixture import Mixture
    from qdqaem.estimators.record import RunRecord
    from qdqaem.estimators.record_loading import load_record
    from qdqaem.estimators.selection import Selection, select_model
    from qdqaem.families.base import Family
    from qdqaem.io.tables import read_table
    from qdqaem.measured.estimate import CostEstimate
    from qdqaem.measured.verdict import Verdict
    from qdqaem.mixers import mixer_matrix
    from qdqaem.schedules import Schedule
    from qdqaem.search.task import FitResult
    from qdqaem.studies.comparison import Comparison, compare
    from qdqaem.studies.rates import SuccessRates, success_rates
    from qdqaem.studies.stability import Stability, stability

__version__ = "0.3.0"

# Each name is imported on first use, so that `import qdqaem` and `--help` stay quick.
_HOMES = {
    "AerCircuitBackend": "backends.aer",
    "BayesianGaussianMixture": "estimators.bayesian",
    "BudgetExhaustedError": "errors",
    "Comparison": "studies.comparison",
    "CostEstimate": "measured.estimate",
    "EStepCircuit": "backends.circuit",
    "ExactBackend": "backends.exact",
    "ExpmBackend": "backends.expm",
    "Family": "families.base",
    "FitResult": "search.task",
    "FitWarning": "errors",
    "GaussianMixture": "estimators.gaussian",
    "InputError": "errors",
    "Mixture": "estimators.mixture",
    "QdqaemError": "errors",
    "RunRecord": "estimators.record",
    "RuntimeBackend": "backends.runtime",
    "SamplerBackend": "backends.sampler",
    "Schedule": "schedules",
    "Selection": "estimators.selection",
    "Stability": "studies.stability",
    "Step": "annealing",
    "SuccessRates": "studies.rates",
    "TrotterBackend": "backends.trotter",
    "Verdict": "measured.verdict",
    "WeightBackend": "backends.base",
    "Weights": "estep.weights",
    "compare": "studies.comparison",
    "load": "estimators.loading",
    "load_record": "estimators.record_loading",
    "mixer_matrix": "mixers",
    "read_table": "io.tables",
    "select_model": "estimators.selection",
    "stability": "studies.stability",
    "success_rates": "studies.rates",
}
_PUBLIC_MODULES = ("out_of_core", "plots")

__all__ = [
    "AerCircuitBackend",
    "BayesianGaussianMixture",
    "BudgetExhaustedError",
    "Comparison",
    "CostEstimate",
    "EStepCircuit",
    "ExactBackend",
    "ExpmBackend",
    "Family",
    "FitResult",
    "FitWarning",
    "GaussianMixture",
    "InputError",
    "Mixture",
    "QdqaemError",
    "RunRecord",
    "RuntimeBackend",
    "SamplerBackend",
    "Schedule",
    "Selection",
    "Stability",
    "Step",
    "SuccessRates",
    "TrotterBackend",
    "Verdict",
    "WeightBackend",
    "Weights",
    "compare",
    "load",
    "load_record",
    "mixer_matrix",
    "read_table",
    "select_model",
    "stability",
    "success_rates",
]


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return import_module(f"qdqaem.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'qdqaem' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"qdqaem.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES, "__version__"])
