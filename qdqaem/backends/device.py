"""The E step on a sampler or a device, where jobs have a cost and are recorded."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from qdqaem.backends.device_options import HardwareOptions
from qdqaem.compat import calls
from qdqaem.compat.checkpoints import AnyCheckpoint, as_begun
from qdqaem.devices.chips import is_real
from qdqaem.errors import FitWarning
from qdqaem.estep.question import Question
from qdqaem.forks import fork_safe_qiskit
from qdqaem.measured.checkpoint import default_path
from qdqaem.measured.estimate import CostEstimate, dry_run
from qdqaem.measured.judge import Judge
from qdqaem.measured.session import Session
from qdqaem.mixers import Mixer

# What a checkpoint's results depend on. Budgets are not here, so that one can be raised.
_RECORDED_OPTIONS = (
    "steps", "shots", "order", "tolerance", "ancillas", "max_patches",
    "share_tolerance", "min_kept", "mitigation", "formula", "max_circuits",
)  # fmt: skip


class HardwareBackend(HardwareOptions):
    """What `SamplerBackend` and `RuntimeBackend` share: all but where the jobs go."""

    device: Any

    @property
    def charged(self) -> bool:
        """Whether jobs go to one of IBM's real devices."""
        return is_real(self.device)

    @fork_safe_qiskit()
    def estimate(
        self, energies: ArrayLike, schedule: Iterable[tuple[float, float]], *, mixer: Mixer = "ring"
    ) -> CostEstimate:
        """Estimate a fit's cost and accuracy without submitting anything.

        Args:
            energies: (N, K), at the start of the fit.
            schedule: (β, Γ) for each iteration.
            mixer: The fit's mixer.
        """
        table = Question.checked(energies, 1.0, 0.0, mixer).energies
        steps = (
            replace(Question.checked(table[:1], *step, mixer), energies=table) for step in schedule
        )
        questions, recipe = [asked for asked in steps if asked.is_quantum], self._recipe
        if questions and self._records():
            recipe = as_begun(self, questions[0])._recipe
        session = Session(self.name, recipe)
        cost = dry_run(session, self._executor, questions)
        if cost.device_seconds:
            calls.warn_of_strang(self, session.judge)
        return replace(cost, **self._executor.account())

    def for_one_of(self, count: int) -> Self:
        """Internal: the backend for each of `count` fits that the user has agreed to as one."""
        if count == 1 or not self.charged:
            return self
        twin = copy.deepcopy(self)
        if self.max_device_seconds is not None:
            twin.max_device_seconds = self.max_device_seconds / count
        if self.max_shots is not None:
            twin.max_shots = max(self.max_shots // count, 1)
        cost = "share the device's budget equally, so each is less accurate than a fit of its own"
        if self.max_device_seconds is None and self.max_shots is None:
            cost = "are each charged like a fit of their own, and the backend has no budget"
        remedy = "choose with the exact backend, then fit that one model on the device"
        warnings.warn(f"these {count} models {cost}; {remedy}", FitWarning, stacklevel=3)
        return twin

    def __sklearn_clone__(self) -> Self:
        if self.confirmed and self.charged:
            Judge().warn(
                "clone",
                f"each clone of this model is charged on {self.name} with a whole budget of its "
                "own, so a search or a cross-validation pays for every one of its fits; choose "
                "with the exact backend, then fit that one model on the device",
            )
        return super().__sklearn_clone__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A copy has a run of its own. Samplers and devices hold connections, so they are shared.
        twin = object.__new__(type(self))
        vars(twin).update(HardwareOptions.__getstate__(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Consent to spend is not something that a stored model passes on.
        state = super().__getstate__() | {"confirmed": False}
        if self.pass_manager is not None:
            import dill

            # Qiskit's preset ones hold local functions. It sends them to processes in this way too.
            state["pass_manager"] = dill.dumps(self.pass_manager)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(self.pass_manager, bytes):
            import dill

            self.pass_manager = dill.loads(self.pass_manager)

    def _identity(self) -> dict[str, Any]:
        """Return the settings that a checkpoint must have been written with."""
        settings = {"backend": self.name} | {
            name: getattr(self, name) for name in _RECORDED_OPTIONS
        }
        settings |= {} if self.power == "auto" else {"power": self.power}
        return calls.released_identity(settings) if calls.names_no_formula(self) else settings

    def _records(self) -> bool:
        return self.charged if self.checkpoint is None else bool(self.checkpoint)

    def _checkpoint_path(self, first: Question) -> Path:
        if self.checkpoint:
            return Path(self.checkpoint).expanduser()
        return default_path(self._identity(), first)

    def _open_journal(self, session: Session, first: Question) -> None:
        if self.charged:
            calls.warn_of_strang(self, session.judge)
        if session.journal.path is None and self._records():
            writer = as_begun(self, first)
            path, session.recipe = writer._checkpoint_path(first), writer._recipe
            session.journal = AnyCheckpoint(
                path, writer._identity(), session.recipe, self._executor
            )
