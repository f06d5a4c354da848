"""The first experiment: how often each algorithm finds the best fit of seven Gaussians."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.schedules import Schedule, resolve_schedule
from qdqaem.studies.intervals import mean_interval, share_interval
from qdqaem.studies.paper.protocol import ITERATIONS, KMEANS_PLUS_PLUS, RANDOM_ROWS
from qdqaem.studies.paper.runs import Contender, Draw

EM = Contender("EM", Schedule())
DSAEM_PRINTED = Contender(
    "DSAEM, printed", Schedule.exponential(gamma=0.0, beta=0.7, time_constant=0.95)
)
DQAEM_PRINTED = Contender("DQAEM, printed", Schedule.exponential(gamma=1.2, time_constant=0.95))
DSAEM_DEFAULT = Contender("DSAEM, default", resolve_schedule("dsaem", None, ITERATIONS))
DQAEM_DEFAULT = Contender("DQAEM, default", resolve_schedule("dqaem", None, ITERATIONS))
PUBLISHED = {EM.name: 0.203, DSAEM_PRINTED.name: 0.343, DQAEM_PRINTED.name: 0.405}
#: The best of 0.1, 0.03 and 0.01 on draws that the experiment does not use.
HOT_BETA = 0.1

FROM_BOX = (EM, DSAEM_PRINTED, DQAEM_PRINTED, DSAEM_DEFAULT, DQAEM_DEFAULT)
FROM_ROWS = tuple(replace(contender, start=RANDOM_ROWS) for contender in FROM_BOX)
#: Each classical control, and the DQAEM that it is set against.
CONTROLS = {
    Contender(f"{heat.name}, hot first step", Schedule([(HOT_BETA, 0.0), *heat.schedule])): quantum
    for heat, quantum in ((DSAEM_PRINTED, DQAEM_PRINTED), (DSAEM_DEFAULT, DQAEM_DEFAULT))
} | {Contender("EM from k-means++", Schedule(), KMEANS_PLUS_PLUS): DQAEM_DEFAULT}
ON_TROTTER = tuple(replace(DQAEM_PRINTED, backend="trotter", steps=steps) for steps in (2, 4))
ON_AER = tuple(replace(contender, backend="aer") for contender in ON_TROTTER)

_THERMAL_TWINS = {DQAEM_PRINTED.name: DSAEM_PRINTED, DQAEM_DEFAULT.name: DSAEM_DEFAULT}


class Scale(NamedTuple):
    """How many draws of the data, starts on each, and of those starts on each backend.

    With `sweeps_gamma`, the second experiment runs on circuits with several schedules.
    """

    draws: int
    starts: int
    trotter_starts: int
    aer_starts: int
    device_starts: int
    sweeps_gamma: bool = False


def on_circuits(device: str | None) -> tuple[Contender, ...]:
    """The contenders that run circuits. A fake device chooses its own steps."""
    return ON_AER if device is None else (*ON_AER, replace(DQAEM_PRINTED, backend=device))


def starts_by_contender(scale: Scale, device: str | None) -> dict[Contender, int]:
    """Every contender, and how many of each draw's starts it runs from."""
    exact = dict.fromkeys((*FROM_BOX, *FROM_ROWS, *CONTROLS), scale.starts)
    fewer = {"trotter": scale.trotter_starts, "aer": scale.aer_starts}
    return exact | {
        contender: fewer.get(contender.backend, scale.device_starts)
        for contender in (*ON_TROTTER, *on_circuits(device))
    }


def mean_rates(draws: Sequence[Draw], contenders: Iterable[Contender]) -> list[dict[str, Any]]:
    """Each contender's rate, and its paired gains over EM and over DSAEM from the same starts."""

    def gain(contender: Contender, other: Contender | None) -> dict[str, float] | None:
        if other is None:
            return None
        return _gain(draws, contender, replace(other, start=contender.start))

    return [
        {
            **_rate(draws, contender),
            "published": PUBLISHED.get(contender.name),
            "gain_over_em": gain(contender, EM),
            "gain_over_dsaem": gain(contender, _THERMAL_TWINS.get(contender.name)),
            "draws": [share_interval(draw.successes(contender))._asdict() for draw in draws],
        }
        for contender in contenders
    ]


