"""The path of (β, Γ) that makes the one loop EM, DSAEM or DQAEM."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np

from qdqaem.errors import InputError
from qdqaem.messages import counted
from qdqaem.validation import check_choice, check_integer, check_number

CLASSICAL = (1.0, 0.0)

#: What each algorithm anneals by default: the arguments that it gives to a named schedule.
ALGORITHMS = {
    "dqaem": {"gamma": 1.2, "beta": 1.0},
    "dsaem": {"gamma": 0.0, "beta": 0.5},
    "em": {"gamma": 0.0, "beta": 1.0},
}
#: The first is the default. It and the values above come from benchmarks/schedules.py.
SCHEDULE_NAMES = ("linear", "geometric", "exponential")
# A decay that never ends is cut off once Γ and 1 - β are both below this.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Schedule:
    """The inverse temperature β and the strength Γ of the quantum term in each annealed iteration.

    After the last of them, a run goes on with β = 1 and Γ = 0 until it converges.

    Args:
        steps: A (β, Γ) pair for each iteration, with β > 0 and Γ ≥ 0. A β above 1 is cold.
    """

    steps: Iterable[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        steps = [_checked_step(step) for step in self.steps]
        while steps and steps[-1] == CLASSICAL:
            steps.pop()
        object.__setattr__(self, "steps", tuple(steps))

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return iter(self.steps)

    def __repr__(self) -> str:
        steps = list(self)
        return f"Schedule({counted(len(steps), 'step')} from {steps[0]})" if steps else "Schedule()"

    @classmethod
    def geometric(
        cls, *, gamma: float = 1.2, beta: float = 1.0, iterations: int = 60, decay: float = 1 / 24
    ) -> "Schedule":
        """Return a schedule in which Γ and 1 - β shrink by the same factor in every iteration.

        Args:
            gamma: The first value of Γ.
            beta: The first value of β.
            iterations: The length of the schedule.
            decay: The last values of Γ and 1 - β, as a share of the first.
        """
        decay = check_number("decay", decay, positive=True)
        count = check_integer("iterations", iterations)
        return cls._scaled(gamma, beta, np.geomspace(1, decay, count))

    @classmethod
    def exponential(
        cls, *, gamma: float = 1.2, beta: float = 1.0, time_constant: float = 0.95
    ) -> "Schedule":
        """Return the paper's schedule, Γ_t = Γ_0 exp(-t/τ) and 1 - β_t = (1 - β_0) exp(-t/τ).

        Args:
            gamma: Γ_0.
            beta: β_0.
            time_constant: τ, in iterations. The schedule ends when Γ and 1 - β fall below 0.001.
        """
        beta, gamma = _checked_step((beta, gamma))
        tau = check_number("time_constant", time_constant, positive=True)
        count = 1 + int(tau * math.log(max(gamma, abs(1 - beta), _NEGLIGIBLE) / _NEGLIGIBLE))
        return cls._scaled(gamma, beta, np.exp(-np.arange(count) / tau))

    @classmethod
    def linear(cls, *, gamma: float = 1.2, beta: float = 1.0, iterations: int = 20) -> "Schedule":
        """Return a schedule in which Γ and 1 - β fall to 0 in equal steps.

        Args:
            gamma: The first value of Γ.
            beta: The first value of β.
            iterations: The length of the schedule.
        """
        count = check_integer("iterations", iterations)
        return cls._scaled(gamma, beta, np.linspace(1, 0, count, endpoint=False))

    @classmethod
    def _scaled(cls, gamma: float, beta: float, factors: Iterable[float]) -> "Schedule":
        beta, gamma = _checked_step((beta, gamma))
        return cls((1 - (1 - beta) * factor, gamma * factor) for factor in factors)


ScheduleLike: TypeAlias = (
    str | Iterable[tuple[float, float]] | Callable[[int], tuple[float, float]] | None
)


def _checked_step(step: Iterable[float]) -> tuple[float, float]:
    try:
        beta, gamma = step
    except (TypeError, ValueError):
        raise InputError(f"a schedule step is {step!r}; give (beta, gamma) pairs") from None
    return check_number("beta", beta, positive=True), check_number("gamma", gamma)


def _until_negligible(function: Callable[[int], tuple[float, float]], limit: int) -> Schedule:
    steps = [_checked_step(function(iteration)) for iteration in range(limit)]
    while steps and max(abs(1 - steps[-1][0]), steps[-1][1]) < _NEGLIGIBLE:
        steps.pop()
    return Schedule(steps)


def resolve_schedule(algorithm: str, schedule: ScheduleLike, max_iter: int) -> Schedule:
    """Turn the estimator's `algorithm` and `schedule` arguments into a schedule."""
    defaults = ALGORITHMS[check_choice("algorithm", algorithm, ALGORITHMS)]
    if schedule is None or isinstance(schedule, str):
        name = check_choice(
            "schedule", SCHEDULE_NAMES[0] if schedule is None else schedule, SCHEDULE_NAMES
        )
        return getattr(Schedule, name)(**defaults)
    if callable(schedule):
        resolved = _until_negligible(schedule, max_iter)
    elif isinstance(schedule, Iterable):
        resolved = Schedule(islice(schedule, max_iter))
    else:
        raise InputError(
            f"schedule is {schedule!r}; give a name, a Schedule, (beta, gamma) pairs or a function"
        )
    quantum = any(gamma > 0 for _, gamma in resolved)
    if (algorithm == "em" and resolved.steps) or (algorithm == "dsaem" and quantum):
        raise InputError(
            f"the schedule anneals what algorithm {algorithm!r} does not; use algorithm 'dqaem', "
            "which follows any schedule"
        )
    return resolved


def annealed_steps(
    schedule: Iterable[tuple[float, float]], max_iter: int
) -> list[tuple[float, float]]:
    """The part of a schedule that a run follows, leaving its last iteration classical."""
    return list(islice(schedule, max(max_iter - 1, 0)))
