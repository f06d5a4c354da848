"""How runs of a circuit are dealt out to jobs, what that costs, and how much may be spent."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from operator import add
from typing import Any, NamedTuple

import numpy as np

from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.resources import Resources
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import counted

# IBM's published job limits and rule of thumb for usage. The client does not check them.
_MAX_EXECUTIONS = 10_000_000
_MAX_INSTRUCTIONS_PER_QUBIT = 26_800_000
_INSTRUCTIONS_PER_LAYER = 10
JOB_OVERHEAD_SECONDS = 2.0
# IBM no longer enforces these two, but they bound what one failed job can lose.
_MAX_CIRCUITS = 300
MAX_SHOTS = 100_000
#: The twirled copies that a real device makes of each circuit.
RANDOMIZATIONS = 32

# Below this an E step would be nearly all overhead, so fewer steps run instead.
LEAST_STEP_SECONDS = 1.5 * JOB_OVERHEAD_SECONDS
_LEAST_STEP_SHOTS = 4096
# This share of a step's time is held back, since the service stops a job at the end of the budget.
_RESERVE = 0.2
# A simulator has no device time to go by.
_SIMULATED_STEP_SHOTS, _SIMULATED_ROW_SHOTS = 2**19, 2**14


@dataclass(frozen=True)
class Cost:
    """Work as the device sees it: a circuit that carries many points counts once."""

    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    device_seconds: float = 0.0
    resource_units: float = 0.0

    def figures(self) -> dict[str, Any]:
        """The fields by name. Resource units are among them only where IBM has reported some."""
        return {k: v for k, v in asdict(self).items() if v or k != "resource_units"}

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(add, vars(self).values(), vars(other).values()))


class Remainder(NamedTuple):
    """What an instance may still use. Both are None if it has no limit."""

    seconds: float | None
    resource_units: float | None

    @property
    def used_up(self) -> bool:
        # Resource units are what is billed, so they decide where both are given.
        return (self.seconds if self.resource_units is None else self.resource_units) == 0


class Allowance(NamedTuple):
    """The shots and the device time that may be spent."""

    shots: float = math.inf
    seconds: float = math.inf

    @classmethod
    def of(cls, recipe: Recipe) -> "Allowance":
        """A whole fit's."""
        return cls(recipe.max_shots or math.inf, recipe.max_device_seconds or math.inf)

    def shortfall(self, spent: Cost, wanted: Cost) -> str | None:
        """Say why `wanted` cannot be afforded after `spent`, or return None if it can."""
        for unit, limit, used, needed in (
            ("shot", self.shots, spent.shots, wanted.shots),
            ("device second", self.seconds, spent.device_seconds, wanted.device_seconds),
        ):
            if needed and used + needed > limit:
                return (
                    f"the budget of {counted(limit, unit, ',.10g')} has "
                    f"{max(limit - used, 0):,.0f} left, and the next circuits need {needed:,.0f}"
                )
        return None

    def for_step(self, spent: Cost, steps_left: int, overrun: float = 1.0) -> "Allowance":
        """The next E step's equal share of what is left, if jobs take `overrun` times as long."""
        shots, seconds = self.shots - spent.shots, (self.seconds - spent.device_seconds) / overrun
        return Allowance(
            max(shots / steps_left, min(shots, _LEAST_STEP_SHOTS)),
            max(seconds / (steps_left + _RESERVE), min(seconds, LEAST_STEP_SECONDS)),
        )


