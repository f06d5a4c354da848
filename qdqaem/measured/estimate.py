"""What a fit on a device is expected to take."""

from dataclasses import asdict, dataclass

from qdqaem.estep.question import Question
from qdqaem.measured.cost import Allowance, Cost, Remainder
from qdqaem.measured.forecast import likely_weights
from qdqaem.measured.plan import topped_up
from qdqaem.measured.session import Executor, Session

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
        trotter_steps: The Trotter steps of the E step with the largest power, and then the most
            steps and the largest Γ. The entries from `power` to `classical_error` describe it too.
        power: The power that the circuits' state is raised to classically. At 1 it is not.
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
        plan_seconds_left: The device time that the instance may still use, if it has a limit and
            IBM gives that in seconds.
        plan_resource_units_left: The same in resource units (RU), which IBM bills. They have no
            fixed rate to seconds.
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
    plan_resource_units_left: float | None = None
    power: float = 1.0

    @property
    def plan_left(self) -> str | None:
        """What the instance may still use, such as "7.5 RU", or None if it has no limit."""
        units, seconds = self.plan_resource_units_left, self.plan_seconds_left
        parts = [] if units is None else [f"{round(units, 3):,.10g} RU"]
        if seconds is not None:
            parts.append(f"({seconds:,.0f} s)" if parts else f"{seconds:,.0f} s")
        return " ".join(parts) or None

    @property
    def plan_used_up(self) -> bool:
        """Whether the instance can take no more jobs."""
        return Remainder(self.plan_seconds_left, self.plan_resource_units_left).used_up

    def __str__(self) -> str:
        if not self.trotter_steps:
            return f"No E step has a quantum term, so nothing would run on {self.backend}."
        rows = {
            "formula": self.formula,
            "Trotter steps": self.trotter_steps,
            "power": f"{self.power:.3g}",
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
        limit = f"{self.plan_left} left" if self.plan_left else "no limit on its usage"
        notes = [f"The instance {self.instance!r} is on the {self.plan} plan and has {limit}."]
        if self.plan_used_up:
            notes.append("No job can be submitted until it has more.")
        elif left is None and self.plan_left:
            notes.append(
                "Resource units (RU) have no fixed rate to seconds, so this cannot tell whether "
                "that is enough. If they run out, the fit stops and can be resumed."
            )
        elif left is not None and left < self.device_seconds:
            notes.append(
                "That is less than the estimate, so the fit may stop part of the way and wait to "
                f"be resumed. With --max-device-seconds {int(left) or 1} it would finish."
            )
        return notes


def dry_run(session: Session, executor: Executor, questions: list[Question]) -> CostEstimate:
    """Plan a fit's E steps on circuits as `session` would, and add up their jobs."""
    recipe, total, plans = session.recipe, Cost(), []
    budget, e_steps = Allowance.of(recipe), 0
    session.follow((asked.beta, asked.gamma) for asked in questions)
    for asked in questions:
        if recipe.shots is None:
            asked = asked.thinned(_ROWS_PLANNED)
        if not (steps_left := session.steps_left(asked, executor)):
            break
        plans.append((plan := session.plan(asked, executor, total, steps_left), asked))
        if budget.shortfall(total, first := plan.price(plan.deal(plan.runs))):
            if recipe.shots is None and e_steps:
                cause = f"the budget covers only {e_steps} of {e_steps + steps_left} E steps"
                session.judge.warn(
                    "budget", f"{cause} on circuits; raise it, or shorten the schedule"
                )
            break
        total, e_steps = total + first, e_steps + 1
        counts = (
            plan.noiseless_shares()[: len(plan.runs)] * ((plan.shots or 1) * plan.runs)[:, None]
        )
        extra = topped_up(plan, counts, asked.energies, recipe.min_kept)
        if not budget.shortfall(total, more := plan.price(plan.deal(extra))):
            total += more
    if not plans:
        return CostEstimate(session.name)
    plan, asked = max(plans, key=lambda pair: (pair[0].power, pair[0].formula.steps, pair[0].gamma))
    without = asked.classical.responsibilities
    likely = likely_weights(plan, asked.energies) if e_steps else [without]
    expected, classical = session.judge.forecast(recipe, session.name, asked, likely)
    diagonals = plan.noiseless_shares()[:: plan.n_bases]
    assert plan.placement.resources is not None
    return CostEstimate(
        session.name,
        e_steps=e_steps,
        formula=plan.formula.name,
        trotter_steps=plan.formula.steps,
        power=plan.power,
        points_per_circuit=plan.placement.patches,
        kept_share=float(plan.groups.spread(diagonals).sum(axis=1).mean()),
        error_free_share=plan.placement.error_free_share,
        expected_error=expected,
        classical_error=classical,
        **asdict(plan.placement.resources),
        **total.figures(),
    )
