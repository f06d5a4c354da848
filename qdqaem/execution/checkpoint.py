"""The record of a run's jobs and results, from which the same command resumes."""

import base64
import hashlib
import json
import logging
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.atomic import claim_outputs, write_atomically
from qdqaem.errors import InputError
from qdqaem.estep.accuracy import evenly_spaced
from qdqaem.estep.weights import Weights
from qdqaem.execution.allocation import Groups
from qdqaem.execution.cost import Cost
from qdqaem.execution.readout import Tally

_logger = logging.getLogger(__name__)

_FORMAT, _VERSION = "qdqaem-checkpoint", 2
# Version 1 has the same records, without the fields that have defaults here.
_READABLE_VERSIONS = (1, _VERSION)
_ROWS_RECORDED = 256
_REMEDY = "repeat the command that wrote it, or name another checkpoint file"


@dataclass(eq=False)
class JobRecord:
    """One job. It says all that reading its result takes, as the best qubits change daily.

    Attributes:
        tag: Recorded before the job is sent, so that it can be found without its id.
        round: 0 for the shots that all points get, 1 for the extra ones.
        slots: (circuits, patches), the group of points that each run belongs to.
        calibration_bits: As in `Layout`, or None without mitigation.
        cost: The estimate, until the service reports its usage.
        failed: Whether it gives no result: it failed, was deleted, or was a second copy.
        instance: The CRN of the IBM instance that it was sent to.
        session_id: Its session, if that is charged for idle time too.
        estimated_seconds: The device time that it was expected to take.
        max_seconds: The device time at which the service was told to stop it.
        usage_pending: Whether the service has yet to report its usage.
    """

    tag: str
    round: int
    slots: np.ndarray
    calibration_bits: list[int] | None
    cost: Cost
    job_id: str | None = None
    failed: bool = False
    tally: Tally | None = None
    instance: str | None = None
    session_id: str | None = None
    estimated_seconds: float | None = None
    max_seconds: int | None = None
    usage_pending: bool = False


@dataclass(eq=False)
class StepPlan:
    """How an E step with shared circuits was set up. A resumed fit keeps to it.

    Attributes:
        steps: Of the product formula.
        shots: Of each run.
        repeats: Runs for each one of the reference circuit, or 0 without that.
        runs: (G,), how often each group's circuit runs.
        energies: (G, K), what each group's circuit is bound with.
    """

    steps: int
    shots: int
    repeats: int
    runs: np.ndarray
    energies: Array


@dataclass(eq=False)
class StepRecord:
    """One E step on circuits: its question, its jobs and, once they are in, its answer.

    With a `plan` the record does not grow with the table. It holds a sample of the energies, and
    the jobs' counts in place of the weights.
    """

    backend: str
    energies: Array
    beta: float
    gamma: float
    mixer: Array
    groups: Groups | None = None
    jobs: list[JobRecord] = field(default_factory=list)
    weights: Weights | None = None
    plan: StepPlan | None = None
    finished: bool = False

    def __post_init__(self) -> None:
        self.finished |= self.weights is not None

    def sampled(self) -> "StepRecord":
        """Return the question with a few rows of the energies, and their size and mean below."""
        finite = np.where(np.isfinite(self.energies), self.energies, 0.0)
        totals = [np.full(finite.shape[1], len(finite)), finite.mean(axis=0)]
        rows = evenly_spaced(self.energies, _ROWS_RECORDED)
        return replace(self, energies=np.vstack([rows, *totals]), jobs=[])

    @property
    def cost(self) -> Cost:
        """What its jobs took. Failed ones count, since they may have been charged."""
        return sum((job.cost for job in self.jobs), Cost())

    def finish(self, weights: Weights) -> None:
        """Keep the answer and drop what only led to it."""
        self.finished = True
        if self.plan is None:
            self.weights, self.groups = weights, None
            for job in self.jobs:
                job.tally = None


_RECORDS = {
    kind.__name__: kind for kind in (StepRecord, StepPlan, JobRecord, Groups, Cost, Tally, Weights)
}


def agree(first: Any, second: Any) -> bool:
    """Say whether two arrays are the same but for rounding in the last digits."""
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-7, atol=1e-7)


