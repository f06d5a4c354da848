"""What the circuit gains over the plain construction: gates, kept shots and error under noise.

    python benchmarks/circuits.py [TABLE.csv]

The plain construction starts from Bell pairs, post-selects every factor, and synthesises the
mixer's eigenbasis as a generic unitary. The noisy runs use the numeric table given (with a header),
or else iris. Needs the ibm extra.
"""

import argparse
import warnings

import numpy as np
from printing import print_header, print_row
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeTorino
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from qdqaem import ExactBackend, TrotterBackend
from qdqaem.arrays import Array
from qdqaem.backends.base import total_variation
from qdqaem.backends.product import noiseless_run
from qdqaem.circuits.evolution import Binding, EvolutionCircuit
from qdqaem.circuits.formula import formula_factors
from qdqaem.circuits.mixer_forms import register_width
from qdqaem.circuits.multiplexer import append_multiplexer, attenuation_angles
from qdqaem.circuits.resources import compile_circuit, count_resources
from qdqaem.mixers import mixer_matrix

BETA, GAMMA, SHOTS, NOISY_POINTS = 1.0, 1.2, 16384, 40
STAGES = {"start": 0, "middle": 5, "converged": 500}


class PlainCircuit:
    """The same product formula with no savings, behind the interface of `EvolutionCircuit`."""

    def __init__(self, mixer: Array, steps: int) -> None:
        self.mixer, self.steps = mixer, steps
        self.kept_outcomes = np.arange(len(mixer))
        width = register_width(len(mixer))
        self._padding = 2**width - len(mixer)
        self._levels, vectors = np.linalg.eigh(mixer)
        change = block_diag(vectors.T, np.eye(self._padding))
        angles = ParameterVector("angle", (3 if steps > 1 else 2) * 2**width)[:]
        outer, hop, inner = (angles[part * 2**width :][: 2**width] for part in range(3))
        factors = [outer, *[hop, inner] * (steps - 1), hop, outer]

        self.circuit = circuit = QuantumCircuit(2 * width + len(factors), width + len(factors))
        register, ancillas = circuit.qubits[:width], circuit.qubits[2 * width :]
        circuit.h(register)
        circuit.cx(register, circuit.qubits[width : 2 * width])
        for factor, ancilla in zip(factors, ancillas, strict=True):
            if factor is hop:
                circuit.unitary(change, register)
            append_multiplexer(circuit, register, ancilla, factor)
            if factor is hop:
                circuit.unitary(change.T, register)
        circuit.measure(register + ancillas, circuit.clbits)

    def bind(self, energies: Array, beta: float, gamma: float) -> Binding:
        factors = formula_factors(energies, beta, gamma, self.mixer, self.steps, 2)
        hop = np.exp(-factors.time_step * gamma * (self._levels - self._levels[0]))
        diagonals = [factors.first, np.broadcast_to(hop, energies.shape), factors.inner]
        angles = [attenuation_angles(np.pad(d, ((0, 0), (0, self._padding)))) for d in diagonals]
        log_scale = factors.log_scale + 2 * self.steps * factors.mixer_log_norm
        return Binding(
            np.hstack(angles)[:, : self.circuit.num_parameters],
            log_scale + np.log(len(self.mixer) + self._padding),
            np.ones(energies.shape),
        )


