"""What each measure of the device backends gains, on simulated devices.

    python benchmarks/hardware.py [TABLE.csv] [--only PART ...]

The energies are those at the start of a fit to the numeric table given (with a header), or else
to iris. Errors are mean total variations from the noiseless circuit at Γ = 1.2. Needs the ibm
extra. Nothing here touches a real device.
"""

import argparse
import time
import warnings
from dataclasses import replace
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
from sklearn.datasets import load_iris

import qdqaem
from qdqaem import ExactBackend, GaussianMixture, RuntimeBackend, SamplerBackend, TrotterBackend
from qdqaem.arrays import Array
from qdqaem.backends.base import total_variation
from qdqaem.backends.hardware.allocation import group_points
from qdqaem.backends.hardware.services import suppression_options
from qdqaem.backends.postselection import weights_from_shares
from qdqaem.backends.product import noiseless_run
from qdqaem.circuits.evolution import EvolutionCircuit
from qdqaem.estimators.base import rehearse
from qdqaem.mixers import mixer_matrix
from qdqaem.schedules import Schedule
from qdqaem.studies.handover import check_handover, parameters_after

DEVICE = "fake:torino"
STEP = {"beta": 1.0, "gamma": 1.2}
ONE_STEP = [(STEP["beta"], STEP["gamma"])]


def start_energies(X: Array, n_states: int) -> Array:
    task, start = rehearse(GaussianMixture(n_states, search=None, random_state=0), X)
    return task.problem.family.energies(X, start)


def variation(first: qdqaem.Weights, second: qdqaem.Weights) -> Array:
    return total_variation(first.responsibilities, second.responsibilities)


def covariance_error(X: Array, weights: qdqaem.Weights, reference: qdqaem.Weights) -> float:
    """The largest relative difference between the covariances that two M steps would give."""
    ours, theirs = (
        np.array([np.cov(X.T, aweights=column, bias=True) for column in side.responsibilities.T])
        for side in (weights, reference)
    )
    return relative_error(ours, theirs)


def relative_error(ours: Array, theirs: Array) -> float:
    sizes = np.linalg.norm([ours - theirs, theirs], axis=(2, 3))
    return float((sizes[0] / sizes[1]).max())


