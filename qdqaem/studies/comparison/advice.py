"""Which setting to use, and how to tell the user so."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from qdqaem.backends.names import names_a_device
from qdqaem.messages import counted
from qdqaem.studies.comparison.rows import Row, percent
from qdqaem.studies.comparison.settings import ESTIMATORS_OWN, Setting

Advice: TypeAlias = Mapping[str, Any]

_OWN, _AER, _NOISELESS = "your backends", "aer", "aer without shot noise"
SWEEP_HEADER = ["Γ", "setting", "error", "error at Γ = 0", "good enough"]


class Answer(NamedTuple):
    """A piece of advice in words: a sentence, and facts with a name each."""

    sentence: str
    facts: list[tuple[str, str]]


def advise(studied: Sequence[tuple[Setting, Row]], tolerance: float) -> list[Advice]:
    """The best setting of the user's backends, of the device, and of Aer with and without shots."""
    groups: dict[str, list[tuple[Setting, Row]]] = {}
    for setting, row in studied:
        if setting.label == ESTIMATORS_OWN:
            # The recommendation comes before the verdict on what the estimator has now.
            groups = {ESTIMATORS_OWN: [(setting, row)]} | groups
        elif setting.label is not None:
            groups.setdefault(_OWN, []).append((setting, row))
        elif names_a_device(setting.backend):
            groups.setdefault(setting.backend, []).append((setting, row))
        elif setting.on_aer:
            groups.setdefault(_AER if setting.shots else _NOISELESS, []).append((setting, row))
    # What the user asked about was listed last.
    return [_best(among, group, studied, tolerance) for among, group in reversed(groups.items())]


def recommended(advice: Iterable[Advice], backend: str | None) -> Row | None:
    """The row advised for "aer" or a device, with shots if any were tried, if it is good enough."""
    groups = (_AER, _NOISELESS) if backend == "aer" else (backend,)
    first = next((entry for entry in advice if entry["among"] in groups), None)
    return first["row"] if first and first["within_tolerance"] else None


def _best(
    among: str,
    group: list[tuple[Setting, Row]],
    studied: Sequence[tuple[Setting, Row]],
    tolerance: float,
) -> Advice:
    def cost(row: Row) -> tuple[Any, ...]:
        # A simulation without shots would always win, though no device could repeat it.
        return not row["cost"], row["cost"] or row["two_qubit_gates"] or 0, row["largest_error"]

    # A backend that runs no circuit is there for reference.
    group = [pair for pair in group if pair[1]["qubits"]] or group
    if good := [pair for pair in group if pair[1]["largest_error"] <= tolerance]:
        setting, row = min(good, key=lambda pair: cost(pair[1]))
    else:
        setting, row = min(group, key=lambda pair: pair[1]["largest_error"])
    formulas = (other for its, other in studied if its.on_aer and not its.shots)
    return {
        "among": among,
        "within_tolerance": bool(good),
        "limited_by": None if good else _limit(row, formulas, tolerance),
        "python": _python(setting),
        "flags": _flags(setting),
        "row": row,
    }


def _limit(row: Row, formulas: Iterable[Row], tolerance: float) -> str | None:
    """What keeps a setting from the tolerance, if its errors' sources are known."""
    if row["formula"] is None:
        return None
    sources = {"steps": row["trotter_error"], "shots": row["shot_error"]}
    sources["noise"] = row["device_error"]
    for other in formulas:
        if all(other[key] == row[key] for key in ("formula", "steps", "order")):
            # The formula's own error after the M step says more than that in the weights.
            own = other["largest_error"]
            sources["steps"] = float("inf") if own > max(tolerance, row["largest_error"] / 2) else 0
    return max(sources, key=lambda source: sources[source] or 0.0)


def _python(setting: Setting) -> str:
    if setting.label == ESTIMATORS_OWN:
        return "estimator.backend"
    if setting.label is not None:
        return f"backends[{setting.key!r}]"
    arguments = [f"{name}={value!r}" for name, value in setting.arguments.items()]
    if setting.on_aer:
        call = f"AerCircuitBackend({', '.join(arguments)})"
    else:
        call = f"RuntimeBackend({', '.join([repr(setting.backend), *arguments])})"
    return "qdqaem." + call.replace("'", '"')


