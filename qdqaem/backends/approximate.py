"""What every backend with a product formula shares: which formula, how many steps, a warning."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.configurable import Configurable
from qdqaem.backends.missed_correction import warn_if_missed
from qdqaem.circuits.formula import ProductFormula, TooFewStepsError, check_formula, check_order
from qdqaem.errors import FitWarning, InputError
from qdqaem.estep.accuracy import evenly_spaced, gap_weighted_distance
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.product import product_formula
from qdqaem.estep.weights import total_variation
from qdqaem.messages import Argument, Message, counted
from qdqaem.validation import check_integer, check_number

DEFAULT_TOLERANCE = 0.01
#: Without shots, the steps that a backend takes unless it is told otherwise.
DEFAULT_STEPS = {"filtered": 12, "strang": 8}

Steps = int | Literal["auto"] | None

# 1, 2, 3, 4, 6, 8, 12, ..., 4096: coarse, because each new count is a new circuit to transpile.
_LADDER = sorted({2**power for power in range(13)} | {3 * 2**power for power in range(11)})
_HARDEST_POINTS = 32
_POINTS_CHECKED = 128
# A smaller quantum correction than this changes no fit, so missing it is no cause for alarm.
_NEGLIGIBLE_CORRECTION = 1e-4


class ApproximateBackend(Configurable):
    """A backend that splits the exponential into the steps of a product formula."""

    steps: Steps
    formula: Any
    order: Any
    tolerance: float
    _warned_of_formula = False
    # The (β, Γ) with the largest Γ, in a fit whose Γ rises.
    _peak: tuple[float, float] | None = None

    def start_run(self) -> None:
        """Begin a fit, in which a formula that is too coarse is warned of once."""
        self._warned_of_formula, self._peak = False, None

    def plan_run(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times."""
        quantum = [(beta, gamma) for beta, gamma in schedule if gamma > 0]
        peak = max(quantum, key=lambda step: step[1], default=None)
        self._peak = None if quantum[:1] == [peak] else peak

    def end_run(self) -> None:
        """End a fit."""
        self._peak = None

    def set_params(self, **params: Any) -> Self:
        """Change settings. Unlike the constructor, new `steps` alone keep the formula."""
        if (
            "steps" in params
            and not params.keys() & {"formula", "order"}
            and self.formula != "strang"
        ):
            params["formula"] = self.formula
        return super().set_params(**params)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from before there was a choice of formula.
        older = {} if "formula" in state else {"formula": "strang"}
        vars(self).update({**older, "_chosen": older, **state})

    def _check_formula(self) -> None:
        """Check the four settings, and choose the formula and the order if they are None."""
        self.tolerance = check_number("tolerance", self.tolerance, positive=True)
        if isinstance(self.steps, str) and self.steps != "auto":
            raise InputError(
                f"steps is {self.steps!r}; give a whole number of at least 1, or 'auto'"
            )
        if numbered := self.steps not in (None, "auto"):
            self.steps = check_integer("steps", self.steps)
        # Calls that name steps or an order are promised the numbers that they have always given.
        self._unless_named(
            "formula", "strang" if numbered or self.order is not None else "filtered"
        )
        self._unless_named("order", 2)
        self.order = check_order(self.order)
        check_formula(self.formula, self.order)

    def formula_for(
        self, energies: Array, beta: float, gamma: float, matrix: Array
    ) -> ProductFormula:
        """The formula for an E step whose arguments have passed `check_step`."""
        if isinstance(self.steps, int):
            return ProductFormula(self.formula, self.steps, self.order)
        coarsest = ProductFormula(self.formula, 1, self.order)
        return _within_tolerance(coarsest, energies, beta, gamma, matrix, self.tolerance)

    def _warn_if_coarse(
        self, formula: ProductFormula, energies: Array, beta: float, gamma: float, matrix: Array
    ) -> None:
        """Warn if even a noiseless circuit would miss more than half of the quantum correction."""
        if not (self._may_warn(gamma) and len(energies)):
            return
        some = evenly_spaced(energies, _POINTS_CHECKED)
        exact, classical = (
            exact_weights(some, beta=beta, gamma=g, mixer=matrix).responsibilities
            for g in (gamma, 0.0)
        )
        found = product_formula(some, beta, gamma, matrix, formula).responsibilities
        missed, whole = (gap_weighted_distance(r, exact, some, beta) for r in (found, classical))
        better = Argument("formula", "filtered") if formula.name == "strang" else "a lower gamma"
        warned = warn_if_missed(
            missed,
            whole,
            _NEGLIGIBLE_CORRECTION,
            subject=f"with {counted(formula.steps, 'step')}, the {formula.name!r} formula",
            detail=" on these data, even without noise",
            remedy=Message("use ", better, " or more steps"),
        )
        self._warned_of_formula |= warned

    def _may_warn(self, gamma: float) -> bool:
        """Whether to judge an E step. While Γ is still rising, there is little to miss."""
        return not self._warned_of_formula and (self._peak is None or gamma >= self._peak[1])

    def _formula_repr(self) -> str:
        tolerance = f", tolerance={self.tolerance}" if self.steps == "auto" else ""
        if self.formula == "strang":
            return f"order={self.order}{tolerance}"
        return f"formula={self.formula!r}{tolerance}"


def _within_tolerance(
    formula: ProductFormula,
    energies: Array,
    beta: float,
    gamma: float,
    matrix: Array,
    tolerance: float,
) -> ProductFormula:
    """Return the formula with the first of 1, 2, 3, 4, 6, 8, ... steps that keeps `tolerance`.

    The error is the largest total variation, over the points, between the formula's weights and
    the exact ones. It is computed classically: a bound from commutators grows with the energy
    gaps, and is useless on real data. Shot noise and device noise come on top of it.
    """
    exact = exact_weights(energies, beta=beta, gamma=gamma, mixer=matrix).responsibilities

    def errors(rows: slice | np.ndarray) -> Array:
        try:
            weights = product_formula(energies[rows], beta, gamma, matrix, formula)
        except TooFewStepsError:
            return np.full(len(exact[rows]), np.inf)
        return total_variation(weights.responsibilities, exact[rows])

    # The points that failed last time rule out most counts without a pass over all points.
    hardest = np.arange(0)
    for count in _LADDER:
        formula = replace(formula, steps=count)
        if (errors(hardest) <= tolerance).all():
            everywhere = errors(slice(None))
            if (everywhere <= tolerance).all():
                return formula
            hardest = np.argsort(everywhere)[-_HARDEST_POINTS:]
    warnings.warn(
        f"steps='auto' stops at {_LADDER[-1]} steps, which miss the tolerance of {tolerance:g}; "
        "raise the tolerance or give steps as a number",
        FitWarning,
        stacklevel=2,
    )
    return formula
