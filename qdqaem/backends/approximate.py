"""What every backend with a product formula shares: which formula, and how many steps."""

import math
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self

from qdqaem.backends.configurable import Configurable
from qdqaem.circuits.formula import check_formula, check_order
from qdqaem.compat.calls import ReleasedMembers, default_formula, keeping_promises
from qdqaem.compat.pickles import backend_state
from qdqaem.errors import InputError
from qdqaem.measured.recipe import Recipe
from qdqaem.validation import check_integer, check_number, refusal

DEFAULT_TOLERANCE = 0.01
#: Without shots, the steps that a backend takes unless it is told otherwise.
DEFAULT_STEPS = {"filtered": 12, "strang": 8}

Steps = int | Literal["auto"] | None
Power = float | Literal["auto"]

# What a backend makes from its settings as it works, and leaves out of copies and pickles.
_WORKING = ("_recipe", "_judge", "_session", "_executor", "last_run")


class ApproximateBackend(ReleasedMembers, Configurable):
    """A backend that splits the exponential into the steps of a product formula."""

    expensive = True
    steps: Steps
    formula: Any
    order: Any
    tolerance: float
    power: Power

    def set_params(self, **params: Any) -> Self:
        """Change settings. Unlike the constructor, new `steps` alone keep the formula."""
        alone = "steps" in params and not params.keys() & {"formula", "order"}
        if alone and self.formula != "strang":
            params["formula"] = self.formula
        return super().set_params(**params)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name not in _WORKING and not name.startswith("_"):
            self._setting_changed(name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WORKING}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(backend_state(state))

    @cached_property
    def _recipe(self) -> Recipe:
        return self._resolve()

    def _resolve(self) -> Recipe:
        recipe = Recipe(
            self.formula,
            self.order,
            "deepest" if self.steps is None else self.steps,
            self.tolerance,
            self.power,
            grows=self.steps is not None and self.get_params()["steps"] is None,
            variational=True,
        )
        return keeping_promises(self, recipe)

    def _setting_changed(self, name: str) -> None:
        vars(self).pop("_recipe", None)

    def _check_formula(self) -> None:
        """Check the settings, and choose the formula and the order if they are None."""
        self.tolerance = check_number("tolerance", self.tolerance, positive=True)
        if isinstance(self.steps, str) and self.steps != "auto":
            raise InputError(
                f"steps is {self.steps!r}; give a whole number of at least 1, or 'auto'"
            )
        if self.steps not in (None, "auto"):
            self.steps = check_integer("steps", self.steps)
        if self.power != "auto":
            if not (isinstance(self.power, Real) and 1 <= self.power < math.inf):
                raise refusal("power", f"is {self.power!r}; give a number of at least 1, or 'auto'")
            self.power = float(self.power)
        self._unless_named("formula", default_formula(self.steps, self.order))
        self._unless_named("order", 2)
        self.order = check_order(self.order)
        check_formula(self.formula, self.order)

    def _formula_repr(self) -> str:
        tolerance = f", tolerance={self.tolerance}" if self.steps == "auto" else ""
        tolerance += "" if self.power == "auto" else f", power={self.power:g}"
        if self.formula == "strang":
            return f"order={self.order}{tolerance}"
        return f"formula={self.formula!r}{tolerance}"
