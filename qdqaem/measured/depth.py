"""How an E step's imaginary time is divided: into steps of the formula, and by a power."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula, TooFewStepsError
from qdqaem.estep.accuracy import total_variation
from qdqaem.estep.product import product_formula
from qdqaem.estep.question import Question
from qdqaem.measured import fitted
from qdqaem.measured.recipe import Recipe

# 1, 2, 3, 4, 6, 8, 12, ..., 4096: coarse, because each new count is a new circuit to transpile.
LADDER = sorted({2**power for power in range(13)} | {3 * 2**power for power in range(11)})
_HARDEST_ROWS = 32


class Depth(NamedTuple):
    """The kind of circuit that an E step needs.

    Attributes:
        formula: None if the device's error rates are to choose its steps.
        turned: Whether the whole state is measured, as a power needs.
    """

    formula: ProductFormula | None
    turned: bool = False


def strength(asked: Question) -> float:
    """βΓ for the ring, and for another mixer in proportion to the width of its spectrum."""
    return asked.beta * asked.gamma * float(np.ptp(np.linalg.eigvalsh(asked.mixer))) / 4


def needs_bound(asked: Question) -> bool:
    """Whether the trace of a noiseless formula is too poor a ln Z, and the bound worth its time."""
    return asked.beta > 1 or strength(asked) > fitted.STRENGTH_WITHOUT_POWER


def choose_power(recipe: Recipe, asked: Question, steps: int) -> float:
    """What β is divided by on the circuit. Without noise, more steps come before a power."""
    if recipe.power != "auto":
        return recipe.power
    needed = strength(asked)
    if recipe.grows and recipe.shots is None:
        return float(max(math.ceil(needed / fitted.STRENGTH_WITHOUT_NOISE), 1))
    if needed <= fitted.STRENGTH_WITHOUT_POWER:
        return 1.0
    return float(math.ceil(needed / fitted.STRENGTH_UNDER_POWER[steps > 1]))


def choose_depth(recipe: Recipe, asked: Question) -> Depth:
    steps, power, damped_every = recipe.steps, choose_power(recipe, asked, 2), 0
    if steps == "deepest":
        return Depth(None, power > 1)
    if steps == "auto":
        return Depth(_within_tolerance(recipe, asked, power), power > 1)
    if recipe.grows and recipe.shots is None:
        needed = strength(asked) / power
        wanted = fitted.STEPS_PER_STRENGTH * needed * max(needed / fitted.STEEPER_FROM, 1) ** 0.5
        if wanted > steps:
            steps = next((count for count in LADDER if count >= wanted), LADDER[-1])
            damped_every = fitted.DAMPED_EVERY
    elif recipe.grows and power > 1:
        steps = fitted.STEPS_UNDER_POWER
    return Depth(ProductFormula(recipe.formula, steps, recipe.order, damped_every), power > 1)


def _within_tolerance(recipe: Recipe, asked: Question, power: float) -> ProductFormula:
    """The first of 1, 2, 3, 4, 6, ... steps at which every row is near its exact weights.

    That is computed classically: a bound from commutators grows with the energy gaps, and is
    useless on real data. Noise comes on top of it.
    """
    exact = asked.exact.responsibilities

    def errors(formula: ProductFormula, rows: slice | np.ndarray) -> Array:
        try:
            weights = product_formula(replace(asked, energies=asked.energies[rows]), formula, power)
        except TooFewStepsError:
            return np.full(len(exact[rows]), np.inf)
        return total_variation(weights.responsibilities, exact[rows])

    # The rows that failed last time rule out most counts without a pass over all rows.
    hardest = np.arange(0)
    for steps in LADDER:
        formula = ProductFormula(recipe.formula, steps, recipe.order)
        if (errors(formula, hardest) <= recipe.tolerance).all():
            everywhere = errors(formula, slice(None))
            if (everywhere <= recipe.tolerance).all():
                break
            hardest = np.argsort(everywhere)[-_HARDEST_ROWS:]
    return formula
