"""Whether a fit's circuits carried the quantum term."""

from dataclasses import dataclass

# A quantum term that changes the fit by less than this cannot be told from none.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Verdict:
    """How a fit on circuits stood before its classical iterations. `str` gives it in words.

    Attributes:
        error: Its distance from an exact run with the same start and schedule, after the last
            iteration on circuits. That is the covariance error, if the family has covariances.
        classical_error: The same distance for a run with Γ = 0.
        quantity: What the errors are of: "covariances" or "parameters".
        cause: Why the circuits were given up, if they were.
    """

    error: float
    classical_error: float
    quantity: str
    cause: str | None = None

    @property
    def carried(self) -> bool:
        """Whether the circuits made more than half of the difference that Γ makes."""
        return self.cause is None and self.error < self.classical_error / 2

    def __str__(self) -> str:
        if self.cause is not None:
            return f"The circuits did not carry the quantum term: {self.cause}."
        if self.carried:
            finding = "The circuits carried the quantum term"
        elif max(self.classical_error, self.error) < _NEGLIGIBLE:
            finding = "The quantum term changed this fit too little to judge the circuits"
        elif self.error < 0.8 * self.classical_error:
            finding = "The circuits carried only part of the quantum term"
        else:
            finding = "The circuits added nothing to at least one component"
        return (
            f"{finding}: after the last of them the {self.quantity} were {_percent(self.error)} "
            f"from an exact run's, against {_percent(self.classical_error)} with Γ = 0."
        )


def _percent(share: float) -> str:
    if share < 1e-4:
        return "less than 0.01 %"
    return f"{100 * share:.2g} %" if share < 0.1 else f"{100 * share:,.0f} %"
