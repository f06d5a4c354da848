"""The record of a fit on circuits. docs/reference/record.md describes its file."""

import copy
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import qdqaem.compat.checkpoints  # noqa: F401 - a resumed run's steps may name its decoder
from qdqaem.arrays import Array
from qdqaem.circuits.bases import basis_names
from qdqaem.circuits.evolution import evolution_for
from qdqaem.circuits.resources import program_text
from qdqaem.errors import InputError
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights
from qdqaem.estimators.saving import model_text
from qdqaem.families.base import Parameters, without_working_values
from qdqaem.measured import checkpoint
from qdqaem.measured.journal import JobRecord, StepRecord
from qdqaem.measured.outcome import abandoned_weights, weights_of
from qdqaem.measured.plan import Plan
from qdqaem.validation import check_integer

if TYPE_CHECKING:
    import pandas as pd


class Circuits(NamedTuple):
    """One E step's circuit as OpenQASM 3, and a row of angles for each `circuit` of its counts."""

    program: str
    angles: Array


class RunRecord:
    """Every E step that a fit ran on circuits, with its parameters, jobs and raw counts.

    It is a fit's `result_.record`, and `load_record` reads one back. Nothing here needs an account
    or the network. Steps count from 0, over all of the fit's starts.

    Attributes:
        provenance: The settings and library versions that the fit ran with.
    """

    def __init__(self, steps: list[StepRecord], model: Any, provenance: dict[str, Any]) -> None:
        self._steps = [step for step in steps if step.finished]
        self._model, self.provenance = model, provenance

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        return f"<RunRecord of {len(self)} E steps on {self.provenance.get('backend')}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record as JSON. An existing file is replaced."""
        model = self._model and model_text(self._model)
        content = {"settings": self.provenance, "model": model, "steps": self._steps}
        checkpoint.write_document(Path(path).expanduser(), content)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each E step: β, Γ, its backend, jobs and qubits, and its diagnostics."""
        import pandas as pd

        rows = [
            {
                "beta": step.beta,
                "gamma": step.gamma,
                "backend": step.backend,
                "job_ids": [job.job_id for job in step.jobs if job.job_id],
                "patches": [job.qubits.tolist() for job in step.jobs if job.qubits is not None],
                **step.diagnostics,
            }
            for step in self._steps
        ]
        return pd.DataFrame(rows).rename_axis("step")

    def parameters(self, step: int) -> Parameters:
        """The mixture's parameters that an E step began with."""
        return copy.deepcopy(without_working_values(self._parameters(step)))

    def circuits(self, step: int) -> Circuits:
        """An E step's circuit, as compiled for its best patch, and its angles."""
        plan = self._plan(step)
        built = evolution_for(plan.mixer, plan.formula, turned=plan.placement.turned).circuit
        return Circuits(plan.placement.program or program_text(built), plan.angles())

    def counts(self, step: int) -> "pd.DataFrame":
        """An E step's counts as measured, with a row for each outcome of each run on each patch.

        The columns are `job_id`, `run`, `patch`, `dropped`, `kind` ("quantum", "reference",
        "zeros" or "ones"), `circuit`, `group`, `basis`, `outcome` (bits as Qiskit writes them) and
        `count`. Aer without noise has only the kept outcomes, and without shots their
        probabilities.
        """
        import pandas as pd

        plan, jobs = self._plan(step), self._step(step).jobs
        done = (job for job in jobs if not (job.waiting or job.failed))
        return pd.concat([pd.DataFrame(_columns(plan, job)) for job in done], ignore_index=True)

    def energies(self, step: int, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Array:
        """(N, K), an E step's energies, given the table and weights that were fitted."""
        recorded, parameters = self._step(step), self._parameters(step)
        if self._model is None:
            raise InputError(
                "this is a checkpoint, which does not hold the model; run its command again, at "
                "no cost if it is finished, and save the fit's record"
            )
        mismatch = "the record is of other data; give the table that was fitted, in the same order"
        problem = self._model._problem(X, sample_weight)
        if problem.rows.shape[1] != self._model.n_features_in_:
            raise InputError(mismatch)
        try:
            energies = problem.energies(parameters)
        except (ValueError, IndexError):
            raise InputError(mismatch) from None
        if recorded.difference(_question(recorded, energies)):
            raise InputError(mismatch)
        return energies

    def weights(
        self,
        step: int,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        mitigation: bool | None = None,
    ) -> Weights:
        """Decode an E step's counts again.

        Args:
            step: Which one.
            X: The table that was fitted.
            sample_weight: Its weights, if it had any.
            mitigation: None gives the run's own weights. False leaves out the readout correction
                and the references, and True insists on them. Either one also decodes a step that
                the run gave up.
        """
        recorded = self._step(step)
        asked = _question(recorded, self.energies(step, X, sample_weight))
        if mitigation is None and recorded.useless:
            return abandoned_weights(asked, recorded.diagnostics)
        noisy = recorded.plan is None or recorded.plan.placement.resources is not None
        calibrated = any(job.calibration_bits for job in recorded.jobs)
        if mitigation and noisy and not calibrated:
            raise InputError("the run had no mitigation, so it measured nothing to correct with")
        if mitigation is False and calibrated and all(job.counts is None for job in recorded.jobs):
            raise InputError(_CORRECTED)
        found = weights_of(recorded, asked, mitigation=mitigation is not False)[0]
        return Weights(found.responsibilities, found.log_partition, found.stderr, found.diagnostics)

    def _step(self, step: int) -> StepRecord:
        if check_integer("step", step, 0) >= len(self):
            raise InputError(f"step is {step}; the record has steps 0 to {len(self) - 1}")
        return self._steps[step]

    def _plan(self, step: int) -> Plan:
        if (plan := self._step(step).plan) is None:
            raise InputError(_CORRECTED)
        return plan

    def _parameters(self, step: int) -> Parameters:
        if (parameters := self._step(step).parameters) is None:
            raise InputError(f"step {step} was not part of a fit, so it has no parameters")
        return parameters


_CORRECTED = (
    "this step came from a checkpoint of version 1 or 2, which holds no raw counts; "
    "decode it with the run's own options"
)


def record_of(model: Any, steps: list[StepRecord], provenance: dict[str, Any]) -> RunRecord:
    """The record of a model's latest fit. It keeps a copy of the model without its results."""
    bare = copy.copy(model).set_params(backend="exact", callback=None, warm_start=False, verbose=0)
    vars(bare).pop("result_", None)
    return RunRecord(steps, bare, provenance)


def _question(step: StepRecord, energies: Array) -> Question:
    return Question(step.beta, step.gamma, energies, step.mixer)


def _columns(plan: Plan, job: JobRecord) -> dict[str, Any]:
    if (counts := job.counts) is not None:
        run, patch, bits, times = counts.circuit, counts.patch, counts.bits, counts.times
    elif job.tally is not None and plan.placement.resources is None:
        run, column = np.indices(job.tally.counts.shape).reshape(2, -1)
        bits = plan.outcomes[column, None] >> np.arange(plan.width) & 1
        patch, times = 0 * run, job.tally.counts.ravel()
    else:
        raise InputError(_CORRECTED)
    # The two calibration circuits come last, and have no number.
    circuit = np.pad(job.slots, ((0, 2), (0, 0)), constant_values=-1)[run, patch]
    kind = np.where(circuit < 0, 2 + run - len(job.slots), circuit // len(plan.runs))
    group, basis = np.divmod(circuit % len(plan.runs), plan.n_bases)
    digits = np.ascontiguousarray(bits[:, ::-1] + ord("0"), dtype=np.uint8)
    return {
        "job_id": job.job_id,
        "run": run,
        "patch": patch,
        "dropped": np.isin(patch, job.dropped or []),
        "kind": np.array(["quantum", "reference", "zeros", "ones"])[kind],
        "circuit": circuit,
        "group": np.where(circuit < 0, -1, group),
        "basis": np.array([name[::-1] for name in basis_names(plan.width)])[basis * (kind == 0)],
        "outcome": digits.view(f"S{bits.shape[1]}")[:, 0].astype(str),
        "count": times,
    }
