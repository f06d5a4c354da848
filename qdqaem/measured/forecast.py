"""What a plan would give on a noiseless or a typical device, for forecasts and error bars."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights
from qdqaem.measured import fitted
from qdqaem.measured.cost import Allowance
from qdqaem.measured.counts import Tally
from qdqaem.measured.decode import UNKNOWN_STDERR, decode
from qdqaem.measured.plan import Plan, plan_step
from qdqaem.measured.recipe import Recipe
from qdqaem.mixers import Mixer

_DRAWS = 8


def draw_tally(shares: Array, shots: int | np.ndarray, rng: np.random.Generator) -> Tally:
    """Draw the kept shots of circuits whose kept outcomes have these (R, K) probabilities."""
    # NumPy gives the last outcome, a discarded shot, whatever probability is left.
    counts = rng.multinomial(shots, np.pad(shares.clip(0, 1), ((0, 0), (0, 1))))[:, :-1]
    return Tally.ideal(counts.astype(float), np.asarray(shots, dtype=float))


def likely_weights(plan: Plan, energies: Array) -> list[Array]:
    """The responsibilities on a few devices that are about as noisy as the plan expects."""
    rng = np.random.default_rng(0)
    devices = [_unevenness(len(plan.outcomes), rng) for _ in range(_DRAWS)]
    return [_simulated(plan, energies, device, rng).responsibilities for device in devices]


def with_sharing_error(weights: Weights, plan: Plan, energies: Array, target: Array) -> Weights:
    """Widen `stderr` by how far the plan would be from the `target` weights without any noise."""
    assert weights.stderr is not None
    ideal = replace(plan, shots=None, repeats=0)
    shared = decode(ideal, Tally.ideal(ideal.noiseless_shares(), 1.0), energies).responsibilities
    stderr = np.minimum(np.hypot(weights.stderr, shared - target), UNKNOWN_STDERR)
    return replace(weights, stderr=stderr)


class RepeatedRun:
    """A backend that repeats a fit's E steps on circuits with other shots, and submits nothing.

    Args:
        plans: That of each iteration, or None where no circuit ran.
    """

    def __init__(self, recipe: Recipe, plans: Iterable[Plan | None], seed: int) -> None:
        self._recipe, self._plans, self._rng = recipe, iter(plans), np.random.default_rng(seed)
        self._unevenness: Array | None = None

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        if (first := next(self._plans, None)) is None:
            return exact_weights(energies, beta=beta, gamma=gamma, mixer=mixer)
        asked = Question.checked(energies, beta, gamma, mixer)
        allowance = Allowance(first.price(first.deal(first.runs)).shots)
        plan = plan_step(self._recipe, asked, first.power, first.placement, allowance)
        plan = replace(plan, strays=first.strays)
        if self._unevenness is None or len(self._unevenness) != len(plan.outcomes):
            self._unevenness = _unevenness(len(plan.outcomes), self._rng)
        return _simulated(plan, asked.energies, self._unevenness, self._rng)


def _unevenness(n_states: int, rng: np.random.Generator) -> Array:
    """(K, K), how a device's stray counts from one state to another depart from the forecast."""
    return rng.lognormal(sigma=fitted.UNREMOVED_NOISE, size=(n_states, n_states))


def _simulated(plan: Plan, energies: Array, unevenness: Array, rng: np.random.Generator) -> Weights:
    likeliest = plan.noiseless_shares()[: len(plan.runs)].argmax(axis=1)
    shots = np.bincount(np.concatenate(plan.deal(plan.runs), axis=None)) * (plan.shots or 1)
    return decode(plan, draw_tally(plan.noisy_shares(unevenness[likeliest]), shots, rng), energies)
