"""A comparison's rows: how they are summed up, and how they are put into words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from qdqaem.messages import counted

Row: TypeAlias = Mapping[str, Any]
Listing: TypeAlias = tuple[list[str], list[list[str | None]]]

# A setting is within the tolerance if all of these are.
_JUDGED = ("mean_tv_error", "mixing_error", "means_error", "covariance_error", "density_error")
# Smaller errors are mostly the exact backend's own.
_NEGLIGIBLE = 1e-9
# The order is that of many steps, so it is fitted to the largest counts.
_FITTED_COUNTS = 3


def worst_of(stages: Sequence[Row]) -> dict[str, Any]:
    """One setting's measurements at its stages, as one."""
    # The least time is the one without the first call's compilation.
    picks = dict.fromkeys(stages[0], max) | {"kept_share": min, "seconds": min}
    worst: dict[str, Any] = {
        name: pick((stage[name] for stage in stages if stage[name] is not None), default=None)
        for name, pick in picks.items()
    }
    return {"largest_error": max(worst[name] or 0.0 for name in _JUDGED), **worst}


def convergence_orders(rows: Sequence[Row]) -> dict[int, float | None]:
    """For each order of Strang's formula, p in error ∝ steps^-p as fitted to the Aer rows."""
    strang = [r for r in filter(on_aer, rows) if r["formula"] == "strang" and not r["shots"]]
    return {
        order: _fitted_order(row for row in strang if row["order"] == order)
        for order in sorted({row["order"] for row in strang})
    }


def _fitted_order(rows: Iterable[Row]) -> float | None:
    usable = [row for row in rows if row["trotter_error"] > _NEGLIGIBLE][-_FITTED_COUNTS:]
    if len(usable) < 2:
        return None
    steps, errors = np.log([(row["steps"], row["trotter_error"]) for row in usable]).T
    return -float(np.polyfit(steps, errors, 1)[0])


def on_aer(row: Row) -> bool:
    """Whether the row is one of the comparison's own noiseless circuits."""
    return row["backend"] == "aer" and row["label"] is None


def percent(share: float) -> str:
    """Two significant digits, without an exponent."""
    if share < _NEGLIGIBLE:
        return "0 %"
    digits = np.format_float_positional(100 * share, precision=2, fractional=False, trim="-")
    return f"{digits} %"


def formula_text(row: Row) -> str | None:
    return "strang, order 1" if row["order"] == 1 else row["formula"]


def backend_text(row: Row) -> str:
    if row["label"] is not None:
        return f"{row['label']} ({row['backend']})"
    return "no quantum term" if row["backend"] == "classical" else row["backend"]


def shots_text(shots: int | None) -> str:
    return counted(shots, "shot", ",") if shots else "no shot noise"


def error_grid(rows: Iterable[Row]) -> Listing:
    """The largest errors on Aer, with a line for each circuit and a column for its shots."""
    lines: dict[tuple[str | None, ...], dict[int | None, str]] = {}
    for row in filter(on_aer, rows):
        sizes = (f"{row[key]:,}" for key in ("steps", "qubits", "two_qubit_gates"))
        errors = lines.setdefault((formula_text(row), *sizes), {})
        errors[row["shots"]] = percent(row["largest_error"])
    columns = list(dict.fromkeys(shots for errors in lines.values() for shots in errors))
    header = ["formula", "steps", "qubits", "two-qubit gates", *map(shots_text, columns)]
    return header, [[*circuit, *map(errors.get, columns)] for circuit, errors in lines.items()]


# Each column's key in a row, then its heading and its format.
_COLUMNS: dict[str, tuple[str, Any]] = {
    "steps": ("steps", "{}".format),
    "shots": ("shots", "{:,}".format),
    "largest_error": ("largest error", percent),
    "mean_tv_error": ("responsibilities", percent),
    "mixing_error": ("mixing weights", percent),
    "means_error": ("means", percent),
    "covariance_error": ("covariances", percent),
    "density_error": ("components", percent),
    "power": ("power", "{:.3g}".format),
    "trotter_error": ("from the formula", percent),
    "shot_error": ("from shots", percent),
    "device_error": ("from noise", percent),
    "qubits": ("qubits", "{}".format),
    "depth": ("depth", "{:,}".format),
    "two_qubit_gates": ("two-qubit gates", "{:,}".format),
    "kept_share": ("shots kept", percent),
    "device_seconds": ("device seconds", "{:,.0f}".format),
    "fit_backend": ("fitted on", str),
    "circuit_e_steps": ("E steps on circuits", "{}".format),
    "log_likelihood": ("log-likelihood", "{:.2f}".format),
    "label_agreement": ("same labels", lambda share: f"{100 * share:.1f} %"),
}


def _cell(row: Row, key: str) -> str | None:
    if key == "shots" and row["cost"] and not row["shots"]:
        return "shared"
    return None if row.get(key) is None else _COLUMNS[key][1](row[key])


def listing(rows: Sequence[Row], keys: Sequence[str]) -> Listing:
    """Each row's setting and then its `keys`, as text. A column without a value is left out."""
    shown = [key for key in ("steps", "shots", *keys) if any(_cell(row, key) for row in rows)]
    cells = [
        [backend_text(row), formula_text(row)] + [_cell(row, key) for key in shown] for row in rows
    ]
    return ["backend", "formula", *(_COLUMNS[key][0] for key in shown)], cells
