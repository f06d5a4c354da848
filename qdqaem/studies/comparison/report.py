"""Telling a comparison as text, as JSON and as files."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from qdqaem.studies.comparison.result import Comparison, Row, candidates
from qdqaem.studies.tabular import text_table

_FORMAT_VERSION = 1

# Each column's key in a row, then its heading and format.
_COLUMNS = {
    "backend": ("backend", ""),
    "steps": ("steps", ""),
    "order": ("order", ""),
    "shots": ("shots", ""),
    "mean_tv_error": ("mean TV", ".1e"),
    "max_tv_error": ("max TV", ".1e"),
    "trotter_error": ("Trotter", ".1e"),
    "shot_error": ("shot", ".1e"),
    "device_error": ("device", ".1e"),
    "free_energy_error": ("G", ".1e"),
    "mixing_error": ("mixing", ".1e"),
    "means_error": ("means", ".1e"),
    "covariance_error": ("covariance", ".1e"),
    "kept_share": ("kept", ".1%"),
    "empty_points": ("empty", ""),
    "qubits": ("qubits", ""),
    "depth": ("depth", ""),
    "two_qubit_gates": ("2q gates", ""),
    "seconds": ("seconds", ".1e"),
    "device_seconds": ("device s", ".0f"),
    "fit_backend": ("fitted on", ""),
    "circuit_e_steps": ("on circuits", ""),
    "log_likelihood": ("log-lik.", ".3f"),
    "label_agreement": ("labels", ".1%"),
}
_KEYS = list(_COLUMNS)
_SETTING = _KEYS[:4]
# A title, a legend and two groups of columns, which a page is too narrow to show side by side.
_TABLES = (
    (
        "Errors, at the worst of the start, the middle and the end",
        "TV is the total variation between a point's weights and the exact ones; Trotter, shot and "
        "device are the sources of its mean.\nG is its error a point. After one M step, means are "
        "off by so many standard deviations, and covariances by this share.",
        (_KEYS[4:9], _KEYS[9:13]),
    ),
    (
        "Cost of one E step, and whole fits from the same start",
        "Kept is the share of shots that survive post-selection; empty points kept none.\nOn "
        "circuits counts a fit's E steps. Labels is the share of points labelled as in the exact "
        "fit.\nTo save time, only the recommended fit runs on Aer; the others multiply out the "
        "same circuit's probabilities.",
        (_KEYS[13:20], _KEYS[20:]),
    ),
)


def as_document(comparison: Comparison) -> dict[str, Any]:
    """Everything but the traces, for JSON."""
    names = (field.name for field in fields(comparison) if field.name != "traces")
    return {"format_version": _FORMAT_VERSION} | {name: getattr(comparison, name) for name in names}


def as_text(comparison: Comparison) -> str:
    """The tables and then the findings, for a terminal."""
    tables = [
        f"{title}\n{legend}\n\n{text_table(*_table(comparison.rows, left + right))}"
        for title, legend, (left, right) in _TABLES
    ]
    return "\n\n".join([*tables, "\n".join(_findings(comparison))])


def output_paths(folder: Path) -> list[Path]:
    """Every file that `write_outputs` makes."""
    return [folder / name for name in ("comparison.csv", "stages.csv", "report.html")]


def write_outputs(
    folder: Path, comparison: Comparison, source: str, columns: Sequence[str]
) -> None:
    """Write the rows, the rows by stage, and a page about the table `source` and its `columns`."""
    from qdqaem.io.csv_output import write_csv
    from qdqaem.plots import convergence
    from qdqaem.studies.html import Page

    rows, chosen = comparison.rows, comparison.recommendation
    *tables, page_path = output_paths(folder)
    for path, table in zip(tables, (rows, comparison.stage_rows), strict=True):
        # As objects, since pandas would turn a column of integers and None into floats.
        write_csv(pd.DataFrame(table, dtype=object), path)

    page = Page(f"Exact and Trotterized E steps on {source}")
    page.paragraph(f"Columns: {', '.join(columns)}.")
    for finding in _findings(comparison):
        page.paragraph(finding)
    page.heading("Error against steps")
    page.figure(convergence.steps_figure(rows), "Both at the worst of the three stages.")
    page.heading("Error against cost")
    page.figure(
        convergence.cost_figure(rows, comparison.tolerance, chosen),
        "The largest of the mean TV and the errors after one M step. Along a line, the steps rise.",
    )
    page.heading("Whole fits")
    page.figure(
        convergence.traces_figure(rows, comparison.traces, chosen),
        "G at each iteration from the same start, and its distance from the exact run's. The "
        "last table says what each fit ran on.",
    )
    for title, legend, groups in _TABLES:
        page.heading(title)
        page.paragraph(legend)
        for keys in groups:
            page.table(*_table(rows, keys), marked=rows.index(chosen) if chosen else None)
    page.write(page_path)


def _table(rows: Sequence[Row], keys: Sequence[str]) -> tuple[list[str], list[list[str | None]]]:
    shown = [key for key in (*_SETTING, *keys) if any(row[key] is not None for row in rows)]
    cells = [
        [None if row[key] is None else format(row[key], _COLUMNS[key][1]) for key in shown]
        for row in rows
    ]
    return [_COLUMNS[key][0] for key in shown], cells


def _findings(comparison: Comparison) -> list[str]:
    used, total = comparison.n_samples_used, comparison.n_samples
    data = f"a random sample of {used:,} of the {total:,}" if used < total else f"all {total:,}"
    findings = [f"K = {comparison.n_components}, on {data} rows."]
    findings += [
        f"At order {order}, the Trotter error falls as steps^{-fitted:.2f}."
        for order, fitted in comparison.convergence_orders.items()
        if fitted is not None
    ]
    findings.append(_advice(comparison, "aer", comparison.recommendation))
    if (last := comparison.rows[-1]["backend"]) != "aer":
        findings.append(_advice(comparison, last, comparison.device_recommendation))
    return findings


def _advice(comparison: Comparison, backend: str, chosen: Row | None) -> str:
    within = f"within {comparison.tolerance:g}"
    if chosen is not None:
        kept = f", {chosen['kept_share']:.0%} of shots kept"
        return (
            f"Recommended on {backend}, as the cheapest setting {within}: {_flags(chosen)} (error "
            f"{chosen['largest_error']:.2g}; {chosen['qubits']} qubits, "
            f"{chosen['two_qubit_gates']} two-qubit gates{kept})."
        )
    nearest = min(candidates(comparison.rows, backend), key=lambda row: row["largest_error"])
    return (
        f"No setting on {backend} is {within}. The nearest is {_flags(nearest)} (error "
        f"{nearest['largest_error']:.2g}); {_remedy(comparison, nearest)}."
    )


def _remedy(comparison: Comparison, row: Row) -> str:
    formula = ("trotter", row["steps"], row["order"], None)
    for other in comparison.rows:
        is_formula = tuple(other[key] for key in _SETTING) == formula
        if is_formula and (error := other["largest_error"]) > comparison.tolerance:
            return f"its formula alone is off by {error:.2g}, so it needs more steps"
    if (row["device_error"] or 0.0) > row["shot_error"]:
        return "the device's noise is what holds it back"
    return "it needs more shots"


def _flags(row: Row) -> str:
    return " ".join(f"--{key} {row[key]}" for key in _SETTING[1:] if row[key] is not None)
