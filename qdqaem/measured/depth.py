"""How many steps of the product formula an E step takes."""

from dataclasses import replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula, TooFewStepsError
from qdqaem.estep.accuracy import exact_answer, total_variation
from qdqaem.estep.checks import Question
from qdqaem.estep.product import product_formula
from qdqaem.measured.recipe import Recipe

# 1, 2, 3, 4, 6, 8, 12, ..., 4096: coarse, because each new count is a new circuit to transpile.
LADDER = sorted({2**power for power in range(13)} | {3 * 2**power for power in range(11)})
_HARDEST_ROWS = 32


def choose_formula(recipe: Recipe, asked: Question) -> ProductFormula | None:
    """The formula for an E step, or None if the device's error rates are to choose its steps.

    With "auto" it has the first of 1, 2, 3, 4, 6, 8, ... steps at which every row is within the
    tolerance of its exact weights. That is computed classically: a bound from commutators grows
    with the energy gaps, and is useless on real data. Noise comes on top of it.
    """
    if recipe.steps == "deepest":
        return None
    if recipe.steps != "auto":
        return ProductFormula(recipe.formula, recipe.steps, recipe.order)
    exact = exact_answer(asked).responsibilities

    def errors(formula: ProductFormula, rows: slice | np.ndarray) -> Array:
        try:
            weights = product_formula(replace(asked, energies=asked.energies[rows]), formula)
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
