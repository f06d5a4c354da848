"""Checkpoints of versions 1 and 2, which are brought up to date as a run resumes from them.

They hold counts that are already corrected, or for calls without a formula the weights themselves.
Their plans lack what could be worked out again, which needs the energies and so has to wait until
the run reaches each step.
"""

import copy
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.checks import Question
from qdqaem.measured.checkpoint import VERSION, Checkpoint, decoded, steps_of
from qdqaem.measured.cost import Allowance
from qdqaem.measured.depth import choose_formula
from qdqaem.measured.journal import StepRecord, agree, fingerprint
from qdqaem.measured.plan import Plan, plan_step
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.session import Executor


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
        recipe, formula = self._recipe, choose_formula(self._recipe, asked)
        if "steps" in old:
            formula = ProductFormula(recipe.formula, old["steps"], recipe.order)
        placement = self._executor.place(recipe, asked.mixer, formula)
        plan = plan_step(recipe, asked, placement, Allowance(shots=1))
        if "angles" in old and agree(old["angles"], plan.groups.angles):
            return replace(plan, groups=replace(plan.groups, of_row=old["of_point"]))
        if "energies" in old and agree(old["energies"], plan.groups.energies):
            shots = placement.split(old["shots"])[1]
            return replace(plan, runs=np.array(old["runs"]), shots=shots, repeats=old["repeats"])
        raise self.refusal("has jobs from a qdqaem with another circuit")
