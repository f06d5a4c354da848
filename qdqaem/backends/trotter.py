"""The circuit's product formula, multiplied out classically."""

from typing import Literal

from numpy.typing import ArrayLike

from qdqaem.backends.base import Weights
from qdqaem.backends.checks import check_step
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.product import product_formula
from qdqaem.backends.step_count import DEFAULT_TOLERANCE, check_steps, resolve_steps
from qdqaem.circuits.formula import check_order
from qdqaem.mixers import Mixer


class TrotterBackend:
    """The E step that a noiseless circuit gives, without simulating one.

    Costs O(K³ log steps) a point, for any K. `diagnostics` holds `steps`. At Γ = 0 there is
    nothing to split, and the closed form is used.

    Args:
        steps: The number of steps of the product formula, or "auto" for as many as each E step
            needs to keep `tolerance`.
        order: 2 for symmetric steps, whose error falls as 1/steps², or 1.
        tolerance: With steps="auto", the largest total-variation error allowed in the weights
            of any point.
    """

    name = "trotter"
    expensive = True

    def __init__(
        self,
        steps: int | Literal["auto"] = 8,
        *,
        order: int = 2,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        self.steps, self.tolerance = check_steps(steps, tolerance)
        self.order = check_order(order)

    @property
    def blockwise(self) -> bool:
        """Whether rows may come in blocks. With "auto", all of them choose the steps together."""
        return self.steps != "auto"

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        table, matrix = check_step(energies, beta, gamma, mixer)
        if gamma == 0:
            return ExactBackend().weights(table, beta=beta, gamma=0.0)
        steps = resolve_steps(
            self.steps, table, beta, gamma, matrix, order=self.order, tolerance=self.tolerance
        )
        return product_formula(table, beta, gamma, matrix, steps, self.order)

    def __repr__(self) -> str:
        tolerance = f", tolerance={self.tolerance}" if self.steps == "auto" else ""
        return f"TrotterBackend(steps={self.steps!r}, order={self.order}{tolerance})"