def accuracy(X: Array) -> None:
    """Readout mitigation and packing: 16,384 shots a point, one step, no sharing."""
    print_header(
        "K",
        "error: unmitigated",
        "mitigated",
        "best patch only",
        "unsure tenth: unmitigated",
        "mitigated",
        "covariances: unmitigated",
        "mitigated",
    )
    for n_states in (2, 3, 4):
        energies = start_energies(X, n_states)
        noiseless = TrotterBackend(1).weights(energies, **STEP)
        runs = [
            RuntimeBackend(DEVICE, 1, 16384, seed=0, share_tolerance=0, **options).weights(
                energies, **STEP
            )
            for options in ({"mitigation": False}, {}, {"max_patches": 1})
        ]
        errors = [variation(run, noiseless) for run in runs]
        uncertain = np.argsort(noiseless.responsibilities.max(axis=1))[: len(X) // 10]
        print_row(
            n_states,
            *(error.mean() for error in errors),
            *(error[uncertain].mean() for error in errors[:2]),
            *(f"{covariance_error(X, run, noiseless):.2%}" for run in runs[:2]),
        )


def throughput(X: Array) -> None:
    """Packing and sharing: estimated device seconds for one E step of 4096 shots a point."""
    print_header(
        "K", "patches", "one point a circuit", "packed", "and shared", "largest error from sharing"
    )
    unshared: dict[str, Any] = {"share_tolerance": 0}
    stages: list[dict[str, Any]] = [unshared | {"max_patches": 1}, unshared, {}]
    for n_states in (2, 3, 4):
        energies = start_energies(X, n_states)
        estimates = [
            RuntimeBackend(DEVICE, **options).estimate(energies, ONE_STEP) for options in stages
        ]
        # The group's first member stands in for its mean angles.
        evolution = EvolutionCircuit(mixer_matrix("ring", n_states), 1)
        binding, shares = noiseless_run(evolution, energies, **STEP)
        groups = group_points(binding.angles, RuntimeBackend.share_tolerance).of_point
        borrowed = shares[np.unique(groups, return_index=True)[1][groups]]
        error = variation(*(weights_from_shares(s, binding) for s in (shares, borrowed))).max()
        seconds = (f"{estimate.device_seconds:.1f}" for estimate in estimates)
        print_row(n_states, estimates[-1].points_per_circuit, *seconds, error)


def depth(X: Array) -> None:
    """What a device can carry: about 50 points, evenly spaced in the table, 16,384 shots."""
    print_header(
        "K",
        "steps",
        "ancillas",
        "qubits",
        "two-qubit gates",
        "patches",
        "kept",
        "error-free",
        "device error",
        "formula's error",
        "error of Γ = 0",
    )
    cases = [(2, 1, "fresh"), (2, 4, "fresh"), (2, 4, "reuse"), (2, 8, "reuse"), (3, 1, "fresh"),
             (3, 2, "fresh"), (3, 4, "reuse"), (4, 1, "fresh"), (4, 2, "fresh"), (4, 2, "reuse"),
             (4, 4, "reuse"), (7, 1, "fresh"), (7, 2, "reuse"), (7, 4, "reuse"), (8, 1, "fresh"),
             (16, 1, "fresh")]  # fmt: skip
    for n_states, steps, ancillas in cases:
        energies = start_energies(X, n_states)[:: max(len(X) // 50, 1)]
        backend = RuntimeBackend(DEVICE, steps, 16384, ancillas=ancillas, seed=0, min_kept=0)
        size = backend.estimate(energies, ONE_STEP)
        error = backend.weights(energies, **STEP).diagnostics["device_error"]
        exact = ExactBackend().weights(energies, **STEP)
        formula = TrotterBackend(steps).weights(energies, **STEP)
        classical = ExactBackend().weights(energies, beta=STEP["beta"], gamma=0.0)
        print_row(
            n_states,
            steps,
            ancillas,
            size.qubits,
            size.two_qubit_gates,
            size.points_per_circuit,
            f"{size.kept_share:.0%}",
            f"{size.error_free_share:.0%}",
            error,
            variation(formula, exact).mean(),
            variation(classical, exact).mean(),
        )


def extra_shots(X: Array) -> None:
    """More shots for points that keep few: K = 4, four steps, one patch, no sharing."""
    energies = start_energies(X, 4)
    noiseless = TrotterBackend(4).weights(energies, **STEP)
    print_header(
        "shots a point", "min_kept", "shots in all", "points given more", "empty points", "error"
    )
    for shots, min_kept in ((40, 0), (40, None), (120, 0)):
        weights = RuntimeBackend(
            DEVICE, 4, shots, seed=0, max_patches=1, share_tolerance=0, min_kept=min_kept
        ).weights(energies, **STEP)
        counts = (weights.diagnostics[key] for key in ("shots", "topped_up_points", "empty_points"))
        print_row(shots, min_kept, *counts, variation(weights, noiseless).mean())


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


def suppression(X: Array) -> None:
    """Twirling and decoupling by Qiskit Runtime's sampler: K = 2, two steps, 8 points."""
    energies = start_energies(X, 2)
    energies = energies[np.argsort(np.ptp(energies, axis=1))[:8]]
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
            backend = SamplerBackend(sampler, 2, 8192, ancillas="reuse", mitigation=False)
            errors.append(backend.weights(energies, **STEP).diagnostics["device_error"])
        print_row(label, measure, *errors)


def fits(X: Array) -> None:
    """Whole fits with K = 2, and their covariances at the hand-over against other runs'."""
    print_header(
        "schedule",
        "options",
        "E steps on circuits",
        "device seconds",
        "against noiseless",
        "against exact",
        "Γ = 0 against exact",
        "log-likelihood",
        "CPU seconds",
    )
    schedules = {"default": None, "geometric": Schedule.geometric()}
    cases: list[tuple[str, dict[str, Any]]] = [
        ("default", {}),
        ("default", {"steps": 8}),
        ("geometric", {}),
        ("geometric", {"hand_over": False}),
    ]
    for schedule, options in cases:
        began = time.process_time()
        backend = RuntimeBackend(DEVICE, seed=0, **options)
        model = GaussianMixture(2, backend=backend, schedule=schedules[schedule], random_state=0)
        result = model.fit(X).result_
        seconds = time.process_time() - began
        check = check_handover(model, X)
        assert check is not None
        travelled = [(step.beta, step.gamma) for step in result.history[: check.iteration]]
        problem = replace(rehearse(model, X)[0].problem, backend=TrotterBackend(backend.steps))
        noiseless = parameters_after(travelled, problem, result.start)
        pairs = [(check.circuits, noiseless), (check.circuits, check.exact),
                 (check.classical, check.exact)]  # fmt: skip
        errors = (f"{relative_error(a['covariances'], b['covariances']):.2%}" for a, b in pairs)
        print_row(
            schedule,
            options,
            check.iteration,
            round(result.usage["device_seconds"]),
            *errors,
            f"{result.log_likelihood:.2f}",
            round(seconds),
        )


def main() -> None:
    parts = {p.__name__: p for p in (accuracy, throughput, depth, extra_shots, suppression, fits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    table = arguments.table
    X = np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2) if table else load_iris().data
    warnings.simplefilter("ignore", qdqaem.FitWarning)
    for name in arguments.only:
        print(f"\n{parts[name].__doc__}\n")
        parts[name](X)


if __name__ == "__main__":
    main()
