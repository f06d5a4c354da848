"""The circuit's product formula, multiplied out classically."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.approximate import (
    DEFAULT_STEPS,
    DEFAULT_TOLERANCE,
    ApproximateBackend,
    Power,
    Steps,
)
from qdqaem.estep.product import product_formula
from qdqaem.estep.question import Question
from qdqaem.estep.states import States, variational_log_partition
from qdqaem.estep.weights import Weights
from qdqaem.measured.depth import choose_depth, choose_power, needs_bound
from qdqaem.measured.judge import Judge
from qdqaem.mixers import Mixer


class TrotterBackend(ApproximateBackend):
    """The E step that a noiseless circuit gives, without simulating one.

    It works for any K, and `diagnostics` holds `steps` and `power`. At Γ = 0 there is nothing to
    split, so the result is exact. A `FitWarning` says if the formula misses much of the quantum
    correction, which is the difference that Γ makes to the responsibilities.

    Args:
        steps: The number of Trotter steps; more are nearer to the exact weights. "auto" takes as
            many as each E step needs to keep `tolerance`. None is 12, or 8 with Strang's formula,
            and more at large βΓ.
        formula: "filtered" is accurate in few steps, and "strang" is the textbook splitting. None
            is "filtered", unless a number of `steps` or an `order` is given.
        order: The order of Strang's formula: 2 (the default), whose error falls as 1/steps², or 1.
        tolerance: With steps="auto", the largest total-variation error allowed in the weights
            of any point.
        power: At large βΓ, the formula makes the state at β/power, which is then raised to
            this power classically. 1 leaves all cooling to the formula. "auto" takes more steps
            instead, up to a βΓ of about 64.
    """

    name = "trotter"
    portable = True

    def __init__(
        self,
        steps: Steps = None,
        *,
        formula: str | None = None,
        order: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        power: Power = "auto",
    ) -> None:
        self.steps, self.formula, self.order, self.tolerance = steps, formula, order, tolerance
        self.power = power
        self._check_formula()
        self._unless_named("steps", DEFAULT_STEPS[self.formula])

    @property
    def blockwise(self) -> bool:
        """Whether rows may come in blocks. With "auto", all of them choose the steps together."""
        return self.steps != "auto"

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        asked = Question.checked(energies, beta, gamma, mixer)
        if gamma == 0:
            return asked.exact
        return self._multiplied_out(asked, whole=False)

    def density_matrices(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Array:
        """Return each row's thermal state, (N, K, K); see `WeightBackend`."""
        asked = Question.checked(energies, beta, gamma, mixer)
        states = self._multiplied_out(asked, whole=True)
        assert isinstance(states, States)
        return states.matrices

    def _multiplied_out(self, asked: Question, *, whole: bool) -> Weights:
        recipe, formula = self._recipe, choose_depth(self._recipe, asked).formula
        assert formula is not None
        power = choose_power(recipe, asked, formula.steps)
        bounded = recipe.variational and needs_bound(asked)
        weights = product_formula(asked, formula, power, whole=whole or bounded)
        if bounded and isinstance(weights, States):
            weights = replace(weights, log_partition=variational_log_partition(weights, asked))
        self._judge.formula(recipe, asked, formula, weights)
        report = self._judge.free_energy(asked, weights)
        return replace(weights, diagnostics={"steps": formula.steps, "power": power, **report})

    def start_run(self) -> None:
        """Begin a fit, in which a formula that is too coarse is warned of once."""
        self.plan_run(())

    def plan_run(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times."""
        self._judge = Judge(schedule)

    def end_run(self) -> None:
        """End a fit."""
        self._judge.peak = None

    @cached_property
    def _judge(self) -> Judge:
        return Judge()

    def __repr__(self) -> str:
        return f"TrotterBackend(steps={self.steps!r}, {self._formula_repr()})"
