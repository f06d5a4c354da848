"""One E step from its jobs: shots for all points, more for some, then the weights."""

import logging
from dataclasses import asdict, replace

import numpy as np

from qdqaem.backends.base import Weights
from qdqaem.backends.hardware.allocation import extra_runs
from qdqaem.backends.hardware.jobs import StepJobs
from qdqaem.backends.hardware.preparation import PreparedStep
from qdqaem.backends.postselection import weights_from_shots
from qdqaem.errors import BudgetExhaustedError

_logger = logging.getLogger(__name__)


def measure(prepared: PreparedStep, jobs: StepJobs) -> Weights:
    """Run the jobs that the step still lacks and return its weights."""
    planner, groups = prepared.planner, prepared.groups
    rows = groups.of_point
    jobs.recover()
    jobs.complete(0, np.full(len(groups.angles), planner.runs_per_point))

    useful = (jobs.tally(0).counts[rows].clip(min=0) * prepared.binding.state_factors).sum(axis=1)
    extra = extra_runs(groups, useful, prepared.min_kept)
    try:
        jobs.complete(1, extra * planner.runs_per_point)
    except BudgetExhaustedError as error:
        _logger.info("points that kept few shots get no more: %s", error)

    tally, step = jobs.tally(1), jobs.step
    # Readout correction can make something of nothing, but a point with no kept shot is empty.
    counts = np.where(tally.kept[:, None] > 0, tally.counts, 0.0)
    weights = weights_from_shots(
        counts[rows],
        tally.shots[rows],
        prepared.binding,
        step.energies,
        step.beta,
        variances=tally.variances[rows],
    )
    # Shots are counted as they are charged, so one patch's shot is a fraction of one.
    kept_shots = sum(job.tally.kept.sum() / job.slots.shape[1] for job in step.jobs if job.tally)
    diagnostics = asdict(step.cost) | {
        "kept_shots": round(kept_shots),
        "kept_share": float(tally.kept.sum() / max(tally.shots.sum(), 1)),
        "empty_points": weights.diagnostics["empty_points"],
        "topped_up_points": int((jobs.tally(0).shots < tally.shots)[rows].sum()),
        "distinct_points": len(groups.angles),
        "points_per_circuit": planner.layout.patches,
        "steps": planner.layout.evolution.steps,
    }
    return replace(weights, diagnostics=diagnostics)
