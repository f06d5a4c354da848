"""One E step from its jobs: shots for all points, more for some, then the weights."""

import logging
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import BudgetExhaustedError
from qdqaem.estep.postselection import weights_from_shots
from qdqaem.estep.sharing import Observed, observed_counts, shared_weights, with_sharing_error
from qdqaem.estep.weights import Weights
from qdqaem.execution.allocation import extra_runs
from qdqaem.execution.checkpoint import StepRecord, agree
from qdqaem.execution.cost import Cost
from qdqaem.execution.jobs import StepJobs
from qdqaem.execution.preparation import PreparedStep
from qdqaem.execution.readout import Tally
from qdqaem.execution.run import Run
from qdqaem.execution.services import Service

_logger = logging.getLogger(__name__)


def measure(
    prepared: PreparedStep,
    step: StepRecord,
    run: Run,
    service: Service,
    approve: Callable[[Cost, Cost], None],
    max_seconds: float | None,
) -> Weights:
    """Run the jobs that `step` does not record yet, and return its weights.

    Args:
        approve: Is told what has been spent and what the next jobs cost, and may refuse them.
        max_seconds: The run's budget of device time.
    """
    checkpoint, plan = run.checkpoint, prepared.plan()
    assert checkpoint is not None
    if plan is None:
        step.groups = step.groups or prepared.groups
        same = agree(step.groups.angles, prepared.groups.angles)
    else:
        step.plan = step.plan if step.plan and step.jobs else plan
        same = agree(step.plan.energies, plan.energies)
    if not same:
        raise checkpoint.refusal("has jobs from a qdqaem with another circuit")
    jobs = StepJobs(
        service=service,
        planner=prepared.planner,
        checkpoint=checkpoint,
        step=step,
        position=run.position,
        angles=(step.groups or prepared.groups).angles,
        approve=lambda cost: approve(run.spent + step.cost, cost),
        earlier=run.jobs,
        max_seconds=max_seconds,
    )
    if step.finished:
        return _measured_weights(prepared, jobs)
    _run_jobs(prepared, jobs)
    step.finish(weights := _measured_weights(prepared, jobs))
    checkpoint.save()
    return weights


def with_full_stderr(weights: Weights, prepared: PreparedStep, noiseless: Array) -> Weights:
    """Add the error of sharing to `stderr`, given each point's own `noiseless` weights."""
    if prepared.sharing is None:
        return weights
    asked, ideal = prepared.asked, Observed(prepared.shares, None, prepared.binding.log_scale)
    return with_sharing_error(
        weights, noiseless, asked.energies, asked.beta, prepared.formula, prepared.sharing, ideal
    )


def _run_jobs(prepared: PreparedStep, jobs: StepJobs) -> None:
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


def _measured_weights(prepared: PreparedStep, jobs: StepJobs) -> Weights:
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