def _flags(setting: Setting) -> str | None:
    if setting.label is not None:
        return None
    named = {"backend": setting.backend} | setting.arguments
    return " ".join(f"--{name} {value}" for name, value in named.items())


_REMEDIES = {
    "steps": "It needs more steps.",
    "shots": "It needs more shots.",
    "noise": "The noise is what holds it back.",
}


def answer(advice: Advice, tolerance: float, classical_error: float) -> Answer:
    """Put one piece of advice into words."""
    row, among, bound = advice["row"], advice["among"], percent(tolerance)
    place = place_text(among)
    if among == ESTIMATORS_OWN:
        verdict = "within" if advice["within_tolerance"] else "not within"
        sentences = [
            f"The estimator's backend, {row['backend']}, is {verdict} the tolerance of {bound}.",
            _REMEDIES.get(advice["limited_by"], ""),
        ]
    elif advice["within_tolerance"]:
        sentences = [
            f"{place}, use {_setting_text(row)}.",
            f"It is the cheapest setting within the tolerance of {bound}.",
        ]
    else:
        sentences = [
            f"{place}, the most accurate setting is {_setting_text(row)}.",
            f"It is not within the tolerance of {bound}.",
            _REMEDIES.get(advice["limited_by"], ""),
        ]
        if advice["limited_by"] == "steps" and row["device_error"] is not None:
            sentences[-1] = "It needs more steps, but they would add noise."
        elif advice["limited_by"] == "shots" and row["device_seconds"] and not row["shots"]:
            sentences[-1] = "It needs more shots, which a larger budget of device time buys."
    if row["largest_error"] > classical_error / 2 > 0:
        sentences.append("It misses more than half of the quantum correction.")
    if (row.get("power") or 1) > 1:
        sentences.append(
            f"Its circuits cool only to β / {row['power']:.3g}, and a classical matrix power does "
            "the rest."
        )
    error = f"{percent(row['largest_error'])}, against {percent(classical_error)}"
    facts = {
        "Error": f"{error} with no quantum term (Γ = 0)",
        "Cost": ", ".join(_costs(row)),
        "Python": f"backend={advice['python']}",
        "Flags": advice["flags"],
    }
    return Answer(" ".join(filter(None, sentences)), [pair for pair in facts.items() if pair[1]])


def sweep_line(advice: Advice, baseline: Row) -> list[str | None]:
    """One piece of advice as a line under `SWEEP_HEADER`."""
    row = advice["row"]
    setting = _setting_text(row) + f", power {row['power'] or 1:.3g}" * ((row["power"] or 1) > 1)
    errors = (percent(one["largest_error"]) for one in (row, baseline))
    return [f"{row['gamma']:g}", setting, *errors, "yes" if advice["within_tolerance"] else "no"]


def place_text(among: str) -> str:
    """Such as "On Aer with shots"."""
    places = {_OWN: "Among your backends", _AER: "On Aer with shots"}
    return places.get(among, f"On {among.replace('aer ', 'Aer ')}")


def _setting_text(row: Row) -> str:
    if row["formula"] is None:
        return str(row["label"])
    name = "the filtered formula" if row["formula"] == "filtered" else "Strang's formula"
    text = f"{counted(row['steps'], 'step')} of {name}"
    text += " at order 1" * (row["order"] == 1)
    text += f" and {counted(row['shots'], 'shot', ',')} per sample" if row["shots"] else ""
    return text if row["label"] is None else f"{row['label']}, which runs {text}"


def _costs(row: Row) -> Iterator[str]:
    if row["qubits"]:
        yield counted(row["qubits"], "qubit")
    if row["two_qubit_gates"]:
        yield counted(row["two_qubit_gates"], "two-qubit gate", ",")
    if row["kept_share"] is not None:
        yield f"{percent(row['kept_share'])} of the shots kept"
    if row["fit_device_seconds"]:
        yield f"about {row['fit_device_seconds']:,.0f} s of device time for the fit"
    if not row["qubits"]:
        yield f"{row['seconds']:.2g} s for one E step"