@dataclass(frozen=True, eq=False)
class Placement:
    """One group's circuit, compiled and copied onto a chip's patches.

    Attributes:
        qubits: (P, Q), the qubits of each patch.
        turned: Whether the register is measured in several bases, for its whole state.
        resources: The size of one copy, or None if it is simulated as it was built.
        error_free_share: The estimated share of shots that no gate error or dephasing touches.
        shot_seconds: The device time of one shot, or 0 on a simulator.
        shot_multiple: What each circuit's shots must be a multiple of.
        calibration_bits: For each bit of a patch's outcome, the bit that calibrates it, or None
            without readout correction. They differ where one qubit is measured several times.
        job_limits: The most circuits and the most shots of each that the device takes at once, if
            it says. A job is then sent in as many pieces as it takes.
        noisy: False if the circuit is known to run without gate noise.
        notice: What the user should know about how it was compiled, if anything.
        program: One copy as OpenQASM 3, for the record.
    """

    formula: ProductFormula
    qubits: np.ndarray
    turned: bool = False
    resources: Resources | None = None
    error_free_share: float = 1.0
    shot_seconds: float = 0.0
    shot_multiple: int = 1
    calibration_bits: list[int] | None = None
    job_limits: Sequence[int | None] = (None, None)
    noisy: bool = False
    notice: str | None = None
    program: str | None = None

    @property
    def patches(self) -> int:
        return len(self.qubits)

    def split(self, shots: int) -> tuple[int, int]:
        """The fewest runs that give this many shots, and the shots of each."""
        runs = -(-shots // MAX_SHOTS) if self.resources else 1
        return runs, -(-shots // (runs * self.shot_multiple)) * self.shot_multiple

    def deal(self, runs: np.ndarray, repeats: int, shots: int) -> list[np.ndarray]:
        """Return, for each job, the (circuits, patches) groups that give group g `runs[g]` runs.

        With `repeats`, each circuit runs that many times and then once at Γ = 0 on the same
        qubits, where its group is numbered G + g. Patches that are left over in the last circuit
        cost nothing, so they repeat the first groups.
        """
        queue = np.repeat(np.arange(len(runs)), runs)
        slots = np.resize(queue, (-(-len(queue) // self.patches), 1, self.patches))
        offsets = np.array([0] * repeats + [len(runs) if repeats else 0])
        slots = (slots + offsets[:, None]).reshape(-1, self.patches)
        depth = self.resources.depth if self.resources else 1
        instructions = _INSTRUCTIONS_PER_LAYER * RANDOMIZATIONS * depth
        room = min(
            _MAX_CIRCUITS, _MAX_EXECUTIONS // shots, _MAX_INSTRUCTIONS_PER_QUBIT // instructions
        )
        size = max((room - self._calibrations) // len(offsets), 1) * len(offsets)
        return [slots[start : start + size] for start in range(0, len(slots), size)]

    def price(self, jobs: list[np.ndarray], shots: int) -> Cost:
        """Return the estimated cost of dealt jobs, their calibration included."""
        sizes = [len(slots) + self._calibrations for slots in jobs]
        circuits, (most_circuits, most_shots) = sum(sizes), self.job_limits
        pieces = sum(-(-size // (most_circuits or size)) for size in sizes)
        pieces *= -(-shots // most_shots) if most_shots else 1
        seconds = circuits * shots * self.shot_seconds
        overhead = len(jobs) * JOB_OVERHEAD_SECONDS if seconds else 0.0
        return Cost(pieces, circuits, circuits * shots, seconds + overhead)

    def most_shots(self, runs: np.ndarray, repeats: int, allowance: Allowance, rows: int) -> int:
        """The most shots a run that the allowance covers, or else the fewest that make sense."""
        if not self.shot_seconds and math.isinf(allowance.shots):
            allowance = Allowance(min(_SIMULATED_STEP_SHOTS, _SIMULATED_ROW_SHOTS * rows))
        fewest, total = self.split(16)[1], allowance.shots
        least = self.price(jobs := self.deal(runs, repeats, fewest), fewest)
        if self.shot_seconds:
            seconds = allowance.seconds - len(jobs) * JOB_OVERHEAD_SECONDS
            total = min(total, seconds / self.shot_seconds)
        shots = int(min(total / least.circuits, MAX_SHOTS))
        while (shots := shots // self.shot_multiple * self.shot_multiple) > fewest:
            if not allowance.shortfall(Cost(), self.price(self.deal(runs, repeats, shots), shots)):
                return shots
            shots = int(0.98 * shots)
        return fewest

    @property
    def _calibrations(self) -> int:
        return 0 if self.calibration_bits is None else 2


def steps_on_circuits(schedule: Iterable[tuple[float, float]], *, hand_over: bool) -> list[bool]:
    """Say for each step with Γ > 0 whether a budget is spent on it.

    The quantum correction falls as Γ² and the noise does not. So circuits run while Γ is at least
    half of its largest value, and for at least half of the steps.
    """
    gammas = [gamma for _, gamma in schedule if gamma > 0]
    strong = [index for index, gamma in enumerate(gammas) if gamma > 0.4999 * max(gammas)]
    count = max(math.ceil(len(gammas) / 2), max(strong, default=-1) + 1)
    return [index < count or not hand_over for index in range(len(gammas))]
