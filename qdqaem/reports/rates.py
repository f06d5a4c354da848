"""Telling success rates as text, as JSON and as files."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from qdqaem.atomic import all_or_nothing
from qdqaem.reports.figure_files import figure_paths, write_figures
from qdqaem.reports.tabular import text_table
from qdqaem.studies.rates import SuccessRates

_FORMAT_VERSION = 1
_CAPTIONS = {
    "rates": "How often each estimator reaches the best optimum.",
    "runs": "G against the iteration. While β < 1 or Γ > 0, G is not the log-likelihood, and may "
    "lie above it. Lines may start beyond the edge.",
}


def as_document(rates: SuccessRates) -> dict[str, Any]:
    """The rates and their differences, for JSON."""
    return {
        "format_version": _FORMAT_VERSION,
        "n_starts": len(rates.starts),
        "tolerance": rates.tolerance,
        "rates": rates.to_frame().reset_index().to_dict("records"),
        "differences": rates.differences().reset_index().to_dict("records"),
    }


def as_text(rates: SuccessRates, setup: str) -> str:
    """The findings and then their tables, for a terminal. `setup` says what was run."""
    tables = [f"{title}\n\n{text_table(header, cells)}" for title, header, cells in rates.tables()]
    notes = [textwrap.fill(note, 100) for note in (setup, rates.method())]
    findings = "\n".join(textwrap.fill(sentence, 100) for sentence in rates.findings())
    return "\n\n".join([findings, *tables, *notes])


def output_paths(folder: Path) -> list[Path]:
    """Every file that `write_outputs` makes."""
    names = ("rates.csv", "differences.csv", "runs.csv", "report.html")
    return [*(folder / name for name in names), *figure_paths(folder, _CAPTIONS)]


def write_outputs(
    folder: Path, rates: SuccessRates, source: str, setup: str, warnings: Sequence[str]
) -> None:
    """Write the tables, each figure on its own, and a page about the table `source`."""
    from qdqaem.io.csv_output import write_csv
    from qdqaem.plots import success
    from qdqaem.plots.canvas import new_figure
    from qdqaem.reports.html import Page

    figures = {"rates": new_figure(7, 1.2 + 0.5 * len(rates.runs))}
    success.plot_rates(rates, ax=figures["rates"].add_subplot())
    figures["runs"] = success.runs_figure(rates)
    page = Page(f"Success rates on {source}")
    page.answer(" ".join(rates.findings()), [])
    for warning in warnings:
        page.warning(warning)
    page.paragraph(setup)
    page.paragraph(rates.method())
    for title, header, cells in rates.tables():
        page.table(header, cells, caption=title)
    tables = rates.to_frame().reset_index(), rates.differences().reset_index(), _runs(rates)
    *table_paths, page_path = output_paths(folder)[: len(tables) + 1]
    with all_or_nothing():
        for table, path in zip(tables, table_paths, strict=True):
            write_csv(table, path)
        write_figures(folder, figures)
        for name, figure in figures.items():
            page.figure(figure, _CAPTIONS[name])
        page.write(page_path)


def _runs(rates: SuccessRates) -> pd.DataFrame:
    rows = [
        {
            "estimator": name,
            "start": start,
            "seed": rates.starts[start]["random_state"],
            "success": bool(won),
            "objective": trial.objective,
            "sound": trial.sound,
            "stop_reason": trial.stop_reason,
            "iterations": len(trial.trace),
        }
        for name, trials in rates.runs.items()
        for start, (trial, won) in enumerate(zip(trials, rates.successes(name), strict=True))
    ]
    return pd.DataFrame(rows)
