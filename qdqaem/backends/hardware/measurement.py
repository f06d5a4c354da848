"""One E step from its jobs: shots for all points, more for some, then the weights."""

import logging
from dataclasses import asdict, replace

import numpy as np

from qdqaem.backends.base import Weights
from qdqaem.backends.hardware.allocation import extra_runs
from qdqaem.backends.hardware.jobs import StepJobs
from qdqaem.backends.hardware.preparation import PreparedStep
from qdqaem.backends.hardware.readout import Tally
from qdqaem.backends.postselection import weights_from_shots
from qdqaem.backends.sharing import Observed, observed_counts, shared_weights
from qdqaem.errors import BudgetExhaustedError

_logger = logging.getLogger(__name__)


def run_jobs(prepared: PreparedStep, jobs: StepJobs) -> None:
    """Run the jobs that the step still lacks."""
    planner, rows = prepared.planner, prepared.groups.of_point
    jobs.recover()
    jobs.complete(0, planner.with_references(prepared.runs))
    if not prepared.min_kept:
        return
    useful = (jobs.tally(0).counts[rows].clip(min=0) * prepared.state_factors).sum(axis=1)
    extra = extra_runs(rows, useful, prepared.min_kept)
    try:
        jobs.complete(1, planner.with_references(extra * prepared.runs))
    except BudgetExhaustedError as error:
        _logger.info("points that kept few shots get no more: %s", error)


def measured_weights(prepared: PreparedStep, jobs: StepJobs) -> Weights:
    """Return the weights of a step whose jobs are in, with what they took."""
    tally, step, count = jobs.tally(1), jobs.step, len(prepared.runs)
    weights = decode(prepared, tally)
    # Shots are counted as they are charged, so one patch's shot is a fraction of one.
    kept_shots = sum(job.tally.kept.sum() / job.slots.shape[1] for job in step.jobs if job.tally)
    topped_up = (jobs.tally(0).shots < tally.shots)[prepared.groups.of_point]
    layout = prepared.planner.layout
    diagnostics = asdict(step.cost) | {
        "kept_shots": round(kept_shots),
        "kept_share": float(tally.kept[:count].sum() / max(tally.shots[:count].sum(), 1)),
        "empty_points": weights.diagnostics["empty_points"],
        "topped_up_points": int(topped_up.sum()),
        "distinct_points": count,
        "points_per_circuit": layout.patches,
        "steps": layout.evolution.steps,
        "qubits": layout.resources.qubits,
        "two_qubit_gates": layout.resources.two_qubit_gates,
    }
    return replace(weights, diagnostics=diagnostics)


def decode(prepared: PreparedStep, tally: Tally) -> Weights:
    """Turn what each group has gathered into weights."""
    energies, beta, sharing = prepared.asked.energies, prepared.asked.beta, prepared.sharing
    # Readout correction can make something of nothing, but a point with no kept shot is empty.
    counts = np.where(tally.kept[:, None] > 0, tally.counts, 0.0)
    if sharing is None:
        rows = prepared.groups.of_point
        return weights_from_shots(
            counts[rows],
            tally.shots[rows],
            prepared.binding,
            energies,
            beta,
            variances=tally.variances[rows],
        )

    def observed(rows: slice, log_scale: np.ndarray) -> Observed:
        return observed_counts(counts[rows], tally.variances[rows], tally.shots[rows], log_scale)

    count, reference, evolution = len(sharing.energies), None, prepared.planner.layout.evolution
    if prepared.planner.repeats:
        classical = evolution.bind(sharing.energies, beta, 0.0)
        reference = observed(slice(count, None), classical.log_scale)
    quantum = observed(slice(count), prepared.binding.log_scale)
    gain = evolution.noise_gain(beta, prepared.asked.gamma)
    return shared_weights(energies, beta, prepared.formula, sharing, quantum, reference, gain)
