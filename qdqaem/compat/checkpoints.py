"""Checkpoints of versions 1 and 2, which are brought up to date as a run resumes from them.

They hold counts that are already corrected, or for calls without a formula the weights themselves.
Their plans lack what could be worked out again, which needs the energies and so has to wait until
the run reaches each step.
"""

import copy
import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.question import Question
from qdqaem.measured.changes import Observed
from qdqaem.measured.checkpoint import VERSION, Checkpoint, decoded, steps_of
from qdqaem.measured.cost import Allowance
from qdqaem.measured.decode import DECODERS, shared_weights
from qdqaem.measured.depth import Depth, choose_depth
from qdqaem.measured.journal import StepRecord, agree, fingerprint
from qdqaem.measured.plan import Plan, plan_step
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.session import Executor

_SECOND_RELEASE = "shared, as in version 2"


def as_begun(backend: Any, first: Question) -> Any:
    """The backend that these arguments used to build, if its checkpoint is there to finish."""
    named = backend.get_params()
    if named["formula"] is not None or named["max_circuits"] is not None:
        return backend
    # Before there was a choice of formula, they stood for Strang's.
    older = copy.deepcopy(backend)
    vars(older).update(named, order=backend.order, _chosen={})
    older._check_options()
    try:
        settings = json.loads(older._checkpoint_path(first).read_bytes())["settings"]
        return backend if "formula" in settings else older
    except (OSError, ValueError, TypeError, KeyError):
        return backend  # Opening it as a checkpoint says what is wrong.


class AnyCheckpoint(Checkpoint):
    """A checkpoint of any version."""

    def __init__(
        self, path: Path, settings: dict[str, Any], recipe: Recipe, executor: Executor
    ) -> None:
        self._recipe, self._executor = recipe, executor
        self._old_plans: dict[StepRecord, dict[str, Any]] = {}
        super().__init__(path, settings)

    def begin(self, backend: str, asked: Question) -> StepRecord:
        step = super().begin(backend, asked)
        if (old := self._old_plans.pop(step, None)) is not None:
            step.keep(self._planned(old, asked))
        return step

    def _steps_of(self, document: dict[str, Any]) -> list[StepRecord]:
        if document["version"] == VERSION:
            return steps_of(document)
        plans = [each.pop("plan", None) for each in document["steps"]]
        groups = [each.pop("groups", None) for each in document["steps"]]
        steps = steps_of(document)
        for step, plan, grouped in zip(steps, plans, groups, strict=True):
            step.finished |= step.weights is not None
            if plan is None:
                step.energies = fingerprint(step.energies)
            if step.jobs and step.weights is None:
                parts = plan or grouped
                self._old_plans[step] = {name: decoded(parts[name]) for name in parts}
        return steps

    def _planned(self, old: dict[str, Any], asked: Question) -> Plan:
        recipe = replace(self._recipe, power=1.0)
        formula = choose_depth(recipe, asked).formula
        if "steps" in old:
            formula = ProductFormula(recipe.formula, old["steps"], recipe.order)
        placement = self._executor.place(recipe, asked.mixer, Depth(formula))
        plan = plan_step(recipe, asked, 1.0, placement, Allowance(shots=1))
        if "angles" in old and agree(old["angles"], plan.groups.angles):
            return replace(plan, groups=replace(plan.groups, of_row=old["of_point"]))
        if "energies" in old and agree(old["energies"], plan.groups.energies):
            shots = placement.split(old["shots"])[1]
            stored = {"runs": np.array(old["runs"]), "shots": shots, "repeats": old["repeats"]}
            return replace(plan, decoder=_SECOND_RELEASE, **stored)
        raise self.refusal("has jobs from a qdqaem with another circuit")


def _noise_of_version_2(
    plan: Plan, found: Observed, ideal: Array, flat: float
) -> tuple[Array, Array]:
    """The mitigation that led to a version 2 checkpoint's later steps, so it must never change."""
    last = plan.formula.mixer_factors(plan.beta, plan.gamma, plan.mixer).matrices[-1]
    gain = 1 + (2.0 if plan.leaks else 0.2) * (len(last) / (last**2).sum() - 1)
    (measured, baseline), (own, more), (kept, kept_at_zero) = (np.split(each, 2) for each in found)
    departure = (ideal - flat) * (kept_at_zero * (kept > 0))[:, None]
    survived, expected = ((departure * each).sum() + 0.05 for each in (baseline, ideal))
    lost = 1 - np.clip(survived / expected, 0.25, 1.0)
    even, contrast = lost * (flat - ideal), max(1 - gain * lost, 0.25)
    change = measured - ideal - gain * even - 0.6 * (baseline - ideal - even)
    return change / contrast, (own + 0.36 * more + (0.2 * (baseline - ideal)) ** 2) / contrast**2


DECODERS[_SECOND_RELEASE] = partial(shared_weights, denoise=_noise_of_version_2)
