"""Aer's own simulation of noise."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

from qdqaem.devices.compilation import Compiler
from qdqaem.devices.executor import Position, SamplerExecutor, job_rng
from qdqaem.errors import InputError


def noisy_executor(
    simulator: Any, noise_model: Any, rng: Callable[[], np.random.Generator]
) -> SamplerExecutor:
    """Treat an `AerSimulator` as a device, with new random numbers in every job."""
    device = _checked_simulator(simulator, noise_model)

    def sampler_for(position: Position) -> SamplerV2:
        own_seed = device.options.seed_simulator
        source = rng() if own_seed is None else job_rng(own_seed, position)
        return SamplerV2.from_backend(device, seed=int(source.integers(2**31)))

    return SamplerExecutor(Compiler.of(device, None, None), sampler_for)


def _checked_simulator(simulator: Any, noise_model: Any) -> AerSimulator:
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
