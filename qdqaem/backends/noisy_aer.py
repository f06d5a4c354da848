"""Aer's own simulation of noise, behind `AerCircuitBackend`."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

from qdqaem.backends.approximate import Steps
from qdqaem.backends.device import HardwareBackend
from qdqaem.errors import InputError
from qdqaem.execution.services import Order, Service


def checked_simulator(simulator: Any, noise_model: Any) -> AerSimulator:
    """Return a simulator with this noise model, leaving the user's own as it is."""
    if noise_model is not None and not isinstance(noise_model, NoiseModel):
        raise InputError(
            f"noise_model is of type {type(noise_model).__name__}; give a qiskit_aer NoiseModel, "
            "such as NoiseModel.from_backend(device)"
        )
    if simulator is None:
        return AerSimulator(noise_model=noise_model)
    if not isinstance(simulator, AerSimulator):
        raise InputError(
            f"simulator is of type {type(simulator).__name__}; give an AerSimulator, such as "
            "AerSimulator.from_backend(device)"
        )
    if noise_model is not None:
        if simulator.options.noise_model is not None:
            raise InputError("the simulator has a noise model of its own; give only one of them")
        simulator = copy.deepcopy(simulator)
        simulator.set_options(noise_model=noise_model)
    return simulator


@dataclass(eq=False, kw_only=True)
class NoisyAer(HardwareBackend):
    """Treats an `AerSimulator` as a device, with new random numbers in every job."""

    device: AerSimulator
    steps: Steps
    shots: int | None
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    name = "aer"

    def _connect(self) -> Service:
        return _AerService(self)


class _AerService(Service):
    def __init__(self, backend: NoisyAer) -> None:
        super().__init__(backend.device)
        self._backend = backend

    def submit(self, order: Order) -> Any:
        seed = int(self._backend.rng.integers(2**31))
        if (own_seed := self.device.options.seed_simulator) is not None:
            seed = int(np.random.default_rng([own_seed, *order.position]).integers(2**31))
        return SamplerV2.from_backend(self.device, seed=seed).run(order.pubs, shots=order.shots)