def default_path(settings: dict[str, Any], first: StepRecord) -> Path:
    """Return a name in the working folder that only the same data and settings arrive at."""
    finite = first.energies[np.isfinite(first.energies)]
    figures = (np.abs(finite).mean(), first.beta, first.gamma, first.mixer.sum())
    identity = json.dumps([settings, first.energies.shape, [f"{x:.5g}" for x in figures]])
    return Path(f"qdqaem-{hashlib.sha256(identity.encode()).hexdigest()[:10]}.checkpoint.json")


def names_no_formula(path: Path | None) -> bool:
    """Say whether `path` is the checkpoint of a run that had no choice of formula."""
    try:
        return path is not None and "formula" not in json.loads(path.read_bytes())["settings"]
    except (OSError, ValueError, TypeError, KeyError):
        return False  # Opening it as a Checkpoint says what is wrong.


class Checkpoint:
    """The E steps of one run, in order, kept in a file unless `path` is None."""

    def __init__(self, path: Path | None, settings: dict[str, Any]) -> None:
        self.path, self._settings = path and path.absolute(), settings
        self._steps: list[StepRecord] = []
        self._signature = self._on_disk()
        if path is None:
            return
        claim_outputs([path], overwrite=True)
        if self._signature is None:
            _logger.info("recording jobs in %s; the same command resumes from it", path)
        else:
            self._steps = self._read(path)
            finished = sum(step.finished for step in self._steps)
            _logger.info("resuming from %s, which holds %d finished E steps", path, finished)

    def step(self, position: int, asked: StepRecord) -> StepRecord:
        """Return the record of the run's next E step, which must be the one `asked`."""
        if self.path is None:
            return asked
        if position == len(self._steps):
            self._steps.append(asked)
        recorded = self._steps[position]
        for name in ("beta", "gamma", "energies", "mixer"):
            if not agree(getattr(recorded, name), getattr(asked, name)):
                cause = "other data or another start" if name == "energies" else f"another {name}"
                raise self.refusal(f"is from a run with {cause} (at E step {position + 1})")
        return recorded

    def save(self) -> None:
        """Write the file."""
        if self.path is None:
            return
        if self._on_disk() not in (self._signature, None):
            raise InputError(
                f"another run is writing the checkpoint {self.path}; let it finish, "
                "or name another checkpoint file"
            )
        content = {"format": _FORMAT, "version": _VERSION, "settings": self._settings}
        write_atomically(self.path, json.dumps(content | {"steps": self._steps}, default=_encode))
        self._signature = self._on_disk()

    def refusal(self, cause: str) -> InputError:
        """Return the error for a file that does not belong to this run."""
        return InputError(f"the checkpoint {self.path} {cause}; {_REMEDY}")

    def _on_disk(self) -> tuple[int, ...] | None:
        if self.path is None or not self.path.is_file():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self, path: Path) -> list[StepRecord]:
        try:
            text = path.read_bytes()
            header = json.loads(text)
            if header["format"] != _FORMAT:
                raise ValueError
            if header["version"] not in _READABLE_VERSIONS:
                raise InputError(
                    f"the checkpoint {path} has version {header['version']!r}, and this qdqaem "
                    f"reads versions up to {_VERSION}; use the qdqaem that wrote it"
                )
            unnamed = {"formula": "strang without a reference circuit"}
            theirs, ours = unnamed | header["settings"], unnamed | self._settings
            for name, value in ours.items():
                if (recorded := theirs.get(name)) != value:
                    raise self.refusal(f"is from a run with {name} {recorded}, not {value}")
            steps = json.loads(text, object_hook=_decode)["steps"]
            if not all(isinstance(step, StepRecord) for step in steps):
                raise ValueError
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; {_REMEDY}") from None
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{path} is not a qdqaem checkpoint, or is damaged; name another checkpoint file"
            ) from None
        return steps


def _encode(value: Any) -> dict[str, Any]:
    if is_dataclass(value):
        parts = {part.name: getattr(value, part.name) for part in fields(value)}
        return {"record": type(value).__name__} | parts
    # Bytes keep every digit and infinities, and are far quicker to write than decimals.
    kind = "<f8" if value.dtype.kind == "f" else "<i8"
    data = base64.b64encode(value.astype(kind).tobytes()).decode()
    return {"array": kind, "shape": value.shape, "base64": data}


def _decode(parts: dict[str, Any]) -> Any:
    if "record" in parts:
        return _RECORDS[parts.pop("record")](**parts)
    if "array" in parts:
        data = bytearray(base64.b64decode(parts["base64"], validate=True))
        return np.frombuffer(data, parts["array"]).reshape(parts["shape"])
    return parts
