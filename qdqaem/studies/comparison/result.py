"""What a comparison found."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from qdqaem.arrays import Array
from qdqaem.search.display import html_table
from qdqaem.studies.comparison.advice import (
    SWEEP_HEADER,
    Advice,
    Answer,
    answer,
    place_text,
    sweep_line,
)
from qdqaem.studies.comparison.rows import Listing, Row, error_grid, listing, on_aer, percent

_COUNTS = (
    "steps", "order", "shots", "empty_points", "qubits", "depth", "two_qubit_gates", "cost",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Printing it gives the settings to use.

    Attributes:
        rows: A dict for each setting: `backend`, `steps`, `order`, `shots`, `formula` and `label`,
            then its errors at the worst stage, its cost, its whole fit, and the schedule's largest
            `gamma`. What does not apply is None.
        stage_rows: A dict for each setting and `stage` ("start", "middle", "end", and "peak" if
            Γ is largest elsewhere), with the stage's `iteration`, `beta` and `gamma` and the
            errors there.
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
        model: What was fitted, in words.
        by_gamma: With `gammas`, the `Comparison` for each of them, and otherwise empty. The other
            attributes are those of the first.
    """

    rows: Sequence[Row]
    stage_rows: Sequence[Row]
    traces: Sequence[Array]
    recommendation: Row | None
    device_recommendation: Row | None
    convergence_orders: Mapping[int, float | None]
    tolerance: float
    n_components: int
    n_samples: int
    n_samples_used: int
    # Pickles from before these attributes take the defaults.
    baseline: Row | None = None
    advice: Sequence[Advice] = ()
    strategy: str = "single run"
    model: str = "Gaussians"
    by_gamma: Mapping[float, "Comparison"] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"by_gamma": {}} | state)

    @property
    def parts(self) -> list["Comparison"]:
        """Internal: the comparison for each Γ of a sweep, or else this one alone."""
        return list(self.by_gamma.values()) or [self]

    def to_frame(self) -> pd.DataFrame:
        """`rows` as a table, followed by `baseline`. After a sweep, it has those of every Γ."""
        rows = [row for part in self.parts for row in (*part.rows, part.baseline) if row]
        return pd.DataFrame(rows).astype(dict.fromkeys(_COUNTS, "Int64"))

    def sweep_tables(self) -> list[tuple[str, Listing]]:
        """Internal: the advice for each Γ of a sweep, in a table for each place."""
        lines: dict[str, list[list[str | None]]] = {}
        for part in self.by_gamma.values():
            for entry in part.advice:
                line = sweep_line(entry, part.baseline or entry["row"])
                lines.setdefault(entry["among"], []).append(line)
        ending = f"the cheapest setting within {percent(self.tolerance)}, or else the most accurate"
        return [(f"{place_text(at)}: {ending}", (SWEEP_HEADER, lines[at])) for at in lines]

    def answers(self) -> list[Answer]:
        """Internal: the advice in words."""
        classical = self.baseline["largest_error"] if self.baseline else 0.0
        return [answer(entry, self.tolerance, classical) for entry in self.advice]

    def scope(self) -> str:
        """Internal: what was compared, in words."""
        used, total = self.n_samples_used, self.n_samples
        data = f"a random sample of {used:,} of the {total:,}" if used < total else f"all {total:,}"
        text = (
            f"{self.n_components} {self.model} were fitted to {data} rows. Every fit is a single "
            "run from the same start, not a search."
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

    def __repr__(self) -> str:
        if self.by_gamma:
            return "\n\n".join(
                f"{title}\n\n{pd.DataFrame(cells, columns=header).to_string(index=False)}"
                for title, (header, cells) in self.sweep_tables()
            )
        blocks = [
            "\n".join(
                [textwrap.fill(sentence, 100), *(f"  {name:8}{fact}" for name, fact in facts)]
            )
            for sentence, facts in self.answers()
        ]
        # A pickle of the first release holds no advice.
        plain = f"Comparison(recommendation={self.recommendation}, n_samples={self.n_samples})"
        return "\n\n".join(blocks) or plain

    def _repr_html_(self) -> str | None:
        if not self.advice:
            return None
        parts = [html_table(*answer) for answer in self.answers() if not self.by_gamma]
        tables = self.sweep_tables() or self.overview()
        parts += [html_table(title, cells, header) for title, (header, cells) in tables]
        return "".join([*parts, f"<p>{escape(self.scope())}</p>"])
