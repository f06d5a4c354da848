"""What a fit on a device is expected to take."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from numpy.typing import ArrayLike

from qdqaem.estep.accuracy import evenly_spaced
from qdqaem.estep.checks import check_step
from qdqaem.execution.allocation import extra_runs, step_allowance, steps_on_circuits
from qdqaem.execution.checkpoint import StepRecord
from qdqaem.execution.cost import Budget, Cost
from qdqaem.execution.forecast import expected_errors
from qdqaem.execution.preparation import PreparedStep, Preparer
from qdqaem.mixers import Mixer

# Shared circuits cost the same for any table, so a sample of this size plans them.
_ROWS_PLANNED = 8192


@dataclass(frozen=True)
class CostEstimate:
    """The cost and accuracy to expect of a fit, from `RuntimeBackend.estimate` or `--dry-run`.

    It assumes that the energies stay as they are at the start. Print it to get a table.

    Attributes:
        backend: The backend's name.
        formula: The product formula's name.
        e_steps: The number of E steps that would run on circuits.
        trotter_steps: The largest number of Trotter steps in any of them. The entries from `qubits`
            to `classical_error` describe the E step with the largest Γ that has so many.
        qubits: The qubits of one compiled circuit, which serves a point or a group of similar ones.
        depth: The depth of that circuit.
        two_qubit_gates: The number of its two-qubit gates.
        points_per_circuit: How many such circuits run side by side on the chip.
        kept_share: The share of shots that would pass post-selection on a noiseless device.
        error_free_share: The share of shots in which no gate error or dephasing occurs.
        expected_error: A forecast of the largest relative error of a variance after that step's M
            step, from the formula, the shots and a rough model of the gate noise.
        classical_error: The same error if the quantum term were left out.
        circuits: The number of circuits to submit, including calibration and reference circuits.
        shots: The total of their shots.
        jobs: The number of jobs to submit.
        device_seconds: Device time, without queueing or a session's idle time.
        instance: The name of the IBM instance that a real device's time is charged to.
        plan: That instance's plan, such as "open", which is free.
        plan_seconds_left: The device time that the instance may still use, if it has a limit.
    """

    backend: str
    e_steps: int = 0
    trotter_steps: int = 0
    qubits: int = 0
    depth: int = 0
    two_qubit_gates: int = 0
    points_per_circuit: int = 0
    kept_share: float = 0.0
    error_free_share: float = 0.0
    circuits: int = 0
    shots: int = 0
    jobs: int = 0
    device_seconds: float = 0.0
    instance: str | None = None
    plan: str | None = None
    plan_seconds_left: float | None = None
    formula: str | None = None
    expected_error: float = 0.0
    classical_error: float = 0.0

    def __str__(self) -> str:
        if not self.trotter_steps:
            return f"No E step has a quantum term, so nothing would run on {self.backend}."
        rows = {
            "formula": self.formula,
            "Trotter steps": self.trotter_steps,
            "qubits per circuit": self.qubits,
            "circuit depth": self.depth,
            "two-qubit gates per circuit": self.two_qubit_gates,
            "circuits side by side on the chip": self.points_per_circuit,
            "kept shots after post-selection": f"{self.kept_share:.1%}",
            "shots free of gate errors": f"{self.error_free_share:.1%}",
            "E steps on circuits": self.e_steps,
            "total circuits": f"{self.circuits:,}",
            "total shots": f"{self.shots:,}",
            "jobs": f"{self.jobs:,}",
            "estimated device time": f"{self.device_seconds:,.0f} s",
            "expected covariance error": f"{self.expected_error:.1%}",
            "error with no quantum term": f"{self.classical_error:.1%}",
        }
        lines = (f"  {label:<34}{value:>12}" for label, value in rows.items())
        title = f"Estimate for {self.backend}, from the energies at the start:"
        return "\n".join([title, *lines, *self._plan_notes()])

    def _plan_notes(self) -> list[str]:
        if self.instance is None:
            return []
        left = self.plan_seconds_left
        limit = "no limit on its time" if left is None else f"{left:,.0f} s left"
        notes = [f"The instance {self.instance!r} is on the {self.plan} plan and has {limit}."]
        if left == 0:
            notes.append("No job can be submitted until it has time again.")
        elif left is not None and left < self.device_seconds:
            notes.append(
                "That is less than the estimate, so the fit may stop part of the way and wait to "
                f"be resumed. With --max-device-seconds {int(left) or 1} it would finish."
            )
        return notes


def estimate_schedule(
    name: str,
    preparer: Preparer,
    budget: Budget,
    energies: ArrayLike,
    schedule: Iterable[tuple[float, float]],
    mixer: Mixer,
) -> CostEstimate:
    """Plan every E step as a fit would, and add up the jobs."""
    estimate, total, e_steps = CostEstimate(name), Cost(), 0
    described_gamma = 0.0
    options, timed = preparer.options, preparer.compiler.timed
    table, matrix = check_step(energies, 1.0, 0.0, mixer)
    steps = list(schedule)
    for beta, gamma in steps:
        check_step(table[:1], beta, gamma, matrix)
    quantum = [(beta, gamma) for beta, gamma in steps if gamma > 0 and len(table)]
    if table.shape[1] == 1 and not options.plain_strang:
        quantum = []
    if options.shots is None:
        table = evenly_spaced(table, _ROWS_PLANNED)
        quantum = quantum[: sum(steps_on_circuits(quantum, hand_over=options.hand_over))]
    for beta, gamma in quantum:
        asked = StepRecord(name, table, beta, gamma, matrix)
        allowance = step_allowance(
            budget, total, len(quantum) - e_steps, None if timed else len(table)
        )
        step = preparer.prepare(asked, preparer.route(asked), allowance)
        if (step.formula.steps, gamma) > (estimate.trotter_steps, described_gamma):
            estimate, described_gamma = _described(name, step), gamma
        planner = step.planner
        first = planner.cost(planner.plan(planner.with_references(step.runs)))
        if budget.shortfall(total, first):
            break
        total, e_steps = total + first, e_steps + 1
        useful = (step.point_shares * step.state_factors).sum(axis=1)
        kept = useful * planner.shots * planner.runs_per_point
        more = step.runs * extra_runs(step.groups.of_point, kept, step.min_kept)
        extra = planner.cost(planner.plan(planner.with_references(more)))
        if not budget.shortfall(total, extra):
            total += extra
    if not e_steps:
        estimate = replace(estimate, expected_error=estimate.classical_error)
    return replace(estimate, e_steps=e_steps, **asdict(total))


def _described(name: str, step: PreparedStep) -> CostEstimate:
    layout = step.planner.layout
    expected, classical = expected_errors(step)
    return CostEstimate(
        name,
        formula=step.formula.name,
        trotter_steps=step.formula.steps,
        points_per_circuit=layout.patches,
        kept_share=float(step.point_shares.sum(axis=1).mean()),
        error_free_share=layout.error_free_share,
        expected_error=expected,
        classical_error=classical,
        **asdict(layout.resources),
    )
