"""Running a plan on Aer without noise."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import EvolutionCircuit, evolution_for
from qdqaem.circuits.formula import ProductFormula
from qdqaem.measured.cost import Cost, Placement
from qdqaem.measured.counts import Tally
from qdqaem.measured.depth import Depth
from qdqaem.measured.forecast import draw_tally
from qdqaem.measured.journal import JobRecord, Journal
from qdqaem.measured.plan import Plan
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.session import Executor
from qdqaem.parallel import thread_count

# Aer holds every bound angle and result of a job in memory. Tasks are smaller, so that a few
# hundred circuits already occupy several workers.
_CIRCUITS_IN_JOB, _CIRCUITS_IN_TASK = 1024, 64


class StatevectorExecutor(Executor):
    """Takes the kept outcomes' probabilities from Aer, and draws any shots from them.

    Args:
        client: Anything with the `submit` of `concurrent.futures`, or None to work here.
        rng: Gives the generator for the shots.
    """

    def __init__(self, client: Any, rng: Callable[[], np.random.Generator]) -> None:
        self._client, self._rng = client, rng

    def place(self, recipe: Recipe, mixer: Array, depth: Depth) -> Placement:
        assert depth.formula is not None
        return Placement(depth.formula, np.empty((1, 0), dtype=np.int64), turned=depth.turned)

    def run(self, recipe: Recipe, plan: Plan, journal: Journal) -> None:
        runs = plan.runs if plan.extra is None else plan.extra
        slots = np.flatnonzero(runs)
        shots = runs[slots] * (plan.shots or 0)
        shares, circuits = self._shares(plan, slots)
        tally = draw_tally(shares, shots, self._rng()) if plan.shots else Tally.ideal(shares, 1.0)
        cost = Cost(circuits=circuits, shots=int(shots.sum()))
        job = JobRecord("", int(plan.extra is not None), slots[:, None], None, cost, tally=tally)
        journal.current.jobs.append(job)

    def _shares(self, plan: Plan, slots: np.ndarray) -> tuple[Array, int]:
        """The outcomes' probabilities in these of the plan's circuits, and how many were run."""
        angles = plan.angles()[slots]
        size = _CIRCUITS_IN_JOB if self._client is None else _CIRCUITS_IN_TASK
        parts = np.split(angles, range(size, len(angles), size))
        tasks = [(plan.mixer, plan.formula, plan.placement.turned, part) for part in parts]
        if self._client is None:
            return np.vstack([kept_probabilities(*task) for task in tasks]), len(slots)
        futures = [self._client.submit(kept_probabilities, *task) for task in tasks]
        return np.vstack([future.result() for future in futures]), len(slots)


def kept_probabilities(
    matrix: Array, formula: ProductFormula, turned: bool, angles: Array
) -> Array:
    """Run the circuit once for each row of (N, P) angles; return the outcomes' probabilities."""
    circuit = _postselected(evolution := evolution_for(matrix, formula, turned=turned))
    simulator = AerSimulator(
        method="statevector",
        runtime_parameter_bind_enable=True,
        fusion_enable=False,
        # Truncation drops what it takes to have no effect on the register: the last projector.
        enable_truncation=False,
        max_parallel_threads=thread_count(),
    )
    binds = dict(zip(circuit.parameters, angles.T.tolist(), strict=True))
    result = simulator.run(circuit, parameter_binds=[binds], shots=1).result()
    probabilities = np.array([result.data(row)["probabilities"] for row in range(len(angles))])
    return probabilities if turned else probabilities[:, evolution.kept_outcomes]


@lru_cache(maxsize=32)
def _postselected(evolution: EvolutionCircuit) -> QuantumCircuit:
    """Follow only the branch in which every ancilla reads 0, and save the register's state.

    Each measurement of an ancilla becomes a projector. Aer does not renormalise after it, so the
    saved probabilities are those of the kept outcomes among all shots.
    """
    measured = evolution.circuit
    register = next(qubits for qubits in measured.qregs if qubits.name == "state")
    projector = UnitaryGate(np.diag([1.0, 0.0]), check_input=False)
    circuit = QuantumCircuit(*measured.qregs)
    for instruction in measured.data:
        if instruction.name != "measure":
            circuit.append(instruction)
        elif instruction.qubits[0] not in register:
            circuit.append(projector, instruction.qubits)
    circuit.append(SaveProbabilities(len(register)), register)
    return circuit
