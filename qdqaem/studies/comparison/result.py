"""What a comparison found."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from qdqaem.arrays import Array
from qdqaem.search.display import html_table
from qdqaem.studies.comparison.advice import Advice, Answer, answer
from qdqaem.studies.comparison.rows import Listing, Row, error_grid, listing, on_aer

_COUNTS = (
    "steps", "order", "shots", "empty_points", "qubits", "depth", "two_qubit_gates", "cost",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`. Printing it gives the settings to use.

    Attributes:
        rows: A dict for each setting: `backend`, `steps`, `order`, `shots`, `formula` and `label`,
            then its errors at the worst stage, its cost and its whole fit. What does not apply is
            None.
        stage_rows: A dict for each setting and `stage` ("start", "middle" or "end"), with the
            stage's `iteration`, `beta` and `gamma` and the errors there.
        traces: For each of `rows`, the negative free energy G at each iteration of its whole fit.
        recommendation: The cheapest row on Aer within `tolerance`, or None if there is none.
        device_recommendation: The same among the fake device's rows.
        convergence_orders: For each order of Strang's formula, p in error ∝ steps^-p as fitted, or
            None without two step counts to fit it to.
        tolerance: The bound on a row's `largest_error`.
        n_components: K.
        n_samples: The rows of the table.
        n_samples_used: Those that were used, which are a random sample if they are fewer.
        baseline: The row of Γ = 0, whose `backend` is "classical". A setting carries the quantum
            term only as far as its error is below this one's.
        advice: A dict each for your own backends, the device, and Aer with and without shots, as
            `among` says. Its `row` is the cheapest if `within_tolerance`, and otherwise the most
            accurate, which is `limited_by` "steps", "shots" or "noise". `python` and `flags`
            build its backend.
        strategy: Always "single run", since every fit is one run from the same start.
    """

    rows: Sequence[Row] = field(repr=False)
    stage_rows: Sequence[Row] = field(repr=False)
    traces: Sequence[Array] = field(repr=False)
    recommendation: Row | None
    device_recommendation: Row | None
    convergence_orders: Mapping[int, float | None]
    tolerance: float
    n_components: int
    n_samples: int
    n_samples_used: int
    # Pickles from before these attributes take the defaults.
    baseline: Row | None = field(default=None, repr=False)
    advice: Sequence[Advice] = field(default=(), repr=False)
    strategy: str = "single run"

    def to_frame(self) -> pd.DataFrame:
        """`rows` as a table, followed by `baseline`."""
        frame = pd.DataFrame([*self.rows, *filter(None, [self.baseline])])
        return frame.astype(dict.fromkeys(_COUNTS, "Int64"))

    def answers(self) -> list[Answer]:
        """Internal: the advice in words."""
        classical = self.baseline["largest_error"] if self.baseline else 0.0
        return [answer(entry, self.tolerance, classical) for entry in self.advice]

    def scope(self) -> str:
        """Internal: what was compared, in words."""
        used, total = self.n_samples_used, self.n_samples
        data = f"a random sample of {used:,} of the {total:,}" if used < total else f"all {total:,}"
        text = (
            f"{self.n_components} Gaussians were fitted to {data} rows. Every fit is a single run "
            "from the same start, not a search."
        )
        if not any(row["formula"] == "filtered" for row in self.rows if on_aer(row)):
            text += (
                " Only Strang's formula was tried. The filtered one usually needs far fewer "
                'steps; add --formula both or formula="both" to try it.'
            )
        return text

    def overview(self) -> list[tuple[str, Listing]]:
        """Internal: the two tables that back the advice, with their titles."""
        advised = [entry["row"] for entry in self.advice]
        # The classical backends repeat the exact one or Aer.
        circuits = [
            row
            for row in self.rows
            if row["label"] is not None
            or row["backend"].startswith("fake:")
            or any(row is chosen for chosen in advised)
        ]
        rows = [self.rows[0], *circuits, *filter(None, [self.baseline])]
        keys = ("largest_error", "log_likelihood", "label_agreement")
        # Order 1 has the gates of order 2, so it is worth showing only if it is advised.
        orders = {2, *(row["order"] for row in advised)}
        grid = error_grid(row for row in self.rows if row["order"] in orders)
        return [
            ("Errors of one iteration, and where the whole fits end", listing(rows, keys)),
            ("Largest error of each setting on Aer", grid),
        ]

    def __str__(self) -> str:
        blocks = [
            "\n".join(
                [textwrap.fill(sentence, 100), *(f"  {name:8}{fact}" for name, fact in facts)]
            )
            for sentence, facts in self.answers()
        ]
        return "\n\n".join(blocks) or repr(self)

    def _repr_html_(self) -> str | None:
        if not self.advice:
            return None
        parts = [html_table(sentence, facts) for sentence, facts in self.answers()]
        parts += [html_table(title, cells, header) for title, (header, cells) in self.overview()]
        return "".join([*parts, f"<p>{escape(self.scope())}</p>"])
