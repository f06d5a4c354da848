"""Aer's shots without Aer, for the many repeats that a comparison makes."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.aer import AerCircuitBackend
from qdqaem.devices.statevector import StatevectorExecutor
from qdqaem.measured.plan import Plan


class MultipliedOut(AerCircuitBackend):
    """Plans, draws and decodes as its parent does, from probabilities that are multiplied out."""

    name = "trotter+shots"

    def _connect(self) -> StatevectorExecutor:
        return _WithoutCircuits(None, lambda: self._random)


class _WithoutCircuits(StatevectorExecutor):
    def _shares(self, plan: Plan, slots: np.ndarray) -> tuple[Array, int]:
        return plan.noiseless_shares()[slots], 0
