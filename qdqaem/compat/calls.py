"""Calls that name steps or an order and no formula, which keep the numbers that they first gave.

They take Strang's formula. On a sampler or a device they also take the same shots for every point,
no reference circuit and no budget.
"""

from dataclasses import replace
from typing import Any

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.question import Question
from qdqaem.measured.depth import choose_depth
from qdqaem.measured.judge import Judge
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import Argument

_SHOTS = 4096
_SOURCES_OF_NOISE = ("shots", "noise_model", "simulator", "sampler", "device")


class ReleasedMembers:
    """Members of backends that the package no longer uses itself."""

    @property
    def plain_strang(self) -> bool:
        """Internal: whether steps or an order were named without a formula."""
        return names_no_formula(self)

    def formula_for(
        self: Any, energies: Array, beta: float, gamma: float, matrix: Array
    ) -> ProductFormula | None:
        """Internal: the formula for an E step."""
        recipe = self._recipe
        recipe = replace(recipe, steps="auto") if recipe.steps == "deepest" else recipe
        return choose_depth(recipe, Question(beta, gamma, energies, matrix)).formula


def default_formula(steps: Any, order: Any) -> str:
    return "filtered" if steps in (None, "auto") and order is None else "strang"


def names_no_formula(backend: Any) -> bool:
    """Whether the backend has Strang's formula without having been asked for it."""
    return backend.formula == "strang" and backend.get_params()["formula"] is None


def keeping_promises(backend: Any, recipe: Recipe) -> Recipe:
    """Take back what has been improved since, where a call is promised its earlier numbers.

    That is also so if it names the formula and the steps, and has neither shots nor noise.
    """
    noisy = any(getattr(backend, name, None) is not None for name in _SOURCES_OF_NOISE)
    if names_no_formula(backend) or not (noisy or recipe.grows):
        power = 1.0 if recipe.power == "auto" else recipe.power
        variational = power > 1 or (recipe.steps == "auto" and not names_no_formula(backend))
        return replace(recipe, power=power, grows=False, variational=variational)
    return recipe


def warn_of_strang(backend: Any, judge: Judge) -> None:
    """Say what one argument has done to the cost of a call to a device, if it is such a call."""
    if not names_no_formula(backend):
        return
    unlimited = backend.max_device_seconds is None and backend.max_shots is None
    judge.warn(
        "strang",
        Argument("order" if backend.get_params()["order"] else "steps"),
        f" without a formula selects Strang's, with {backend.shots:,} shots for every point"
        f"{', no budget' * unlimited} and no reference circuit, which as a rule costs more and is "
        "less accurate; use ",
        Argument("formula", "filtered"),
        " to keep the device's other defaults",
    )


def defaults(backend: Any) -> dict[str, Any]:
    """What such a call to a sampler or a device gets for the arguments that it left out."""
    return {"steps": 2 if hasattr(backend, "sampler") else 1, "shots": _SHOTS}


def released_recipe(recipe: Recipe) -> Recipe:
    return replace(
        recipe,
        grouping="mean angles",
        decoder="direct",
        reference=False,
        placement=_by_gate_errors,
        rehearses=True,
    )


def released_identity(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings by which the checkpoint of such a call is named and recognised."""
    return {
        name: value for name, value in settings.items() if name not in ("formula", "max_circuits")
    }


def _by_gate_errors(compiler: Any) -> Any:
    """Place circuits by a device's own error rates alone."""
    from qdqaem.circuits.resources import PORTABLE_GATES
    from qdqaem.devices.compilation import has_error_rates

    compiler, model = replace(compiler, counts_waits=False), compiler.noise_model
    everywhere = model is not None and not model.noise_qubits
    if everywhere and not compiler.named and compiler.noisy_gates <= set(PORTABLE_GATES):
        return replace(compiler, device=None)  # Those gates meet all of the noise.
    if compiler.device is None or not has_error_rates(compiler.device):
        return compiler
    return replace(compiler, noise_model=None, noisy=False)
