"""How work is cut into jobs, what that costs, and how much may be spent."""

from dataclasses import astuple, dataclass

import numpy as np

from qdqaem.execution.layout import Layout
from qdqaem.execution.services import RANDOMIZATIONS
from qdqaem.messages import counted

# IBM's published job limits and rule of thumb for usage; the client does not check them.
_MAX_EXECUTIONS = 10_000_000
_MAX_INSTRUCTIONS_PER_QUBIT = 26_800_000
_INSTRUCTIONS_PER_LAYER = 10
JOB_OVERHEAD_SECONDS = 2.0
# From the devices' configurations. They also bound what one failed job can lose.
_MAX_CIRCUITS = 300
_MAX_SHOTS = 100_000


@dataclass(frozen=True)
class Cost:
    """Work as the device sees it: a circuit that carries many points counts once."""

    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    device_seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Budget:
    """The most that one fit may use. None is no limit."""

    shots: int | None
    device_seconds: float | None

    def left(self, spent: Cost) -> tuple[float, float]:
        """Return the shots and the device seconds that remain after `spent`."""
        shots, seconds = (np.inf if limit is None else limit for limit in astuple(self))
        return shots - spent.shots, seconds - spent.device_seconds

    def shortfall(self, spent: Cost, wanted: Cost) -> str | None:
        """Say why `wanted` cannot be afforded after `spent`, or return None if it can."""
        for unit, limit, used, needed in (
            ("shot", self.shots, spent.shots, wanted.shots),
            ("device second", self.device_seconds, spent.device_seconds, wanted.device_seconds),
        ):
            if limit is not None and needed and used + needed > limit:
                return (
                    f"the budget of {counted(limit, unit, ',.10g')} has "
                    f"{max(limit - used, 0):,.0f} left, and the next circuits need {needed:,.0f}"
                )
        return None


class JobPlanner:
    """Deals runs of one point's circuit out to patches, circuits and jobs.

    Args:
        shots: The shots that each run should have at least.
        repeats: Above 0, each circuit runs this many times and then once at Γ = 0, on the same
            qubits. Of 2G groups, the second half then stands for those references.

    Attributes:
        shots: The shots of one run.
        runs_per_point: How many runs give a point the shots that were asked for.
    """

    def __init__(
        self, layout: Layout, shots: int, shot_multiple: int, *, calibrate: bool, repeats: int = 0
    ) -> None:
        self.layout, self.calibrate, self.repeats = layout, calibrate, repeats
        self.runs_per_point = -(-shots // _MAX_SHOTS)
        self.shots = -(-shots // (self.runs_per_point * shot_multiple)) * shot_multiple
        self._extra_circuits = len(layout.calibration) if calibrate else 0
        instructions = _INSTRUCTIONS_PER_LAYER * RANDOMIZATIONS * layout.resources.depth
        room = min(
            _MAX_CIRCUITS,
            _MAX_EXECUTIONS // self.shots,
            _MAX_INSTRUCTIONS_PER_QUBIT // instructions,
        )
        together = repeats + 1
        self._circuits_per_job = max((room - self._extra_circuits) // together, 1) * together

    def with_references(self, runs: np.ndarray) -> np.ndarray:
        """Return the runs of all groups, references included, for (G,) runs of each circuit."""
        return np.concatenate([runs * self.repeats, runs]) if self.repeats else runs

    def plan(self, runs: np.ndarray) -> list[np.ndarray]:
        """Return, for each job, the (circuits, patches) groups that give group g `runs[g]` runs.

        Patches left over in the last circuit cost nothing, so they repeat the first groups.
        """
        first_reference = len(runs) // 2 if self.repeats else 0
        queue = np.repeat(np.arange(len(runs) - first_reference), runs[first_reference:])
        patches = self.layout.patches
        slots = np.resize(queue, (-(-len(queue) // patches), 1, patches))
        offsets = np.array([0] * self.repeats + [first_reference])
        slots = (slots + offsets[:, None]).reshape(-1, patches)
        step = self._circuits_per_job
        return [slots[start : start + step] for start in range(0, len(slots), step)]

    def cost(self, jobs: list[np.ndarray]) -> Cost:
        """Return the estimated cost of planned jobs, their calibration included."""
        circuits = sum(len(slots) + self._extra_circuits for slots in jobs)
        seconds = circuits * self.shots * self.layout.shot_seconds
        overhead = len(jobs) * JOB_OVERHEAD_SECONDS if seconds else 0.0
        return Cost(len(jobs), circuits, circuits * self.shots, seconds + overhead)


def affordable_shots(least: Cost, layout: Layout, allowance: Budget) -> int:
    """Return the shots a circuit with which the jobs of `least` would use up an allowance."""
    shots, seconds = allowance.left(Cost())
    if layout.shot_seconds:
        shots = min(shots, (seconds - least.jobs * JOB_OVERHEAD_SECONDS) / layout.shot_seconds)
    return int(min(shots / least.circuits, _MAX_SHOTS))
