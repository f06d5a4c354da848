"""The ways of computing the E step that are compared."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.backends.base import WeightBackend, Weights
from qdqaem.backends.checks import check_step
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.names import make_backend, names_a_device
from qdqaem.backends.postselection import draw_counts, weights_from_shots
from qdqaem.backends.product import noiseless_run
from qdqaem.circuits.formula import ProductFormula, check_order
from qdqaem.circuits.simulation import simulated_evolution
from qdqaem.errors import InputError, check_integer
from qdqaem.mixers import Mixer


@dataclass(frozen=True)
class Setting:
    """A backend's name, and those of its arguments that it has."""

    backend: str
    steps: int | None = None
    order: int | None = None
    shots: int | None = None

    @property
    def on_device(self) -> bool:
        return names_a_device(self.backend)

    def build(self, seed: int) -> WeightBackend:
        options = asdict(self)
        return make_backend(options.pop("backend"), seed=seed, **options)

    def formula(self) -> WeightBackend:
        """The same steps without shots or noise."""
        return replace(self, backend="trotter", shots=None).build(0)

    def stand_in(self, seed: int) -> WeightBackend:
        """The same circuit and shots without noise, at a fraction of a simulator's time."""
        if self.steps and self.order and self.shots:
            return _SampledFormula(self.steps, self.order, self.shots, np.random.default_rng(seed))
        return self.formula()


@dataclass(frozen=True)
class _SampledFormula:
    """Draws shots as the Aer backend does, from probabilities that are multiplied out."""

    steps: int
    order: int
    shots: int
    rng: np.random.Generator
    name = "trotter+shots"

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        if gamma == 0:
            return ExactBackend().weights(energies, beta=beta, gamma=0.0)
        table, matrix = check_step(energies, beta, gamma, mixer)
        evolution = simulated_evolution(matrix, ProductFormula("strang", self.steps, self.order))
        binding, shares = noiseless_run(evolution, table, beta, gamma)
        counts = draw_counts(shares, self.shots, self.rng)
        return weights_from_shots(counts, self.shots, binding, table, beta)


def list_settings(
    steps: Any, orders: Any, shots: Any, device: str | None, device_steps: Any
) -> list[Setting]:
    """Check `compare`'s arguments, and return every combination, the exact backend first."""
    steps, device_steps = _counts("steps", steps), _counts("device_steps", device_steps)
    orders = [check_order(order) for order in _counts("orders", orders)]
    shots = _counts("shots", shots, may_be_empty=device is None)
    if device is not None and not (isinstance(device, str) and device.startswith("fake:")):
        raise InputError(
            f"the device is {device!r}, but a comparison runs only on fake devices, as a real one "
            "would be charged for every row; give fake:NAME, such as fake:torino"
        )
    grids = [("trotter", steps, [None]), ("aer", steps, [None, *shots])]
    if device is not None:
        grids.append((device, device_steps, [*shots]))
    return [Setting("exact"), Setting("expm")] + [
        Setting(backend, count, order, taken)
        for backend, counts, choices in grids
        for taken in choices
        for order in orders
        for count in counts
    ]


def _counts(name: str, values: Any, *, may_be_empty: bool = False) -> list[int]:
    listed = [values] if isinstance(values, Integral) else values
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise InputError(f"{name} is {values!r}; give a list of whole numbers")
    counts = sorted({check_integer(f"a value in {name}", value) for value in listed})
    if not (counts or may_be_empty):
        raise InputError(f"{name} is empty; give at least one whole number")
    return counts