def control_rates(draws: Sequence[Draw]) -> list[dict[str, Any]]:
    """Each control's rate, and by how much DQAEM leads it."""
    return [
        _rate(draws, control) | {"against": quantum.name, "lead": _gain(draws, quantum, control)}
        for control, quantum in CONTROLS.items()
    ]


def circuit_rates(draws: Sequence[Draw], device: str | None) -> list[dict[str, Any]]:
    """Whether DQAEM's gain survives each approximate E step, from the starts that it ran from."""
    entries = []
    for contender in (*ON_TROTTER, *on_circuits(device)):
        trials = [trial for draw in draws for trial in draw.trials(contender)]
        count = len(draws[0].trials(contender))
        twin = replace(contender, backend="trotter") if contender in ON_AER else None
        entries.append(
            {
                **_rate(draws, contender),
                "backend": contender.backend,
                "formula": "filtered",
                "steps": max(trial.steps for trial in trials),
                "em_rate": float(_shares(draws, EM, count).mean()),
                "exact_rate": float(_shares(draws, DQAEM_PRINTED, count).mean()),
                "gain_over_em": _gain(draws, contender, EM),
                "gain_over_exact": _gain(draws, contender, DQAEM_PRINTED),
                "same_optimum": _same_optimum(draws, contender, DQAEM_PRINTED),
                "same_as_trotter": twin and _same_optimum(draws, contender, twin),
                **{
                    name: sum(trial.usage[name] for trial in trials)
                    for name in ("circuit_e_steps", "circuits", "shots", "device_seconds")
                },
            }
        )
    return entries


def aer_agreement(draws: Sequence[Draw], contender: Contender) -> dict[str, Any]:
    """Where the runs on Aer ended, beside the exact ones. An unsound fit's entry is None."""
    on_aer, exact = _paired_ends(draws, contender, DQAEM_PRINTED)
    return {
        "method": contender.name,
        "steps": contender.steps,
        "starts": len(on_aer),
        "same_optimum": _same_optimum(draws, contender, DQAEM_PRINTED),
        "circuits": sum(one.usage["circuits"] for draw in draws for one in draw.trials(contender)),
        "exact_log_likelihoods": [float(end) if np.isfinite(end) else None for end in exact],
        "aer_log_likelihoods": [float(end) if np.isfinite(end) else None for end in on_aer],
    }


def _rate(draws: Sequence[Draw], contender: Contender) -> dict[str, Any]:
    return {
        "method": contender.name,
        "start": contender.start,
        "annealed_iterations": len(list(contender.schedule)),
        "runs": sum(len(draw.successes(contender)) for draw in draws),
        "unsound": float(np.isinf([draw.ends(contender) for draw in draws]).mean()),
        "rate": mean_interval(_shares(draws, contender), within=(0.0, 1.0))._asdict(),
    }


def _shares(draws: Sequence[Draw], contender: Contender, count: int | None = None) -> Array:
    """Each draw's share of successes among the first `count` starts."""
    return np.array([draw.successes(contender)[:count].mean() for draw in draws])


def _gain(draws: Sequence[Draw], contender: Contender, other: Contender) -> dict[str, float]:
    """The difference in rate from the contender's starts, with its interval over the draws."""
    count = len(draws[0].successes(contender))
    gains = _shares(draws, contender) - _shares(draws, other, count)
    return mean_interval(gains, within=(-1.0, 1.0))._asdict()


def _paired_ends(draws: Sequence[Draw], contender: Contender, other: Contender) -> Array:
    """(2, runs), the final log-likelihoods of both from the contender's starts."""
    count = len(draws[0].successes(contender))
    return np.hstack([[draw.ends(one)[:count] for one in (contender, other)] for draw in draws])


def _same_optimum(draws: Sequence[Draw], contender: Contender, other: Contender) -> int:
    """In how many runs both ended at one optimum, or both without a sound fit."""
    tolerance = draws[0].rates[contender].tolerance
    first, second = _paired_ends(draws, contender, other)
    return int(np.isclose(first, second, rtol=0, atol=tolerance).sum())
