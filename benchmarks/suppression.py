"""What twirling and dynamical decoupling by Qiskit Runtime's sampler gain, in a simulation.

    python benchmarks/suppression.py

Errors are mean total variations from the noiseless circuit, with K = 2 and two steps. Needs the
ibm extra.
"""

from typing import Any

import numpy as np
from printing import print_header, print_row
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qdqaem import SamplerBackend
from qdqaem.devices.ibm.services import suppression_options


class CoherentDevice(AerSimulator):
    """FakeManila's gates and timing with invented coherent errors, which the snapshots lack."""

    crosstalk = 0.0  # The angle of a ZZ rotation after each two-qubit gate.
    detuning = 0.0  # Radians a second about Z on a qubit that waits.

    def run(self, circuits: list[QuantumCircuit], **options: Any) -> Any:
        target = FakeManilaV2().target
        timing = PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)])
        faulty = []
        for circuit in circuits:
            faulty.append(circuit.copy_empty_like())
            for step in timing.run(circuit).data:
                if step.name == "delay":
                    faulty[-1].rz(self.detuning * step.params[0] * target.dt, step.qubits)
                else:
                    faulty[-1].append(step)
                if step.name == "cx":
                    faulty[-1].append(RZZGate(self.crosstalk), step.qubits)
        return AerSimulator(seed_simulator=0).run(faulty, **options)


def main() -> None:
    energies = np.column_stack([np.zeros(8), np.linspace(-6.0, 6.0, 8)])
    options = suppression_options(8192)
    print_header("invented error", "measure", "error without", "error with")
    for label, faults, measure in (
        ("ZZ by 0.3 rad after each CX", {"crosstalk": 0.3}, "twirling"),
        ("a detuning of 20 kHz", {"detuning": 2 * np.pi * 2e4}, "dynamical_decoupling"),
    ):
        device = type("Device", (CoherentDevice,), faults)(target=FakeManilaV2().target)
        errors = []
        for chosen in ({}, {measure: options[measure]}):
            sampler = Sampler(mode=device, options=chosen | {"simulator": {"seed_simulator": 0}})
            backend = SamplerBackend(
                sampler, 2, 8192, formula="filtered", ancillas="reuse", mitigation=False
            )
            measured = backend.weights(energies, beta=1.0, gamma=1.2)
            errors.append(measured.diagnostics["device_error"])
        print_row(label, measure, *errors)


if __name__ == "__main__":
    main()
