"""The one place that warns about an E step or stops the spending, before payment and after."""

import logging
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import FitWarning
from qdqaem.estep.accuracy import LEAST_ROWS, Errors, m_step_errors, total_variation
from qdqaem.estep.question import Question, evenly_spaced
from qdqaem.estep.weights import Weights
from qdqaem.measured import fitted
from qdqaem.measured.depth import LADDER, strength
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import Argument, Message, counted

if TYPE_CHECKING:
    from qdqaem.measured.journal import JobRecord
    from qdqaem.measured.plan import Plan

_logger = logging.getLogger(__name__)

# A quantum term that changes no variance by this share is not worth a warning, and neither is
# a slight error late in a schedule.
_NEGLIGIBLE, _SLIGHT = 0.01, 0.03
# A circuit is too deep if fewer of its shots than these are free of errors, or also kept.
_LEAST_ERROR_FREE_SHARE, _LEAST_USEFUL_SHARE = 0.25, 1e-3
# A mean total variation from the noiseless circuit that a useful device stays well below.
_ALARMING_ERROR = 0.15
# Weights that are no better than those of Γ = 0 end the spending, if Γ changes this much.
_WORTH_MEASURING, _ROWS_JUDGED = 0.04, 8192
# G is in doubt if it is off by this share of the quantum shift, and by this much for each row.
_DOUBTFUL_SHARE, _DOUBTFUL_ERROR = 0.1, 1e-3
# A patch is bad if it keeps less than this of the signal, or this share of what most others keep.
_LEAST_CONTRAST, _LEAST_SHARE_OF_TYPICAL = 0.2, 0.7
# In standard errors. A fit judges some hundreds of patches, and should wrong none.
_DOUBT, _USUAL_BIAS = 4.0, 0.015


