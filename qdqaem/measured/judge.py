"""The one place that warns about an E step, before it is paid for and after."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import FitWarning
from qdqaem.estep.accuracy import evenly_spaced, exact_answer, m_step_errors, total_variation
from qdqaem.estep.checks import Question
from qdqaem.estep.product import product_formula
from qdqaem.estep.weights import Weights
from qdqaem.measured.depth import LADDER
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import Argument, Message, counted

if TYPE_CHECKING:
    from qdqaem.measured.plan import Plan

# A quantum term that changes no variance by this share is not worth a warning.
_NEGLIGIBLE = 0.01
# A circuit is too deep if fewer of its shots than these are free of errors, or also kept.
_LEAST_ERROR_FREE_SHARE, _LEAST_USEFUL_SHARE = 0.25, 1e-3
# A mean total variation from the noiseless circuit that a useful device stays well below.
_ALARMING_ERROR = 0.15
_ROWS_CHECKED = 128
# Fewer rows have no covariances to speak of.
_LEAST_ROWS = 10


class Judge:
    """Warns of each kind of fault once in a fit.

    Attributes:
        peak: The (β, Γ) with the largest Γ, in a fit whose Γ rises. Until then there is little to
            miss.
    """

    def __init__(self, schedule: Iterable[tuple[float, float]] = ()) -> None:
        quantum = [(beta, gamma) for beta, gamma in schedule if gamma > 0]
        peak = max(quantum, key=lambda step: step[1], default=None)
        self.peak = None if quantum[:1] == [peak] else peak
        self._warned: set[str] = set()

    def warn(self, topic: str, *message: str | Argument) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(Message(*message), FitWarning, stacklevel=4)

    def formula(self, recipe: Recipe, asked: Question, formula: ProductFormula) -> None:
        """Judge what even a noiseless circuit would give."""
        if recipe.steps == "auto" and formula.steps == LADDER[-1]:
            found = product_formula(asked, formula).responsibilities
            if (
                total_variation(found, exact_answer(asked).responsibilities).max()
                > recipe.tolerance
            ):
                self.warn(
                    "tolerance",
                    f"steps='auto' stops at {formula.steps} steps, which miss the tolerance of "
                    f"{recipe.tolerance:g}; raise the tolerance or give steps as a number",
                )
        if not self._may_warn(asked):
            return
        some = replace(asked, energies=evenly_spaced(asked.energies, _ROWS_CHECKED))
        errors = m_step_errors([product_formula(some, formula).responsibilities], some)
        if missed := _missed(*errors):
            better = (
                Argument("formula", "filtered") if formula.name == "strang" else "a lower gamma"
            )
            subject = f"with {counted(formula.steps, 'step')}, the {formula.name!r} formula"
            self.warn(
                "missed", f"{subject} {missed}, even without noise; use ", better, " or more steps"
            )

    def circuit(self, plan: "Plan", asked: Question) -> None:
        """Judge the compiled circuit."""
        placement = plan.placement
        if placement.notice:
            self.warn("compiling", placement.notice)
        if placement.resources is None:
            return
        shares = plan.groups.spread(plan.noiseless_shares()[: len(plan.groups)])
        factors = plan.formula.at_zero_gamma(asked.energies, plan.beta)[1]
        clean, useful = placement.error_free_share, (shares * factors).sum(axis=1).mean()
        if clean < _LEAST_ERROR_FREE_SHARE or clean * useful < _LEAST_USEFUL_SHARE:
            self.warn(
                "deep",
                f"the circuit is too deep to carry much signal: with "
                f"{counted(placement.resources.two_qubit_gates, 'two-qubit gate')}, about "
                f"{100 * clean:.2g} % of shots run without an error and {100 * useful:.2g} % of "
                "those are kept; take fewer steps or components, or a lower gamma",
            )

    def forecast(
        self, recipe: Recipe, name: str, asked: Question, likely: Sequence[Array]
    ) -> tuple[float, float]:
        """Judge the weights that a device is `likely` to give. Returns `m_step_errors`."""
        errors = m_step_errors(likely, asked)
        if len(asked.energies) >= _LEAST_ROWS and (missed := _missed(*errors)):
            subject = "this setting"
            remedy = "leave out steps, order and shots, so that they are chosen for the device"
            if recipe.steps == "deepest" and recipe.shots is None:
                subject = "even the best setting for this device and budget"
                remedy = (
                    "raise the budget, lower gamma, fit fewer components or use a better device"
                )
            self.warn("missed", f"in a forecast for {name}, {subject} {missed}; {remedy}")
        return errors

    def result(self, asked: Question, weights: Weights, device_error: float) -> None:
        """Judge measured weights, which are `device_error` from the noiseless circuit's."""
        if device_error > _ALARMING_ERROR:
            self.warn(
                "noise",
                f"the measured weights differ from a noiseless circuit's by {device_error:.2f} in "
                "mean total variation, so they are mostly noise; take more shots or fewer steps",
            )
        if empty := weights.diagnostics.get("empty_points"):
            self.warn(
                "empty",
                f"{empty} of {counted(len(asked.energies), 'point')} kept no shot and got the "
                "weights of Γ = 0; take more shots or fewer steps",
            )
        judged = len(asked.energies) >= _LEAST_ROWS and self._may_warn(asked)
        if judged and (missed := _missed(*m_step_errors([weights.responsibilities], asked))):
            remedy = "take more shots, or let fewer points share a circuit"
            self.warn("missed", f"this setting {missed}; {remedy}")

    def _may_warn(self, asked: Question) -> bool:
        at_peak = self.peak is None or asked.gamma >= self.peak[1]
        return at_peak and len(asked.energies) > 0 and "missed" not in self._warned


def _missed(error: float, classical: float) -> str | None:
    """Say how much of the quantum correction is lost, if that is more than half."""
    if not (error > classical / 2 and classical > _NEGLIGIBLE):
        return None
    return (
        f"misses {100 * np.minimum(error / classical, 1):.0f} % of the quantum correction: the "
        f"covariances would be {100 * error:.0f} % off, against {100 * classical:.0f} % with no "
        "quantum term"
    )
