"""What a fit hands back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qdqaem.annealing import Run
from qdqaem.docstrings import inherits_entries
from qdqaem.measured.verdict import Verdict
from qdqaem.search.display import html_table, rival_in_words

if TYPE_CHECKING:
    import pandas as pd

_STEP_COLUMNS = ("iteration", "beta", "gamma", "free_energy")
#: The keys of `FitResult.search` that summaries show, and what they call them.
SEARCH_LABELS = {
    "candidates": "candidates tried",
    "distinct_optima": "distinct optima",
    "best_reached": "reached the best",
    "found_by": "found by",
}


@inherits_entries(Run)
@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Run):
    """A fit and what is known of its quality, as an estimator's `result_` holds it.

    Attributes:
        flaw: If a component is degenerate (nearly empty, or collapsed onto a few values), the
            reason and the remedy. Otherwise it is None, and the fit is called sound.
        search: What the search saw, or None if the fit came from single runs.
        verdict: For a fit on circuits, a `Verdict` on whether they carried the quantum term.
        record: For a fit on circuits, the `RunRecord` of its jobs and counts. A model file omits
            it, so save it by itself.
    """

    flaw: str | None
    search: Mapping[str, Any] | None
    verdict: Verdict | None = field(default=None, kw_only=True)
    record: Any = field(default=None, kw_only=True)

    @property
    def strategy(self) -> str:
        """Either "search", or "single run" for a run from one start (the best of `n_init`).

        A search often ends at a better optimum, so compare backends only between single runs.
        """
        return "single run" if self.search is None else "search"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each iteration: β, Γ, the free energy and whatever the backend reported."""
        import pandas as pd

        rows = [dict(step.diagnostics) | step._asdict() for step in self.history]
        reported = (name for step in self.history for name in step.diagnostics)
        return pd.DataFrame(rows, columns=list(dict.fromkeys([*_STEP_COLUMNS, *reported])))

    def __repr__(self) -> str:
        names = ("log_likelihood", "objective", "converged", "stop_reason", "flaw", "search")
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in ("strategy", *names))
        return f"FitResult({fields})"

    def _repr_html_(self) -> str:
        return html_table(f"Fit from a {self.strategy}", self._facts())

    def _facts(self) -> Iterator[tuple[str, object]]:
        if self.verdict is not None:
            yield "Verdict", str(self.verdict)
        yield "Log-likelihood", self.log_likelihood
        yield "Mixing weights", ", ".join(f"{share:.3f}" for share in self.parameters["weights"])
        annealed = sum((step.beta, step.gamma) != (1, 0) for step in self.history)
        yield "Iterations", f"{len(self.history)}, of which {annealed} annealed"
        yield "Stop reason", self.stop_reason
        yield "Sound", f"no: {self.flaw}" if self.flaw else "yes"
        if (usage := self.usage)["circuit_e_steps"]:
            yield "E steps on circuits", usage["circuit_e_steps"]
            yield "Circuits", f"{usage['circuits']:,.0f}"
            yield "Shots", f"{usage['shots']:,.0f}" if usage["shots"] else None
        search = self.search or {}
        for key, label in SEARCH_LABELS.items():
            if key in search:
                yield label.capitalize(), search[key]
        if collapsed := search.get("collapsed"):
            yield "Passed over", f"a fit on tied values, likelier by {collapsed['lead']:.1f}"
        if rival := search.get("rival"):
            yield "Rival optimum", rival_in_words(rival)
