"""The annealing loop. EM, DSAEM and DQAEM differ only in the schedule that it is given."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qdqaem.acceleration import Accelerator
from qdqaem.errors import BudgetExhaustedError
from qdqaem.families.base import Parameters
from qdqaem.problem import COUNTS, Problem
from qdqaem.schedules import CLASSICAL, annealed_steps

# Below this gain a point, a run may be sitting on a saddle.
_STALLED = 1e-4
_MOST_ESCAPES = 10


class Step(NamedTuple):
    """One iteration of a fit, as `history_` holds it and a callback receives it.

    Attributes:
        iteration: The iteration's number, counted from 0.
        beta: The inverse temperature.
        gamma: The strength of the quantum term.
        free_energy: G = (1/β) Σ ln Z_i before the M step. At β = 1, Γ = 0, the log-likelihood.
        diagnostics: What the backend reported of its E step. The loop adds "nudged" if it then
            moved the run off a saddle, "momentum" (its strength, below 1) if it accelerated the
            iteration, and "discarded_passes" if it tried to and overshot.
        parameters: The parameters after the M step. Only a callback gets them.
    """

    iteration: int
    beta: float
    gamma: float
    free_energy: float
    diagnostics: Mapping[str, float]
    parameters: Parameters | None = None


def has_momentum(step: Step) -> bool:
    return "momentum" in step.diagnostics


class Handover(NamedTuple):
    """The first iteration without circuits, and the parameters that the circuits had led to."""

    iteration: int
    parameters: Parameters


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of the loop.

    Attributes:
        parameters: The fitted parameters by name.
        log_likelihood: The total log-likelihood of the rows at `parameters`.
        objective: `log_likelihood` plus the log-prior, if there is one.
        converged: Whether the last gain was below the tolerance.
        stop_reason: "converged", "max_iter", "callback", "budget" (annealing was cut short),
            "noise" (the device added nothing, so the later steps had Γ = 0),
            or, from a search, "time_limit" or "interrupted".
        history: A `Step` for each iteration.
        start: The parameters before the first iteration.
        handover: The first `iteration` that used no circuits, and the `parameters` that the
            circuits had led to. It is None if no circuit ran.
        on_circuits: The parameters after each iteration that ran circuits. A model file omits them.
    """

    parameters: Parameters = field(repr=False)
    log_likelihood: float
    objective: float
    converged: bool
    stop_reason: str
    history: Sequence[Step] = field(repr=False)
    start: Parameters = field(repr=False)
    handover: Handover | None = field(repr=False)
    on_circuits: Sequence[Parameters] = field(default=(), repr=False, kw_only=True)

    @property
    def usage(self) -> dict[str, float]:
        """`e_steps`, how many were `circuit_e_steps`, and the totals of the backend's counts.

        `resource_units` is among them where IBM reports its usage in those.
        """
        reports = [step.diagnostics for step in self.history]
        billed = ["resource_units"] * any("resource_units" in report for report in reports)
        return {
            "e_steps": len(reports),
            "circuit_e_steps": sum(report.get("circuits", 0) > 0 for report in reports),
            **{name: sum(report.get(name, 0) for report in reports) for name in (*COUNTS, *billed)},
        }


def anneal(
    problem: Problem,
    start: Parameters,
    schedule: Iterable[tuple[float, float]] = (),
    *,
    max_iter: int,
    tol: float,
    callback: Callable[[Step], object] | None = None,
    escape: Callable[[Parameters], Parameters | None] | None = None,
    accelerate: bool = False,
) -> Run:
    """Follow `schedule`, then iterate at β = 1, Γ = 0 until the gain a point is below `tol`.

    The last iteration is always at β = 1, Γ = 0, also if the schedule has to be cut for it.

    Args:
        callback: Sees each step, and may raise StopIteration to end the run.
        escape: Asked when progress stalls or a component is empty. Returns better parameters, or
            None if these are not on a saddle.
        accelerate: Whether the iterations after the schedule get momentum.
    """
    family = problem.family
    total_weight = family.summary.total_weight
    plan = annealed_steps(schedule, max_iter)
    parameters, previous = start, -math.inf
    history: list[Step] = []
    measured: list[Parameters] = []
    handover, stop_reason = None, None
    converged = was_stalled = on_circuits = False
    escapes_left = _MOST_ESCAPES
    accelerator = Accelerator(problem, tol * total_weight) if accelerate else None

    while len(history) < max_iter and not converged:
        iteration = len(history)
        annealing = iteration < len(plan)
        beta, gamma = plan[iteration] if annealing else CLASSICAL
        try:
            if accelerator is None or annealing:
                log_partition, diagnostics, updated = problem.iterate(parameters, beta, gamma)
            else:
                log_partition, diagnostics, updated = accelerator.iterate(parameters)
        except BudgetExhaustedError:
            if not annealing:
                raise
            plan, stop_reason = [], "budget"
            continue
        used_circuits, on_circuits = on_circuits, diagnostics.get("circuits", 0) > 0
        if on_circuits:
            measured.append(updated := problem.recorded(parameters, updated))
        elif used_circuits:
            handover = Handover(iteration, parameters)
        objective, parameters = log_partition + family.log_prior(parameters), updated

        if not annealing:
            gain, previous = abs(objective - previous) / total_weight, objective
            # Momentum also gains little where it is about to turn, so only a plain step can tell.
            converged = gain < tol and not (history and has_momentum(history[-1]))
            stalled = gain < _STALLED
            if escape is not None and escapes_left:
                emptied = min(parameters["weights"].tolist()) < 1e-12
                if converged or emptied or (stalled and not was_stalled):
                    escapes_left -= 1
                    if (better := escape(parameters)) is not None:
                        parameters, converged = better, False
                        diagnostics = {**diagnostics, "nudged": 1.0}
            was_stalled = stalled

        free_energy = log_partition / beta
        history.append(Step(iteration, beta, gamma, free_energy, diagnostics))
        if callback is not None:
            try:
                callback(Step(iteration, beta, gamma, free_energy, diagnostics, parameters))
            except StopIteration:
                plan, stop_reason, callback = [], "callback", None
                max_iter = len(history) + annealing

    log_likelihood = (accelerator or problem).log_likelihood(parameters)
    return Run(
        parameters,
        log_likelihood,
        log_likelihood + family.log_prior(parameters),
        converged,
        stop_reason or ("converged" if converged else "max_iter"),
        history,
        start,
        handover,
        on_circuits=measured,
    )