class Judge:
    """Warns of each kind of fault once in a fit.

    Attributes:
        peak: The (β, Γ) with the largest Γ, in a fit whose Γ rises. Until then there is little to
            miss.
    """

    def __init__(self, schedule: Iterable[tuple[float, float]] = ()) -> None:
        quantum = [(beta, gamma) for beta, gamma in schedule if gamma > 0]
        peak = max(quantum, key=lambda step: step[1], default=None)
        self.peak = None if quantum[:1] == [peak] else peak
        self._largest = peak[1] if peak else 0.0
        self._warned: set[str] = set()

    def warn(self, topic: str, *message: str | Argument) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(Message(*message), FitWarning, stacklevel=4)

    def formula(
        self, recipe: Recipe, asked: Question, formula: ProductFormula, found: Weights
    ) -> None:
        """Judge what a noiseless circuit gives, which is `found`."""
        if recipe.steps == "auto" and formula.steps == LADDER[-1]:
            errors = total_variation(found.responsibilities, asked.exact.responsibilities)
            if errors.max() > recipe.tolerance:
                self.warn(
                    "tolerance",
                    f"steps='auto' stops at {formula.steps} steps, which miss the tolerance of "
                    f"{recipe.tolerance:g}; raise the tolerance or give steps as a number",
                )
        if self._may_warn(asked) and (
            missed := self._missed(asked, m_step_errors([found.responsibilities], asked)[0])
        ):
            subject = f"with {counted(formula.steps, 'step')}, the {formula.name!r} formula"
            remedy = Message("use ", Argument("formula", "filtered"), " or more steps")
            if formula.name != "strang":
                remedy = Message(
                    "take more steps, a higher ", Argument("power"), " or a lower gamma"
                )
            self.warn("missed", f"{subject} {missed}, even without noise; ", remedy)

    def circuit(self, plan: "Plan", asked: Question) -> None:
        """Judge the compiled circuit."""
        placement = plan.placement
        if placement.notice:
            self.warn("compiling", placement.notice)
        if placement.resources is None:
            return
        clean = placement.error_free_share
        useful = plan.useful(plan.noiseless_shares(), asked.energies).mean()
        if clean < _LEAST_ERROR_FREE_SHARE or clean * useful < _LEAST_USEFUL_SHARE:
            self.warn(
                "deep",
                f"the circuit is too deep to carry much signal: with "
                f"{counted(placement.resources.two_qubit_gates, 'two-qubit gate')}, about "
                f"{100 * clean:.2g} % of shots run without an error and {100 * useful:.2g} % of "
                "those are kept; take fewer steps or components, or a lower gamma",
            )

    def forecast(
        self, recipe: Recipe, name: str, asked: Question, likely: Sequence[Array]
    ) -> Errors:
        """Judge the weights that a device is `likely` to give."""
        errors = m_step_errors(likely, asked)[0]
        if len(asked.energies) >= LEAST_ROWS and (missed := self._missed(asked, errors)):
            best = recipe.steps == "deepest" and recipe.shots is None and recipe.power == "auto"
            subject = "even the best setting for this device and budget" if best else "this setting"
            self.warn(
                "missed", f"in a forecast for {name}, {subject} {missed}; ", _remedy(recipe, asked)
            )
        return errors

    def patches(self, plan: "Plan", jobs: Iterable["JobRecord"]) -> None:
        """Mark the bad patches in each new job, and say if there are any among good ones."""
        for job in jobs:
            if job.counts is not None and job.dropped is None:
                job.contrast, job.dropped = _bad_patches(plan, job)
            if job.qubits is not None and 0 < len(job.dropped or ()) < len(job.qubits):
                qubits = ", ".join(map(str, job.qubits[job.dropped].tolist()))
                _logger.warning(
                    "job %s: the patches on qubits %s did not work, and are left out",
                    job.job_id,
                    qubits,
                )

    def useless(
        self,
        plan: "Plan",
        jobs: Sequence["JobRecord"],
        asked: Question,
        found: Array,
        noiseless: Array,
    ) -> str | None:
        """Say what shows that the device adds nothing, if anything does."""
        judged = [job for job in jobs if job.dropped is not None]
        if judged and all(len(job.dropped or ()) == job.slots.shape[1] for job in judged):
            return "its counts were mostly noise, even in circuits whose answer is known"
        if plan.placement.noisy and plan.decoder != "direct" and len(found) >= 3 * LEAST_ROWS:
            some = asked.thinned(_ROWS_JUDGED)
            thinned = (evenly_spaced(each, _ROWS_JUDGED) for each in (found, noiseless))
            measured, formula = (m_step_errors([each], some)[1] for each in thinned)
            if measured.found > measured.classical > max(2 * formula.found, _WORTH_MEASURING):
                return (
                    f"its noise put the covariances about {100 * measured.found:.0f} % off, "
                    f"against {100 * measured.classical:.0f} % with no quantum term"
                )
        return None

    def abandon(self, name: str, cause: str, *, in_fit: bool) -> None:
        """Say that the spending has stopped. Outside a fit, every call is told."""
        if not in_fit:
            self._warned.discard("useless")
        self._warned |= {"missed", "noise"}
        self.warn(
            "useless",
            f"{name} adds nothing: {cause}. No more jobs are sent, and these and the later "
            "weights are those of Γ = 0; try another device, more shots or fewer components",
        )

    def result(self, recipe: Recipe, asked: Question, weights: Weights) -> None:
        """Judge weights that were decoded from counts."""
        if (error := weights.diagnostics.get("device_error", 0)) > _ALARMING_ERROR:
            self.warn(
                "noise",
                f"the measured weights differ from a noiseless circuit's by {error:.2f} in mean "
                "total variation, so they are mostly noise; take more shots or fewer steps",
            )
        if empty := weights.diagnostics.get("empty_points"):
            self.warn(
                "empty",
                f"{empty} of {counted(len(asked.energies), 'point')} kept no shot and got the "
                "weights of Γ = 0; take more shots or fewer steps",
            )
        # In a few rows the error bars show the scatter of shots, but not all of a device's bias.
        only_scatter = weights.stderr is not None and "device_error" not in weights.diagnostics
        if self._may_warn(asked) and not (only_scatter and len(asked.energies) < LEAST_ROWS):
            errors = m_step_errors([weights.responsibilities], asked)[0]
            if missed := self._missed(asked, errors):
                self.warn("missed", f"this setting {missed}; ", _remedy(recipe, asked))

    def free_energy(self, asked: Question, weights: Weights) -> dict[str, float]:
        """The diagnostics that say how far G can be trusted. The exact G serves only for these."""
        exact, classical = asked.exact, asked.classical
        errors = (weights.log_partition - exact.log_partition) / asked.beta
        shift = abs((exact.log_partition - classical.log_partition).sum()) / asked.beta
        # The variational G errs by the square of the noise, so most of this is a bias.
        error = float(np.hypot(errors.sum(), np.linalg.norm(errors)))
        doubtful = abs(errors.sum()) > max(_DOUBTFUL_SHARE * shift, _DOUBTFUL_ERROR * len(errors))
        worst = np.abs(errors).max(initial=0.0)
        if weights.stderr is None and asked.beta > 1 and worst > max(shift / len(errors), 1.0) / 4:
            self.warn(
                "free energy",
                f"a row's ln Z is off by {asked.beta * worst:.3g}, which the weights' tolerance "
                "does not cover; take more steps, or the exact backend for the free energy",
            )
        report = {} if weights.stderr is None else {"free_energy_stderr": error}
        return report | ({"free_energy_doubtful": 1} if doubtful else {})

    def _missed(self, asked: Question, errors: Errors) -> str | None:
        """Say how much of the quantum correction is lost, if it is over half or does harm."""
        error, classical = errors
        harmful = fitted.HARMFUL_ERROR[bool(classical > fitted.BLURRED)]
        if asked.gamma < self._largest and error < _SLIGHT:
            return None  # As Γ is annealed away, every correction sinks below the noise.
        if not (error > min(classical / 2, harmful) and classical > _NEGLIGIBLE):
            return None
        return (
            f"misses {100 * min(error / classical, 1):.0f} % of the quantum correction: the "
            f"covariances would be about {100 * error:.0f} % off, against "
            f"{100 * classical:.0f} % with no quantum term"
        )

    def _may_warn(self, asked: Question) -> bool:
        at_peak = self.peak is None or asked.gamma >= self.peak[1]
        return at_peak and len(asked.energies) > 0 and "missed" not in self._warned


