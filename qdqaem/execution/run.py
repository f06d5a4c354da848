"""What one fit on a device has spent and decided, and the warnings that it gives once."""

import warnings
from dataclasses import dataclass, field

from qdqaem.errors import FitWarning
from qdqaem.execution.checkpoint import Checkpoint, JobRecord, StepRecord
from qdqaem.execution.cost import Cost
from qdqaem.execution.handover import HandOver
from qdqaem.execution.ledger import recent_overrun
from qdqaem.messages import counted

# A mean total variation from the noiseless circuit that a useful device stays well below.
_ALARMING_ERROR = 0.15


@dataclass
class Run:
    """What a fit accumulates, or the calls outside one.

    Attributes:
        position: How many E steps have run on circuits.
        planned: For each E step with Γ > 0 that is still to come, whether a budget is spent on
            it. None if the schedule is not known.
        steps: The Trotter steps chosen for the device, which a resumed fit keeps to.
    """

    in_fit: bool = False
    position: int = 0
    planned: list[bool] | None = None
    steps: int | None = None
    jobs: list[JobRecord] = field(default_factory=list)
    hand_over: HandOver = field(default_factory=HandOver)
    checkpoint: Checkpoint | None = None
    unfinished: StepRecord | None = None
    warned: set[str] = field(default_factory=set)

    @property
    def spent(self) -> Cost:
        """What the finished E steps took. The service may correct a job's figure later."""
        return sum((job.cost for job in self.jobs), Cost())

    @property
    def overrun(self) -> float:
        """The device time of the last few jobs over their estimates, or 1 if they kept to them."""
        return max(recent_overrun(self.jobs), 1.0)

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self.warned:
            self.warned.add(topic)
            warnings.warn(message, FitWarning, stacklevel=2)

    def warn_if_noisy(self, error: float, empty: float, n_points: int) -> None:
        """Warn of a mean total variation from the noiseless circuit, or of empty points."""
        if error > _ALARMING_ERROR:
            self.warn_once(
                "noise",
                f"the measured weights differ from a noiseless circuit's by {error:.2f} in mean "
                "total variation, so they are mostly noise; take more shots or fewer steps",
            )
        if empty:
            self.warn_once(
                "empty",
                f"{empty} of {counted(n_points, 'point')} kept no shot and got the weights of "
                "Γ = 0; take more shots or fewer steps",
            )
