"""A finished E step's weights, with their free energy, their error bars and what they took."""

from dataclasses import replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estep.accuracy import mean_scatter
from qdqaem.estep.product import product_formula
from qdqaem.estep.question import Question
from qdqaem.estep.states import States, variational_log_partition
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Cost
from qdqaem.measured.counts import Tally
from qdqaem.measured.decode import UNKNOWN_STDERR, decode
from qdqaem.measured.depth import needs_bound
from qdqaem.measured.forecast import with_sharing_error
from qdqaem.measured.journal import StepRecord
from qdqaem.measured.plan import Plan


def weights_of(
    step: StepRecord, asked: Question, *, mitigation: bool = True, decoded: Weights | None = None
) -> tuple[Weights, Array | None]:
    """Decode a step. Also returns the noiseless circuit's responsibilities, if it had noise."""
    if step.weights is not None:
        return step.weights, None
    plan, tally = step.plan_for(asked.energies), step.tally(corrected=mitigation)
    report = _report(step, plan, tally)
    if not mitigation:
        plan, tally = replace(plan, repeats=0), tally[: len(plan.runs)]
    weights, noiseless = decoded or decode(plan, tally, asked.energies), None
    bounded = step.variational and (plan.shots is not None or needs_bound(asked))
    if bounded or plan.placement.resources or (plan.shots and plan.decoder != "direct"):
        ideal = product_formula(asked, plan.formula, plan.power, whole=bounded)
        noiseless = ideal.responsibilities
    if plan.shots and plan.decoder != "direct":
        if plan.placement.resources and weights.stderr is not None:
            report["shot_error"] = mean_scatter(weights.stderr)
        # Where the steps are the device's choice, or serve a power, their error counts too.
        ours = plan.placement.resources or plan.placement.turned
        target = asked.exact.responsibilities if ours else ideal.responsibilities
        weights = with_sharing_error(weights, plan, asked.energies, target)
    if bounded:
        assert isinstance(ideal, States)
        # Of a state whose diagonal alone was measured, the formula gives the correlations.
        whole = weights if isinstance(weights, States) else ideal.with_diagonals(weights)
        weights = replace(weights, log_partition=variational_log_partition(whole, asked))
    return replace(weights, diagnostics={**report, **weights.diagnostics}), noiseless


def abandoned_weights(asked: Question, report: dict[str, float]) -> Weights:
    """The weights of Γ = 0, for a step that the device is of no use for."""
    stderr = np.full(asked.energies.shape, UNKNOWN_STDERR)
    report = {name: value for name, value in report.items() if name != "free_energy_stderr"}
    marks = {"abandoned": 1, "free_energy_doubtful": 1}
    return replace(asked.classical, stderr=stderr, diagnostics=report | marks)


def _report(step: StepRecord, plan: Plan, tally: Tally) -> dict[str, float]:
    placement, count = plan.placement, len(plan.runs)
    cost = sum((job.cost for job in step.jobs), Cost())
    report = {
        "circuits": cost.circuits,
        "steps": plan.formula.steps,
        "power": plan.power,
        "kept_share": float(tally.kept[:count].sum() / max(tally.shots[:count].sum(), 1)),
    }
    if plan.shots is not None:
        # Shots are counted as they are charged, so one patch's shot is a fraction of one.
        report |= {"shots": cost.shots, "kept_shots": round(tally.kept.sum() / placement.patches)}
    if placement.resources is None:
        return report
    more, dropped = np.zeros(len(plan.groups), dtype=bool), set()
    for job in step.jobs:
        more[job.slots % count // plan.n_bases] |= job.round > 0 and not job.failed
        if job.qubits is not None:
            dropped |= {tuple(job.qubits[patch]) for patch in job.dropped or ()}
    return (
        report
        | cost.figures()
        | {
            "topped_up_points": int(plan.groups.spread(more).sum()),
            "distinct_points": len(more),
            "points_per_circuit": placement.patches,
            "dropped_patches": len(dropped),
            "qubits": placement.resources.qubits,
            "two_qubit_gates": placement.resources.two_qubit_gates,
        }
    )