def energies_after(data: Array, size: int, iterations: int) -> Array:
    """The energies after some EM iterations from random rows with the data's covariance."""
    weights = np.full(size, 1 / size)
    means = np.random.default_rng(0).choice(data, size, replace=False)
    covariances = np.array([np.cov(data.T)] * size)
    if iterations:
        start = {"weights_init": weights, "means_init": means}
        model = GaussianMixture(
            size, max_iter=iterations, tol=1e-6, precisions_init=np.linalg.inv(covariances), **start
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(data)
        weights, means, covariances = model.weights_, model.means_, model.covariances_
    densities = [multivariate_normal(means[k], covariances[k]) for k in range(size)]
    return -np.log(weights) - np.column_stack([density.logpdf(data) for density in densities])


def print_table(title: str, header: list[str], rows: list[list[object]]) -> None:
    print(f"\n{title}")
    print_header(*header)
    for row in rows:
        print_row(*row)


def formula_errors(data: Array, stages: dict[str, Array]) -> None:
    def covariances(weights: Array) -> Array:
        return np.array([np.cov(data.T, aweights=column, bias=True) for column in weights.T])

    exact = {
        stage: ExactBackend().weights(energies, beta=BETA, gamma=GAMMA).responsibilities
        for stage, energies in stages.items()
    }
    target = covariances(exact["converged"])
    rows: list[list[object]] = []
    for steps in (1, 2, 4, 8, 16, 64):
        row: list[object] = [steps]
        for order, stage in ((1, "start"), (2, "start"), (2, "converged")):
            backend = TrotterBackend(steps, order=order)
            weights = backend.weights(stages[stage], beta=BETA, gamma=GAMMA).responsibilities
            row.append(f"{total_variation(weights, exact[stage]).mean():.1e}")
        misses = np.linalg.norm(covariances(weights) - target, axis=(1, 2))
        rows.append([*row, f"{(misses / np.linalg.norm(target, axis=(1, 2))).mean():.2%}"])
    header = ["steps", "start, order 1", "start", "converged", "covariances, converged"]
    print_table("Mean total-variation error of the formula, seven blobs", header, rows)


def plain_share(mixer: Array, steps: int, energies: Array) -> float:
    log_partition = TrotterBackend(steps).weights(energies, beta=BETA, gamma=GAMMA).log_partition
    log_scale = PlainCircuit(mixer, steps).bind(energies, BETA, GAMMA).log_scale
    return float(np.exp(log_partition - log_scale).mean())


def kept_shots(stages: dict[str, Array]) -> None:
    mixer = mixer_matrix("ring", 7)
    rows: list[list[object]] = []
    for steps in (1, 4):
        evolution = EvolutionCircuit(mixer, steps)
        for stage, energies in stages.items():
            binding, shares = noiseless_run(evolution, energies, BETA, GAMMA)
            weighted = shares * binding.state_factors
            figures = (
                plain_share(mixer, steps, energies),
                shares.sum(axis=1).mean(),
                weighted.sum(axis=1).mean(),
            )
            rows.append([steps, stage, *(f"{figure:.1%}" for figure in figures)])
    header = ["steps", "stage", "plain", "kept", "kept, times the last factor"]
    print_table("Share of shots kept, seven blobs", header, rows)


def gate_counts(device: FakeTorino) -> None:
    rows: list[list[object]] = []
    for size in (2, 3, 4, 7, 8):
        mixer = mixer_matrix("ring", size)
        for steps in (1, 2):
            plain = PlainCircuit(mixer, steps).circuit
            fresh = EvolutionCircuit(mixer, steps).circuit
            reuse = EvolutionCircuit(mixer, steps, ancillas="reuse").circuit
            cases = [
                (plain, None),
                (fresh, None),
                (plain, device),
                (fresh, device),
                (reuse, device),
            ]
            counts = [count_resources(compile_circuit(*case)).two_qubit_gates for case in cases]
            rows.append([size, steps, *counts])
    header = ["K", "steps", "plain", "fresh", "plain, routed", "fresh, routed", "reuse, routed"]
    print_table("Two-qubit gates, fully connected and on FakeTorino", header, rows)


def noisy_errors(data: Array, device: FakeTorino) -> None:
    simulator = AerSimulator.from_backend(device, method="density_matrix", seed_simulator=0)
    points = np.random.default_rng(0).permutation(len(data))[:NOISY_POINTS]
    rows: list[list[object]] = []
    for size in (2, 3, 4):
        energies = energies_after(data, size, STAGES["middle"])[points]
        ideal = TrotterBackend(1).weights(energies, beta=BETA, gamma=GAMMA).responsibilities
        row: list[object] = [size]
        for construction in (PlainCircuit, EvolutionCircuit):
            evolution = construction(mixer_matrix("ring", size), 1)
            binding = evolution.bind(energies, BETA, GAMMA)
            compiled = compile_circuit(evolution.circuit, device)
            bound = [compiled.assign_parameters(angles) for angles in binding.angles]
            tallies = simulator.run(bound, shots=SHOTS).result().get_counts()
            counts = np.array(
                [[t.int_outcomes().get(k, 0) for k in evolution.kept_outcomes] for t in tallies]
            )
            weighted = counts * binding.state_factors
            error = total_variation(weighted / weighted.sum(axis=1, keepdims=True), ideal).mean()
            row += [f"{error:.4f}", f"{counts.sum() / SHOTS / len(counts):.0%}"]
        rows.append(row)
    header = ["K", "plain: error", "plain: kept", "error", "kept"]
    print_table(f"FakeTorino, one step, {SHOTS} shots, no mitigation", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", help="a CSV file of numbers, with a header")
    table = parser.parse_args().table
    real = np.loadtxt(table, delimiter=",", skiprows=1) if table else load_iris().data
    blobs, _ = make_blobs(700, centers=7, random_state=0)
    stages = {stage: energies_after(blobs, 7, count) for stage, count in STAGES.items()}
    device = FakeTorino()
    formula_errors(blobs, stages)
    kept_shots(stages)
    gate_counts(device)
    noisy_errors(real, device)


if __name__ == "__main__":
    main()
