"""What preparing an E step needs to know of a backend. `HardwareOptions` documents each."""

from typing import Any, Protocol

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula


class Settings(Protocol):
    steps: Any
    shots: int | None
    formula: str
    order: int
    ancillas: str
    pass_manager: Any
    max_patches: int | None
    max_circuits: int | None
    share_tolerance: float
    min_kept: int | None
    mitigation: bool
    hand_over: bool

    @property
    def plain_strang(self) -> bool: ...

    def formula_for(
        self, energies: Array, beta: float, gamma: float, matrix: Array
    ) -> ProductFormula: ...