def _remedy(recipe: Recipe, asked: Question) -> Message:
    if recipe.power == 1 and strength(asked) > fitted.STRENGTH_WITHOUT_POWER:
        return Message(
            "lower gamma, or use ",
            Argument("power", "auto"),
            " with ",
            Argument("formula", "filtered"),
        )
    if recipe.steps == "deepest" and recipe.shots is None:
        return Message("raise the budget, lower gamma, fit fewer components or use a better device")
    if recipe.hand_over:
        return Message("leave out steps, order and shots, so that they are chosen for the device")
    return Message("take more shots, lower gamma, or let fewer points share a circuit")


def _bad_patches(plan: "Plan", job: "JobRecord") -> tuple[list[float], list[int]]:
    """Each patch's contrast, and those that are broken, or far worse than the others.

    The known answers are those of the references. Without any, the noiseless circuit's stand in,
    and only broken patches are picked out.
    """
    tally = job.tallied(plan.outcomes)
    assert tally is not None
    known = job.slots >= (len(plan.runs) if plan.repeats else 0)
    counts, shots = tally.counts.reshape(*known.shape, -1), tally.shots.reshape(known.shape) * known
    ideal = plan.noiseless_shares()[job.slots]
    expected, kept = ideal.sum(axis=2), counts.sum(axis=2) * known
    # A patch's contrast is how much of the departure from even shares is left in its kept shots.
    departure = ideal / np.maximum(expected, 1e-300)[..., None] - 1 / ideal.shape[2]
    evidence = (kept.clip(min=0) * (departure**2).sum(axis=2)).sum(axis=0) + 1e-12
    signal = ((counts * departure).sum(axis=2) * known).sum(axis=0)
    due = (shots * expected).sum(axis=0) + 1e-12
    contrast, survival = signal / evidence, kept.sum(axis=0) / due
    # Where the right shares are nearly even, a healthy patch's own bias could pass for a fault.
    blur = _USUAL_BIAS**2 * kept.clip(min=0).sum(axis=0)
    doubt = _DOUBT / 2 / np.sqrt(evidence) + np.sqrt(blur / evidence)
    best = contrast + doubt, survival + _DOUBT / np.sqrt(due)
    # A patch whose readout is broken has no shots.
    silent = (tally.kept.reshape(known.shape).sum(axis=0) == 0) & (due > 20)
    bad = (best[0] < _LEAST_CONTRAST) | silent | ~shots.any(axis=0)
    if plan.repeats and np.count_nonzero(~bad) > 2:
        for most, found in zip(best, (contrast, survival), strict=True):
            bad |= most < _LEAST_SHARE_OF_TYPICAL * np.median(found[~bad])
    reported = (signal + 10 * blur) / (evidence + 10 * blur)
    return reported.round(4).tolist(), np.flatnonzero(bad).tolist()
