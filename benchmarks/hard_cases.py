"""Circuits at large βΓ and on bad chips, and whether their warnings and error bars are right.

    python benchmarks/hard_cases.py FOLDER [--only PART ...] [--seed N]

FOLDER is as for quantum_term.py. Errors are covariance errors after one M step. Needs the ibm
extra. Devices are simulated; nothing here touches a real one.
"""

import argparse
import copy
import logging
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import EIGHT, STEP, Case, generated_case, public_case
from printing import percent, print_header, print_row
from qiskit.transpiler import InstructionProperties
from scipy.stats import gmean

import qdqaem
from qdqaem import AerCircuitBackend, ExactBackend, RuntimeBackend, TrotterBackend
from qdqaem.estep.question import Question
from qdqaem.simulation.fake_device import PatchSimulator

HERONS = ("fake:fez", "fake:torino")
GAMMAS = (2.4, 5.0, 12.0)


class Outcome(NamedTuple):
    error: float
    classical: float
    #: The error of G, as a share of the quantum shift.
    free_energy: float
    warned: bool
    weights: qdqaem.Weights


def outcome(case: Case, backend: Any, **step: Any) -> Outcome:
    step = STEP | step
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = backend.weights(case.energies, **step)
    exact, without = (ExactBackend().weights(case.energies, **step | g) for g in ({}, {"gamma": 0}))
    missed, shift = (abs((w.log_partition - exact.log_partition).sum()) for w in (found, without))
    errors = (case.error_of(w.responsibilities, **step) for w in (found, without))
    return Outcome(next(errors), next(errors), missed / shift, bool(caught), found)


@cache
def chip(name: str) -> Any:
    return RuntimeBackend(name).device


def tables(arguments: argparse.Namespace, sizes: Sequence[int]) -> list[Case]:
    """The public cases with these K, and a generated one for each K."""
    public = [public_case(arguments.folder, *case) for case in EIGHT if case[1] in sizes]
    return public + [generated_case(600, k, 2 + k % 3, 1000 + k + arguments.seed) for k in sizes]


def mean(outcomes: Sequence[Outcome], name: str = "error") -> float:
    return float(gmean([max(getattr(each, name), 1e-9) for each in outcomes]))


def large_gamma(arguments: argparse.Namespace) -> None:
    """Geometric means over the tables, at each Γ and over Γ = 2.4, 5 and 12."""
    seed, gammas = arguments.seed, (1.2, *GAMMAS, 50.0)

    def fez() -> RuntimeBackend:
        return RuntimeBackend(chip("fake:fez"), seed=seed)

    settings: list[tuple[str, Callable[[], Any], Sequence[int]]] = [
        ("fake:fez, K = 2", fez, [2]),
        ("fake:fez, K ≤ 4", fez, [2, 3, 4]),
        ("fake:fez, K = 7", fez, [7]),
        ("Aer, 4096 shots, K ≤ 4", lambda: AerCircuitBackend(shots=4096, seed=seed), [2, 3, 4]),
        ("the same, power=1", lambda: AerCircuitBackend(None, 4096, seed, power=1), [2, 3, 4]),
        ("Aer, no shots, K ≤ 7", AerCircuitBackend, [2, 3, 4, 7]),
    ]
    columns = ("2.4 to 12", "worst to 50", "Γ = 0", "G, 2.4 to 12")
    print_header("backend", *(f"Γ = {gamma:g}" for gamma in gammas), *columns)
    for label, backend, sizes in settings:
        cases = tables(arguments, sizes)
        found = {g: [outcome(case, backend(), gamma=g) for case in cases] for g in gammas}
        middle = [each for gamma in GAMMAS for each in found[gamma]]
        worst = max(each.error for outcomes in found.values() for each in outcomes)
        overall = mean(middle), worst, mean(middle, "classical"), mean(middle, "free_energy")
        print_row(label, *percent(*map(mean, found.values()), *overall))


def with_dead_coupler(name: str, case: Case, seed: int) -> RuntimeBackend:
    """A device that scrambles the qubits of one coupler in the best patch, and does not say so."""
    backend = RuntimeBackend(chip(name), seed=seed)
    placement = backend._session._place(question(case), backend._executor)[1]
    target, patch = copy.deepcopy(chip(name).target), set(placement.qubits[0].tolist())
    inside = [pair for pair in target["cz"] if set(pair) <= patch]
    for pair in (dead := inside[seed % len(inside)]), dead[::-1]:
        broken = InstructionProperties(target["cz"][pair].duration, 0.75)
        target.update_instruction_properties("cz", pair, broken)
    backend._executor._simulator = PatchSimulator(target)
    return backend


