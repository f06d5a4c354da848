"""The settings that every backend with shots on a sampler takes."""

import os
from dataclasses import dataclass, replace
from typing import Any, Literal

from qdqaem.backends.approximate import DEFAULT_TOLERANCE, Power
from qdqaem.backends.on_circuits import CircuitBackend
from qdqaem.circuits.evolution import ANCILLA_MODES
from qdqaem.compat import calls
from qdqaem.errors import InputError
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import Argument, Message
from qdqaem.validation import check_choice, check_integer, check_number, refusal

#: Half of what IBM's free plan gives in a month.
DEFAULT_DEVICE_SECONDS = 300.0
_AS_GIVEN = (
    "share_tolerance", "mitigation", "ancillas", "max_patches",
    "hand_over", "max_shots", "max_device_seconds", "confirmed",
)  # fmt: skip


@dataclass(eq=False, kw_only=True)
class HardwareOptions(CircuitBackend):
    """The keywords that `SamplerBackend` and `RuntimeBackend` share, with their checks.

    Args:
        formula: The product formula. "filtered" is accurate in few steps, and "strang" is the
            textbook splitting. None is "filtered", unless a number of `steps` or an `order` is
            given. That selects Strang's formula, with 4096 shots for each point by default, no
            reference circuit and no budget.
        order: The order of Strang's formula: 2 (the default), whose error falls as 1/steps², or 1.
        tolerance: With steps="auto", the largest error that the formula may cause in any point's
            responsibilities, as a total variation.
        power: At large βΓ, the circuit makes the state at β/power, which is then raised to
            this power classically. 1 leaves all cooling to the circuit. "auto" is 1 wherever
            that is accurate.
        ancillas: "fresh" spends a qubit on each post-selection. "reuse" has a single ancilla, which
            is measured in mid-circuit. "auto" takes the kind that should cause fewer errors.
        pass_manager: A Qiskit pass manager that compiles one point's circuit in place of ours.
            Its result runs on the qubits that it chose, and on others only with `max_patches`.
        max_patches: The largest number of circuits to run side by side on one of IBM's chips, each
            on its own patch of qubits. None uses every good patch. Fewer patches give fewer
            samples in the same device time.
        max_circuits: Similar points are grouped, and each group shares one circuit. This is the
            largest number of groups. More groups follow the data more closely, but each gets fewer
            shots. None is 12 for each component, up to 64, or no limit if `shots` is given.
        share_tolerance: With `shots`, points share a circuit if their rotation angles agree within
            this many radians. With 0, only identical points do.
        min_kept: With `shots`, a point that keeps fewer shots than this after post-selection is
            given up to seven times more, in a second job. None is `shots // 10`.
        mitigation: Whether to correct readout errors and gate noise. The first takes two more
            circuits in each job, and the second a reference run of each circuit at Γ = 0.
        hand_over: Whether to stop using circuits before Γ reaches 0, and compute the remaining E
            steps exactly. That happens once Γ has halved and half of the schedule is done, or with
            `shots` once the quantum correction is smaller than the noise.
        max_shots: A fit's budget of shots. When it runs out, the fit finishes classically and
            warns. A circuit that carries many points side by side counts once.
        max_device_seconds: A fit's budget of device time. Without `shots` it is divided among the E
            steps, so a larger one gives more accurate weights. None is 300, or no limit if `shots`
            is given.
        checkpoint: A file that records jobs and results, so that an interrupted fit can resume.
            None writes one in the working folder on IBM's real devices, and none elsewhere. False
            never writes one.
        confirmed: Your consent to be charged. IBM's real devices are used only if it is True.
    """

    formula: Any = None
    order: Any = None
    tolerance: float = DEFAULT_TOLERANCE
    power: Power = "auto"
    ancillas: str = "auto"
    pass_manager: Any = None
    max_patches: int | None = None
    max_circuits: int | None = None
    share_tolerance: float = 0.002
    min_kept: int | None = None
    mitigation: bool = True
    hand_over: bool = True
    max_shots: int | None = None
    max_device_seconds: float | None = None
    checkpoint: str | os.PathLike[str] | Literal[False] | None = None
    confirmed: bool = False

    def _check_options(self) -> None:
        self._check_formula()
        check_choice("ancillas", self.ancillas, ("auto", *ANCILLA_MODES))
        self.share_tolerance = check_number("share_tolerance", self.share_tolerance)
        for name in ("shots", "max_patches", "max_circuits", "min_kept", "max_shots"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, check_integer(name, value, 0 if name == "min_kept" else 1))
        if self.max_device_seconds is not None:
            check_number("max_device_seconds", self.max_device_seconds, positive=True)
        for name in ("mitigation", "hand_over", "confirmed"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}; give True or False")
        named = isinstance(self.checkpoint, str | os.PathLike) and self.checkpoint != ""
        if not (named or self.checkpoint is None or self.checkpoint is False):
            raise InputError(f"checkpoint is {self.checkpoint!r}; give a file name, None or False")
        passes = self.pass_manager
        if passes is not None and (isinstance(passes, type) or not hasattr(passes, "run")):
            raise InputError(
                f"pass_manager is {passes!r}; give a Qiskit PassManager, such as "
                "generate_preset_pass_manager(backend=device)"
            )
        if calls.names_no_formula(self):
            if self.max_circuits is not None:
                remedy = Argument("formula", "filtered")
                raise refusal("max_circuits", Message("needs a formula to be named; add ", remedy))
            for name, default in calls.defaults(self).items():
                self._unless_named(name, default)
        elif self.shots is None:
            self._unless_named("max_device_seconds", DEFAULT_DEVICE_SECONDS)

    def _resolve(self) -> Recipe:
        named = self.get_params()
        recipe = replace(
            super()._resolve().with_shots(self.shots, self.max_circuits, self.min_kept),
            **{name: getattr(self, name) for name in _AS_GIVEN},
            reference=self.mitigation,
            recorded=bool(self.checkpoint) or "ibm:" in self.name,
            rehearses=named["max_device_seconds"] is not None,
            # The default budget is a fit's, so it puts no end to calls outside one.
            renews_budget=self.max_device_seconds != named["max_device_seconds"]
            and self.max_shots is None,
        )
        return calls.released_recipe(recipe) if calls.names_no_formula(self) else recipe
