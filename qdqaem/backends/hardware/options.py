"""The settings that every backend with shots on a sampler takes."""

import os
from dataclasses import dataclass
from typing import Literal

from qdqaem.backends.step_count import DEFAULT_TOLERANCE, check_steps
from qdqaem.circuits.evolution import ANCILLA_MODES
from qdqaem.circuits.formula import check_order
from qdqaem.errors import InputError, check_choice, check_integer, check_number


class _Positional:
    # Not fields yet: each backend declares them after its first argument, with its own defaults.
    steps: int | Literal["auto"]
    shots: int


@dataclass(eq=False, kw_only=True)
class HardwareOptions(_Positional):
    """The arguments that `SamplerBackend` documents, checked."""

    order: int = 2
    tolerance: float = DEFAULT_TOLERANCE
    ancillas: str = "auto"
    max_patches: int | None = None
    share_tolerance: float = 0.002
    min_kept: int | None = None
    mitigation: bool = True
    hand_over: bool = True
    max_shots: int | None = None
    max_device_seconds: float | None = None
    checkpoint: str | os.PathLike[str] | Literal[False] | None = None
    confirmed: bool = False

    def __post_init__(self) -> None:
        self.steps, self.tolerance = check_steps(self.steps, self.tolerance)
        self.shots = check_integer("shots", self.shots)
        self.order = check_order(self.order)
        check_choice("ancillas", self.ancillas, ("auto", *ANCILLA_MODES))
        self.share_tolerance = check_number("share_tolerance", self.share_tolerance)
        for name, minimum in (("max_patches", 1), ("min_kept", 0), ("max_shots", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, check_integer(name, getattr(self, name), minimum))
        if self.max_device_seconds is not None:
            check_number("max_device_seconds", self.max_device_seconds, positive=True)
        for name in ("mitigation", "hand_over", "confirmed"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}; give True or False")
        named = isinstance(self.checkpoint, str | os.PathLike) and self.checkpoint != ""
        if not (named or self.checkpoint is None or self.checkpoint is False):
            raise InputError(f"checkpoint is {self.checkpoint!r}; give a file name, None or False")
