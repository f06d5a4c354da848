"""The tables that describe a fit, the same on a terminal and in its report."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import chosen_row, describe
from qdqaem.estimators.presentation import Profiles
from qdqaem.estimators.selection import Selection
from qdqaem.estimators.verdict import largest_differences, parameter_error
from qdqaem.families.base import Parameters
from qdqaem.messages import counted
from qdqaem.studies.handover import HandoverCheck

# With more quantities than this, components may take the columns instead of the rows.
_ALWAYS_ACROSS = 4


class Listing(NamedTuple):
    """A table under a title. `marked` is the index of a row that stands out."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    marked: int | None = None


def component_listing(model: BaseMixture, most: int) -> Listing:
    """Each component's weight and at most `most` further quantities."""
    fitted = describe(model)
    parameters, described = fitted.parameters, fitted.profiles()
    used, title = fitted.used, "Components"
    n_components = len(used)
    lines = [
        ["component", *map(str, used)],
        ["weight", *(f"{weight:.4f}" for weight in parameters["weights"][used])],
    ]
    if described is not None:
        spread = "" if described.deviations is None else f" ± {described.spread}"
        if described.quantities is not None:
            spread = f" (± {described.spread})" * ("means" in described.quantities)
        title += f": {described.quantity}{spread}{_cut(most, len(described.labels))}"
        shown = enumerate(described.labels[:most])
        lines += [[label, *_cells(described, used, index)] for index, label in shown]
    if (noise := fitted.noise_weight) is not None:
        cells = ["-1 (noise)", f"{noise:.4f}", *[""] * (len(lines) - 2)]
        lines = [[*line, cell] for line, cell in zip(lines, cells, strict=True)]
    if len(lines) - 2 <= max(_ALWAYS_ACROSS, n_components):
        lines = [list(line) for line in zip(*lines, strict=True)]
    return Listing(title, lines[0], lines[1:])


def _cut(most: int, count: int) -> str:
    return f" (the first {most} of {count}; --json has all)" if count > most else ""


def _quantity(described: Profiles, index: int) -> str:
    return described.quantity if described.quantities is None else described.quantities[index]


def _has_spread(described: Profiles, index: int) -> bool:
    """Whether the spread is a parameter of its own, and so worth showing."""
    return _quantity(described, index) == "means"


def _cells(described: Profiles, used: np.ndarray, index: int) -> list[str]:
    values = described.values[used, index]
    if described.deviations is None or not _has_spread(described, index):
        form = ".3f" if _quantity(described, index) == "probabilities" else ".4g"
        form = ".0f" if abs(values).max() >= 1e4 else form
        return [format(value, form) for value in values]
    deviations = described.deviations[used, index]
    # The spread sets the precision, so that means far from 0 can still be told apart.
    decimals = 2 - math.floor(math.log10(np.median(deviations)))
    form = f".{max(decimals, 0)}f" if decimals <= 8 and abs(values).max() < 1e15 else ".6g"
    means, spreads = ([format(x, form) for x in numbers] for numbers in (values, deviations))
    width = max(map(len, spreads))
    return [f"{mean} ± {spread:>{width}}" for mean, spread in zip(means, spreads, strict=True)]


def selection_listing(selection: Selection) -> Listing:
    """Every model that was tried."""
    chosen = chosen_row(selection)
    typed = chosen["covariance_type"] is not None
    header = ["K", *["covariances"] * typed, "log-likelihood", "parameters", "BIC", "ICL", "note"]
    rows = []
    for row in selection.rows:
        notes = {"chosen": row is chosen, "degenerate": not row["sound"]}
        notes["not converged"] = not row["converged"]
        notes["screened out"] = row.get("screened_out", False)
        rows.append(
            [
                row["n_components"],
                *[row["covariance_type"]] * typed,
                f"{row['log_likelihood']:.2f}",
                row["n_parameters"],
                f"{row['bic']:.2f}",
                f"{row['icl']:.2f}",
                ", ".join(note for note, applies in notes.items() if applies),
            ]
        )
    criterion = selection.criterion.upper()
    title = f"Models tried: the lowest {criterion} without a degenerate component is chosen"
    return Listing(title, header, rows, selection.rows.index(chosen))


def handover_listings(model: BaseMixture, check: HandoverCheck, most: int) -> list[Listing]:
    """The parameters at the hand-over beside the exact backend's, and how far apart they are."""
    runs = (check.circuits, check.exact, *check.repeats)
    circuits, exact, *repeats = (list(_quantities(model, parameters)) for parameters in runs)
    header = ["component", "parameter", model.backend_name_, "exact", "difference"]
    rows = [
        [k, name, measured, expected, f"{measured - expected:+.2g}"]
        for (k, name, measured), (_, _, expected) in zip(circuits[:most], exact, strict=False)
    ]
    if repeats:
        header.append("standard error")
        for index, row in enumerate(rows):
            row.append(f"{np.std([run[index][2] for run in repeats], ddof=1):.2g}")
    title = f"At the hand-over, after {counted(check.iteration, 'iteration')} from the same start"
    side_by_side = Listing(title + _cut(most, len(circuits)), header, rows)
    return [side_by_side, distance_listing(model, check)]


def distance_listing(model: BaseMixture, check: HandoverCheck) -> Listing:
    """How far the circuits were from exact, beside how much the quantum term matters at all."""
    error = largest_differences(check.circuits, check.exact)
    effect = largest_differences(check.classical, check.exact)
    rows = [[name, f"{error[name]:.1e}", f"{effect[name]:.1e}"] for name in error]
    runs = (check.circuits, check.classical)
    relative = (f"{parameter_error(model, run, check.exact):.2%}" for run in runs)
    return Listing(
        "Largest differences from the exact run at the hand-over, beside those of a run with Γ = 0",
        ["parameter", model.backend_name_, "Γ = 0"],
        [*rows, [_error_name(check), *relative]],
    )


def iteration_listing(check: HandoverCheck, qubits: Callable[[int], int]) -> Listing:
    """What each iteration on circuits took. `qubits` gives the circuit's width for its steps."""
    rows = []
    for step, *errors in check.iterations:
        report = step.diagnostics
        steps = int(report.get("steps", 0))
        forms = {"circuits": ",.0f", "kept_shots": ",.0f", "kept_share": ".1%"}
        work = [format(report[key], form) if key in report else "" for key, form in forms.items()]
        width = int(report.get("qubits") or qubits(steps)) if steps else ""
        size = [steps or "", f"{report.get('power', 1):g}", width]
        work += [f"{error:.2%}" for error in errors]
        rows.append([step.iteration, f"{step.gamma:.3g}", *size, *work])
    header = ["iteration", "Γ", "steps", "power", "qubits", "circuits", "kept shots", "kept share"]
    title = "Each iteration on circuits, and how far the fit then was from the exact run"
    return Listing(title, [*header, _error_name(check), "with Γ = 0"], rows)


def _error_name(check: HandoverCheck) -> str:
    return "covariance error" if "covariances" in check.exact else "relative error"


def _quantities(model: BaseMixture, parameters: Parameters) -> Iterator[tuple[int, str, float]]:
    described = describe(model).profiles(parameters)
    for k, weight in enumerate(parameters["weights"]):
        yield k, "weight", weight
        if described is None or k == len(described.values):  # The noise has only a weight.
            continue
        for (index,), value in np.ndenumerate(described.values[k]):
            label = described.labels[index]
            if described.deviations is None or not _has_spread(described, index):
                yield k, label, value
            else:
                yield k, f"mean of {label}", value
                yield k, f"sd of {label}", described.deviations[k, index]
