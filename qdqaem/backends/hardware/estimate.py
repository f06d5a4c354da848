"""What a fit on a device is expected to take."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.backends.checks import check_step
from qdqaem.backends.hardware.allocation import extra_runs
from qdqaem.backends.hardware.cost import Budget, Cost
from qdqaem.backends.hardware.preparation import Preparer
from qdqaem.mixers import Mixer


@dataclass(frozen=True)
class CostEstimate:
    """The cost of a schedule if its energies stayed those of the start, with no hand-over.

    Attributes:
        backend: The backend's name.
        e_steps: The E steps with Γ > 0 that the budget covers.
        trotter_steps: The most steps of any of them. The next six figures are for the first such.
        qubits: Of one point's compiled circuit.
        depth: Of one point's compiled circuit.
        two_qubit_gates: Of one point's compiled circuit.
        points_per_circuit: How many of those run side by side.
        kept_share: The share of shots that a noiseless device would keep.
        error_free_share: The share of shots that no gate error or dephasing touches.
        circuits: Circuits submitted, calibration included.
        shots: Their shots, added up.
        jobs: Jobs submitted.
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

    def __str__(self) -> str:
        if not self.trotter_steps:
            return f"No E step has Γ > 0, so nothing would run on {self.backend}."
        rows = {
            "Trotter steps": self.trotter_steps,
            "qubits a point": self.qubits,
            "depth": self.depth,
            "two-qubit gates a point": self.two_qubit_gates,
            "points side by side": self.points_per_circuit,
            "expected share of kept shots": f"{self.kept_share:.1%}",
            "shots free of gate errors": f"{self.error_free_share:.1%}",
            "E steps on circuits": self.e_steps,
            "circuits": f"{self.circuits:,}",
            "shots": f"{self.shots:,}",
            "jobs": f"{self.jobs:,}",
            "estimated device time": f"{self.device_seconds:,.0f} s",
        }
        lines = (f"  {label:<30}{value:>14}" for label, value in rows.items())
        title = f"Estimate for {self.backend}, if it never hands over:"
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
    for beta, gamma in schedule:
        table, matrix = check_step(energies, beta, gamma, mixer)
        if gamma == 0 or not len(table):
            continue
        step = preparer.prepare(table, beta, gamma, matrix)
        planner, layout = step.planner, step.planner.layout
        if layout.evolution.steps > estimate.trotter_steps:
            estimate = CostEstimate(
                name,
                trotter_steps=layout.evolution.steps,
                points_per_circuit=layout.patches,
                kept_share=float(step.kept_shares.mean()),
                error_free_share=layout.error_free_share,
                **asdict(layout.resources),
            )
        runs = np.full(len(step.groups.angles), planner.runs_per_point)
        first = planner.cost(planner.plan(runs))
        if budget.shortfall(total, first):
            break
        total, e_steps = total + first, e_steps + 1
        kept = step.useful_shares * planner.shots * planner.runs_per_point
        extra = planner.cost(planner.plan(runs * extra_runs(step.groups, kept, step.min_kept)))
        if not budget.shortfall(total, extra):
            total += extra
    return replace(estimate, e_steps=e_steps, **asdict(total))
