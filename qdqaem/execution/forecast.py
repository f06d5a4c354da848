"""An E step's shots drawn from a rough model of the device, to forecast errors at no cost."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.estep.accuracy import variance_error
from qdqaem.estep.checks import check_step
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.postselection import draw_counts
from qdqaem.estep.product import noiseless_run
from qdqaem.estep.sharing import UNREMOVED_NOISE
from qdqaem.estep.weights import Weights
from qdqaem.execution.checkpoint import StepRecord
from qdqaem.execution.cost import Budget
from qdqaem.execution.measurement import decode
from qdqaem.execution.preparation import PreparedStep, Preparer, with_gate_noise
from qdqaem.execution.readout import Tally
from qdqaem.mixers import Mixer

_DRAWS = 8


def _unevenness(n_states: int, rng: np.random.Generator) -> Array:
    """(K, K), how a device's stray counts from one state to another depart from the forecast."""
    return rng.lognormal(sigma=UNREMOVED_NOISE, size=(n_states, n_states))


def simulated_weights(
    prepared: PreparedStep, unevenness: Array, rng: np.random.Generator
) -> Weights:
    """Return weights that scatter like the measured ones, with their sharing and references."""
    planner, layout, asked = prepared.planner, prepared.planner.layout, prepared.asked
    own = unevenness[prepared.shares.argmax(axis=1)]
    shares = with_gate_noise(prepared.shares, layout, asked.gamma, asked.beta, own)
    if prepared.sharing is None:
        shares = shares[np.unique(prepared.groups.of_point, return_index=True)[1]]
    elif planner.repeats:
        classical = noiseless_run(layout.evolution, prepared.sharing.energies, asked.beta, 0.0)[1]
        shares = np.vstack([shares, with_gate_noise(classical, layout, 0.0, asked.beta)])
    slots = np.concatenate(planner.plan(planner.with_references(prepared.runs)), axis=None)
    shots = np.bincount(slots) * planner.shots
    counts = draw_counts(shares, shots, rng).astype(float)
    return decode(prepared, Tally(counts, counts, shots.astype(float), counts.sum(axis=1)))


def expected_errors(prepared: PreparedStep) -> tuple[float, float]:
    """Forecast the largest relative error of a variance after the M step, and that of Γ = 0."""
    asked, rng = prepared.asked, np.random.default_rng(0)
    exact, classical = (
        exact_weights(
            asked.energies, beta=asked.beta, gamma=gamma, mixer=asked.mixer
        ).responsibilities
        for gamma in (asked.gamma, 0.0)
    )
    devices = [_unevenness(len(asked.mixer), rng) for _ in range(_DRAWS)]
    draws = (simulated_weights(prepared, device, rng).responsibilities for device in devices)
    *errors, without = (
        variance_error(found, exact, asked.energies, asked.beta) for found in (*draws, classical)
    )
    return float(np.mean(errors)), without


class BootstrapBackend:
    """A backend that repeats a fit's E steps on circuits with other shots, and submits nothing.

    Args:
        preparer: That of the fit's backend.
        reports: The diagnostics of those E steps.
    """

    def __init__(
        self, preparer: Preparer, reports: Iterable[Mapping[str, float]], rng: np.random.Generator
    ) -> None:
        self._preparer, self._reports, self._rng = preparer, iter(reports), rng
        self._unevenness: Array | None = None

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        report = next(self._reports, {})
        if not report.get("circuits"):
            return exact_weights(energies, beta=beta, gamma=gamma, mixer=mixer)
        table, matrix = check_step(energies, beta, gamma, mixer)
        asked = StepRecord("bootstrap", table, beta, gamma, matrix)
        routed = self._preparer.route(asked, int(report["steps"]))
        prepared = self._preparer.prepare(asked, routed, Budget(int(report["shots"]), None))
        if self._unevenness is None:
            self._unevenness = _unevenness(len(matrix), self._rng)
        return simulated_weights(prepared, self._unevenness, self._rng)
