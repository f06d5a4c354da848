"""The ways of computing the E step that are compared."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from qdqaem.backends.base import WeightBackend, member
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.names import as_backend, make_backend, names_a_device
from qdqaem.circuits.formula import FORMULAS, check_formula, check_order
from qdqaem.errors import FitWarning, InputError
from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer
from qdqaem.studies.comparison.stand_in import MultipliedOut
from qdqaem.validation import check_choice, check_integer

_STEPS, _ORDERS, _SHOTS = (1, 2, 4, 8, 16, 32), (1, 2), (1024, 16384)
#: The label of the backend that the user's estimator has.
ESTIMATORS_OWN = "the estimator's backend"
_NOT_CHARGED = (
    "a comparison runs only on fake devices and simulators, as a real device would be charged for "
    "every row; give fake:NAME, such as fake:fez"
)


@dataclass(frozen=True)
class Setting:
    """A backend's name and the arguments that it is built with, or else a backend as it came.

    Only a user's own backend has a `label`, and a `key` that finds it in their list or dict.
    """

    backend: str
    steps: int | None = None
    order: int | None = None
    shots: int | None = None
    formula: str | None = None
    label: str | None = None
    key: Any = None
    ready: Any = field(default=None, compare=False)

    @property
    def on_aer(self) -> bool:
        """Whether it is one of the comparison's own noiseless circuits."""
        return self.backend == "aer" and self.ready is None

    @property
    def arguments(self) -> dict[str, Any]:
        """The fewest arguments that give this setting."""
        order = None if self.formula == "filtered" else self.order
        given = {"formula": self.formula, "steps": self.steps, "order": order, "shots": self.shots}
        return {name: value for name, value in given.items() if value is not None}

    def build(self, seed: int) -> WeightBackend:
        if self.ready is not None:
            return self.ready
        return make_backend(self.backend, seed=seed, **self.arguments)

    def stand_in(self, seed: int) -> WeightBackend:
        """The same circuit and shots without noise, at a fraction of a simulator's time."""
        if self.shots:
            return MultipliedOut(seed=seed, **self.arguments)
        return make_backend("trotter", **self.arguments)


class _WithoutQuantumTerm:
    """The E step at Γ = 0, whatever the schedule says."""

    name = "classical"

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        return ExactBackend().weights(energies, beta=beta, gamma=0.0)


BASELINE = Setting("classical", ready=_WithoutQuantumTerm())


def list_settings(
    *, formula: Any, steps: Any, orders: Any, shots: Any, device: Any, device_steps: Any
) -> list[Setting]:
    """Check `compare`'s arguments, and return every combination, the exact backend first."""
    if device is not None and not (isinstance(device, str) and device.startswith("fake:")):
        raise InputError(f"the device is {device!r}, but {_NOT_CHARGED}")
    # As with the backends, a call that names steps or orders and no formula keeps its numbers.
    plain = formula is None and any(given is not None for given in (steps, orders, device_steps))
    formulas = _formulas(formula, orders, plain=plain)
    taken = _counts("shots", shots, _SHOTS, may_be_empty=device is None or not plain)
    counts = _counts("steps", steps, _STEPS)
    grids = [("trotter", [None], formulas, counts), ("aer", [None, *taken], formulas, counts)]
    if device is not None and plain:
        grids.append((device, taken, formulas, _counts("device_steps", device_steps, [1])))
    elif device is not None:
        # Unless they are named, the device chooses its steps and its shots, as it does in a fit.
        per_point = [None] if shots is None else taken or [None]
        best = [pair for pair in formulas if pair[1] == 2 or orders is not None]
        grids.append((device, per_point, best, _counts("device_steps", device_steps, [None])))
    return [Setting("exact"), Setting("expm")] + [
        Setting(backend, count, order, per_sample, name)
        for backend, its_shots, its_formulas, its_steps in grids
        for per_sample, (name, order), count in product(its_shots, its_formulas, its_steps)
    ]


def own_settings(backends: Any, seed: int) -> list[Setting]:
    """A setting for each of the user's backends, from a list or a dict with their labels."""
    if isinstance(backends, Mapping):
        labelled = [(str(key), key, given) for key, given in backends.items()]
    elif isinstance(backends, Iterable) and not isinstance(backends, str):
        labelled = [(f"backends[{key}]", key, given) for key, given in enumerate(backends)]
    else:
        raise InputError("backends is not a list or a dict; give backends=[my_backend]")
    settings = []
    for label, key, given in labelled:
        # A real device's name is refused before it is looked up in the user's account.
        real = _names_a_real_device(given)
        backend: Any = None if real else as_backend(given, seed)
        if real or member(backend, "charged"):
            raise InputError(f"{label} is a real device, but {_NOT_CHARGED}")
        if member(backend, "checkpoint"):
            # The file belongs to the user's own fit.
            backend = copy.deepcopy(backend).set_params(checkpoint=False)
        name = member(backend, "name")
        settings.append(Setting(name, label=label, key=key, ready=backend))
    return settings


def estimators_setting(given: Any, seed: int) -> list[Setting]:
    """A setting for the backend of the user's estimator, unless it is exact or a real device."""
    if (
        given is None
        or type(given) is ExactBackend
        or (isinstance(given, str) and given == "exact")
    ):
        return []
    if _names_a_real_device(given) or getattr(given := as_backend(given, seed), "charged", False):
        message = f"the estimator's backend is left out, since {_NOT_CHARGED}"
        warnings.warn(message, FitWarning, stacklevel=3)
        return []
    return own_settings({ESTIMATORS_OWN: given}, seed)


def _names_a_real_device(given: Any) -> bool:
    return isinstance(given, str) and names_a_device(given) and not given.startswith("fake:")


def _formulas(formula: Any, orders: Any, *, plain: bool) -> list[tuple[str | None, int]]:
    """The (name, order) of each formula to try. A plain call gives its backends no name."""
    strang = [check_order(order) for order in _counts("orders", orders, _ORDERS)]
    if plain:
        return [(None, order) for order in strang]
    chosen = "both" if formula is None else check_choice("formula", formula, (*FORMULAS, "both"))
    if chosen == "filtered" and orders is not None:
        check_formula(chosen, min(strang))
    pairs = [("filtered", 2), *(("strang", order) for order in strang)]
    return [(name, order) for name, order in pairs if chosen in (name, "both")]


def _counts(name: str, values: Any, default: Any, *, may_be_empty: bool = False) -> list[Any]:
    if values is None:
        return list(default)
    listed = [values] if isinstance(values, Integral) else values
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise InputError(f"{name} is {values!r}; give a list of whole numbers")
    counts = sorted({check_integer(f"a value in {name}", value) for value in listed})
    if not (counts or may_be_empty):
        raise InputError(f"{name} is empty; give at least one whole number")
    return counts
