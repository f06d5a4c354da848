"""Warnings that a fit's budget of device time will not last, given before more is paid."""

import math

from qdqaem.measured.cost import LEAST_STEP_SECONDS, Allowance
from qdqaem.measured.journal import Journal
from qdqaem.measured.judge import Judge
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import Argument, counted


def warn_of_early_end(judge: Judge, recipe: Recipe, journal: Journal, steps_left: int) -> None:
    """Judge a budget that `steps_left` E steps on a device are about to share."""
    budget = Allowance.of(recipe).seconds
    if not journal.jobs and budget < (least := LEAST_STEP_SECONDS * steps_left):
        judge.warn(
            "budget",
            f"a budget of {budget:g} s is less than {LEAST_STEP_SECONDS:g} s for each of "
            f"{counted(steps_left, 'E step')} on circuits, so the annealing may end early; give ",
            Argument("max_device_seconds", math.ceil(least)),
            " or more, or shorten the schedule",
        )
    unknown = [job for job in journal.jobs if job.usage_pending and job.ran_seconds is None]
    if not unknown or (held := unknown[-1].held_seconds) <= unknown[-1].cost.device_seconds:
        return
    left = budget - journal.held_seconds
    if (covered := max(math.ceil(left / held), 0)) < steps_left:
        judge.warn(
            "pending",
            f"IBM has not reported the usage of job {unknown[-1].job_id}, so it counts with its "
            f"whole limit of {held:,.0f} s; if that goes on, the budget covers about {covered} of "
            f"the {counted(steps_left, 'E step')} still to run on circuits, and the same command "
            "continues the fit once the usage is known",
        )