def question(case: Case) -> Question:
    return Question.checked(case.energies, mixer="ring", **STEP)


def bad_chips(arguments: argparse.Namespace) -> None:
    """At Γ = 1.2, geometric means over the tables and two Heron devices."""
    seed = arguments.seed

    def device(**options: Any) -> Callable[[str, Case], RuntimeBackend]:
        return lambda name, _: RuntimeBackend(chip(name), seed=seed, **options)

    chips = {
        "as calibrated": device(),
        "error_scale=3": device(error_scale=3),
        "the same, no mitigation": device(error_scale=3, mitigation=False),
        "error_scale=10": device(error_scale=10),
        "the same, without mitigation": device(error_scale=10, mitigation=False),
        "one dead coupler": lambda name, case: with_dead_coupler(name, case, seed),
    }
    print_header("chip", "K ≤ 4", "K = 5 to 8", "warned", "half lost in silence", "within 2 s.e.")
    for label, make in chips.items():
        groups, covered = [], []
        for sizes in ((2, 3, 4), (5, 6, 7, 8)):
            groups.append(outcomes := [])
            for case, name in ((c, name) for c in tables(arguments, sizes) for name in HERONS):
                outcomes.append(found := outcome(case, make(name, case)))
                exact = ExactBackend().weights(case.energies, **STEP).responsibilities
                distance = np.abs(found.weights.responsibilities - exact)
                covered.append(np.mean(distance <= 2 * found.weights.stderr))
        every = [each for outcomes in groups for each in outcomes]
        warned = f"{sum(each.warned for each in every)} of {len(every)}"
        silent = sum(each.error > each.classical / 2 and not each.warned for each in every)
        print_row(label, *percent(*map(mean, groups)), warned, silent, *percent(np.mean(covered)))
    print_row("Γ = 0", *percent(*(mean(each, "classical") for each in groups)), "", "", "")


def warnings_sweep(arguments: argparse.Namespace) -> None:
    """Random tables, K, Γ, β, mixers and backends: how often a result comes with a warning."""
    rng = np.random.default_rng(arguments.seed)
    backends: list[Callable[[], Any]] = [
        TrotterBackend,
        lambda: TrotterBackend(8),
        lambda: TrotterBackend(4, formula="filtered"),
        lambda: AerCircuitBackend(shots=4096, seed=0),
        lambda: AerCircuitBackend(shots=200, seed=0),
        lambda: AerCircuitBackend(shots=4096, seed=0, power=1),
        lambda: RuntimeBackend(chip("fake:fez"), seed=0, max_patches=4),
    ]
    cases, outcomes = tables(arguments, range(2, 9)), []
    for _ in range(400):
        step = {
            "gamma": rng.choice([0.5, 1.2, 2.4, 5, 12, 50]),
            "beta": rng.choice([0.5, 1.0, 1.0, 2.0]),
            "mixer": str(rng.choice(["ring", "ring", "complete", "hypercube"])),
        }
        backend = backends[rng.choice(len(backends), p=[0.15] * 6 + [0.1])]()
        outcomes.append(outcome(cases[rng.integers(len(cases))], backend, **step))
    print_header("error", "results", "with a warning")
    for label, low, high in (("to 3 %", 0, 0.03), ("3 to 20 %", 0.03, 0.2), ("more", 0.2, np.inf)):
        some = [each for each in outcomes if low <= each.error < high]
        print_row(label, len(some), sum(each.warned for each in some))


def alarms(arguments: argparse.Namespace) -> None:
    """Default fits on a healthy fake:fez, with at most four patches to save time."""
    counts = np.zeros(4, dtype=int)
    for seed in range(100):
        case = generated_case(300, 2 + seed % 3, 2 + seed % 4, 2000 + seed + arguments.seed)
        backend = RuntimeBackend(chip("fake:fez"), seed=seed, max_patches=4)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = qdqaem.GaussianMixture(case.n_states, backend=backend, random_state=seed)
            result = model.fit(case.X).result_
        dropped = any(step.diagnostics.get("dropped_patches") for step in result.history)
        warned = any("quantum" in str(each.message) for each in caught)
        counts += result.stop_reason == "noise", dropped, warned, result.verdict.carried
    print_header("fits", "given up", "dropped a patch", "warned", "carried the quantum term")
    print_row(100, *counts.tolist())


def main() -> None:
    parts = {part.__name__: part for part in (large_gamma, bad_chips, warnings_sweep, alarms)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("qdqaem").setLevel(logging.ERROR)
    for name in arguments.only:
        print(f"\n{parts[name].__doc__}\n")
        parts[name](arguments)


if __name__ == "__main__":
    main()
