"""The E step's circuit as a program that says what it is and how to decode its counts."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qdqaem.arrays import Array
from qdqaem.backends.circuit import EStepCircuit
from qdqaem.circuits.resources import compile_circuit, count_resources
from qdqaem.estep.product import kept_shares
from qdqaem.estep.question import Question
from qdqaem.measured.decode import weights_from_shares

# A reader of version 1 takes every program for Strang's, and would apply the wrong factors.
_FORMAT_VERSIONS = {"strang": 1, "filtered": 2}


class Point(NamedTuple):
    """One point's angles, and the facts about it that an exported program carries."""

    angles: Array
    facts: dict[str, Any]


def described_point(
    circuit: EStepCircuit, energies: Sequence[float], beta: float, gamma: float
) -> Point:
    """Bind one point, and say what a noiseless run of its circuit should give."""
    asked = Question.checked([energies], beta, gamma, circuit.mixer)
    shares = kept_shares(asked, circuit.product, log_norm := circuit.log_norm(beta, gamma))
    scaling = circuit.product.scaling(asked.energies, beta, log_norm)
    weights = weights_from_shares(shares, scaling)
    facts = {
        # JSON has no infinity.
        "energies": [None if math.isinf(energy) else energy for energy in energies],
        "beta": beta,
        "gamma": gamma,
        "state_factors": scaling.state_factors[0].tolist(),
        "log_scale": float(scaling.log_scale[0]),
        "kept_share": float(shares.sum()),
        "weights": weights.responsibilities[0].tolist(),
        "log_partition": float(weights.log_partition[0]),
    }
    return Point(circuit.bind(asked.energies, beta, gamma)[0], facts)


def exported(
    circuit: EStepCircuit,
    point: Point | None,
    device: BackendV2 | None,
    mixer_name: str,
    device_name: str | None,
) -> tuple[QuantumCircuit, QuantumCircuit]:
    """Return the compiled program, with its description as metadata, and the circuit to draw."""
    # Compiled before binding, as in a fit, so that lucky angles do not flatter the resources.
    program = compile_circuit(circuit.circuit, device)
    drawn = circuit.circuit if device is None else program
    description = {
        "format_version": _FORMAT_VERSIONS[circuit.formula],
        "n_components": len(circuit.mixer),
        "mixer": mixer_name,
        "formula": circuit.formula,
        "steps": circuit.steps,
        "order": circuit.order,
        "ancillas": "reuse" if circuit.reuses_ancilla else "fresh",
        "backend": device_name,
        **asdict(count_resources(program)),
        "parameters": program.num_parameters,
        "kept_outcomes": circuit.kept_outcomes.tolist(),
        "decoding": "weight k is proportional to the count of kept_outcomes[k] times "
        f"state_factors[k] = {circuit.product.count_factor_text()}, where gap is the energy of "
        "state k less the lowest; discard all other outcomes",
        "point": point and point.facts,
    }
    if point is not None:
        program, drawn = (each.assign_parameters(point.angles) for each in (program, drawn))
    program.metadata = description
    return program, drawn
