"""The product formulas that the circuit and its classical twin share. Needs no Qiskit.

Half of the evolution is A = D_m M_m ... D_1 M_1 D_0. Each D is diagonal and depends only on the
energies, and each M = exp(-s H_nc) only on the mixer. The weights are the diagonal of A Aᵀ over
its trace. The manual's page on the method derives the factors.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.validation import check_choice, check_integer

FORMULAS = ("filtered", "strang")

# The lengths of Strang's first and last data factor, in steps. Both orders end on a data
# factor: ending on the mixer leaks weight onto far components, which ruins covariances.
_OUTER_LENGTHS = {1: (0.0, 1.0), 2: (0.5, 0.5)}
# Amplitudes carry an absolute error of 1e-16, so this leaves a step about seven digits.
_SMALLEST_AMPLITUDE = 1e-9
# A Crank-Nicolson factor is far from exp(-x) at x = 2. In a step shorter than this share of β,
# that happens only at gaps whose classical weight is below exp(-30).
_SHORT_STEP = 1 / 15
_LARGEST_EXPONENT = 1e100


def check_order(order: Any) -> int:
    """Return `order` if there is a product formula of that order."""
    if check_integer("order", order) not in _OUTER_LENGTHS:
        raise InputError(f"order is {order!r}; choose 1 or 2")
    return int(order)


def check_formula(name: Any, order: int) -> str:
    """Return `name` if it is a product formula that has this order."""
    if check_choice("formula", name, FORMULAS) == "filtered" and order != 2:
        raise InputError(
            f"the filtered formula has no order {order}; leave out order or choose 'strang'"
        )
    return name


class TooFewStepsError(InputError):
    """A single step damps every state of some point to the size of rounding errors."""


class DataFactors(NamedTuple):
    """The diagonals of the data factors: 1 at a point's lowest energy, and nowhere larger in size.

    Attributes:
        first: (N, K), D_0.
        inner: (J, N, K), D_1 to D_(m-1). Equal steps share one, so J is then at most 1.
        last: (N, K), D_m.
    """

    first: Array
    inner: Array
    last: Array


class MixerFactors(NamedTuple):
    """The mixer's factors. Equal steps share one.

    Attributes:
        strengths: (J,), the s of each M = exp(-s H_nc).
        matrices: (J, K, K), each M, divided by its largest eigenvalue.
        log_norm: ln of what the product of all m factors was divided by.
    """

    strengths: Array
    matrices: Array
    log_norm: float


class Scaling(NamedTuple):
    """What turns a circuit's outcomes into weights.

    If `shares[i, k]` is the share of point i's shots that were kept in state k, then
    ⟨k|exp(-β(H_i + Γ H_nc))|k⟩ ≈ exp(log_scale[i]) · state_factors[i, k] · shares[i, k].

    Attributes:
        log_scale: (N,).
        state_factors: (N, K), between 0 and 1: the square of the last data factor. It commutes
            with the measurement, so weighting the counts does its work without gates.
    """

    log_scale: Array
    state_factors: Array


@dataclass(frozen=True)
class ProductFormula:
    """A formula's name, its number of steps and its order.

    Above 0, `damped_every` is how often a step of the filtered formula damps the far states. Short
    steps alone do not, and at a large βΓ the mixer then lets those grow.

    A `linear` formula has mixer factors 1 - s H_nc. In a single long step that is the more accurate
    kind, since it has none of the double hops that far states ought to damp.
    """

    name: str
    steps: int
    order: int = 2
    damped_every: int = 0
    linear: bool = False

    def __post_init__(self) -> None:
        check_integer("steps", self.steps)
        check_formula(self.name, check_order(self.order))

    @property
    def distinct_steps(self) -> int:
        """How many of the steps have angles of their own."""
        return 1 if self.name == "strang" else self.steps

    def data_factors(self, energies: Array, beta: float) -> DataFactors:
        """Return the factors for (N, K) energies with a finite entry in each row."""
        lengths = self._lengths(beta)[:, None, None]
        with np.errstate(over="ignore"):
            exponents = lengths * (energies - energies.min(axis=1, keepdims=True))
        after, before = self._around_mixer(exponents)
        if len(after) == 1:
            return DataFactors(before[0], (after * before)[: self.steps - 1], after[0])
        if not (short := self._short_steps()).any():
            return DataFactors(before[0], after[:-1] * before[1:], after[-1])
        halves = np.minimum(exponents[short], _LARGEST_EXPONENT) / 2
        after[short], before[short] = 1 / (1 + halves), 1 - halves
        inner = after[:-1] * before[1:]
        # The first factor makes up what the others miss of exp(-β·gap/2).
        wanted, rest = np.exp(-exponents).prod(axis=0), np.abs(inner.prod(axis=0)) * after[-1]
        first = wanted / np.maximum(rest, np.maximum(wanted, np.finfo(float).tiny))
        return DataFactors(first, inner, after[-1])

    def scaling(self, energies: Array, beta: float, log_norm: float) -> Scaling:
        """For a circuit whose mixer factors, taken twice, were divided by exp(`log_norm`)."""
        data = self.data_factors(energies, beta)
        log_scale = np.log((data.first**2).sum(axis=1)) - beta * energies.min(axis=1)
        return Scaling(log_scale + log_norm, data.last**2)

    def at_zero_gamma(self, energies: Array, beta: float) -> tuple[Array, Array]:
        """Return the (N, K) shares among the kept shots at Γ = 0, and the factors on the counts.

        Their product is proportional to softmax(-β·energies).
        """
        length = self._lengths(beta)[-1]
        with np.errstate(over="ignore"):
            exponents = length * (energies - energies.min(axis=1, keepdims=True))
        after, before = self._around_mixer(exponents)
        shares = (before * np.exp(-exponents) ** (beta / 2 / length - 1)) ** 2
        return shares / shares.sum(axis=1, keepdims=True), after**2

    def count_factor_text(self) -> str:
        """The factor on a state's counts, as an expression in `beta` and the state's `gap`."""
        length = float(self._lengths(1.0)[-1])
        if self.name == "strang":
            return f"exp(-{2 * _OUTER_LENGTHS[self.order][1] * length!r}*beta*gap)"
        return f"((1 - exp(-x))/x)**2 with x = {length!r}*beta*gap, or 1 at x = 0"

    def mixer_factors(self, beta: float, gamma: float, matrix: Array) -> MixerFactors:
        """Return the factors for a symmetric (K, K) mixer."""
        levels, vectors = np.linalg.eigh(matrix)

        def factors(strengths: Array) -> Array:
            return vectors * np.exp(strengths[:, None, None] * (levels[0] - levels)) @ vectors.T

        strengths = gamma * self._lengths(beta)
        if self.linear:
            amplitudes, log_norms = linear_amplitudes(strengths[:, None], levels, levels.mean())
            return MixerFactors(
                strengths, vectors * amplitudes[:, None] @ vectors.T, log_norms.sum()
            )
        if self.name == "filtered":
            for step in np.flatnonzero(~self._short_steps()):
                own = strengths[step : step + 1]
                strengths[step] += _hopping_shortfall(own[0], factors(own)[0], matrix)
        total = strengths.mean() * self.steps if self.name == "filtered" else beta * gamma / 2
        return MixerFactors(strengths, factors(strengths), -levels[0] * total)

    def factors(
        self, energies: Array, beta: float, gamma: float, matrix: Array
    ) -> tuple[DataFactors, MixerFactors]:
        """Return both kinds of factor, unless rounding would swamp their product."""
        mixer = self.mixer_factors(beta, gamma, matrix)
        with np.errstate(over="ignore"):
            longest = np.exp(self._lengths(beta)[0] * (energies.min(axis=1)[:, None] - energies))
        if ((longest * mixer.matrices[0].diagonal()).max(axis=1) < _SMALLEST_AMPLITUDE).any():
            raise TooFewStepsError(
                f"too few steps ({self.steps}) for this mixer at βΓ = {beta * gamma:g}: rounding "
                "would swamp the weights; raise steps or lower gamma"
            )
        return self.data_factors(energies, beta), mixer

    def _around_mixer(self, exponents: Array) -> tuple[Array, Array]:
        """Split a step's exp(-x) into the factors after and before the mixer."""
        if self.name == "strang":
            before, after = _OUTER_LENGTHS[self.order]
            return np.exp(-exponents) ** after, np.exp(-exponents) ** before
        # The first is φ(x) = (1 - exp(-x)) / x, and the second exp(-x) / φ(x).
        return exprel(-exponents), 1 / exprel(exponents)

    def _short_steps(self) -> np.ndarray:
        """(m,), which steps of the filtered formula take Crank-Nicolson factors.

        Those cancel the paths that pass through a far state within one mixer factor. They damp
        nothing, so the last step is never one of them.
        """
        short = self._lengths(1.0) < _SHORT_STEP
        short[:: -(self.damped_every or self.steps)] = False
        return short

    def _lengths(self, beta: float) -> Array:
        """The imaginary time of each distinct step. All m steps together take β / 2."""
        if self.name == "strang":
            return np.array([beta / (2 * self.steps)])
        # The weight on far states is made in the last step, so that is the shortest.
        lengths = np.sqrt(np.arange(self.steps, 0, -1))
        return lengths * (beta / 2 / lengths.sum())


def linear_amplitudes(strength: Any, levels: Array, centre: float) -> tuple[Array, Array]:
    """1 - s (λ - centre) for the mixer's levels over its largest size, and ln of all it lacks."""
    amplitudes = 1 - strength * (levels - centre)
    largest = np.abs(amplitudes).max(axis=-1, keepdims=True)
    return amplitudes / largest, np.log(largest) - strength * centre


def _hopping_shortfall(strength: float, factor: Array, matrix: Array) -> float:
    """By how much `factor`'s amplitude to hop, over that to stay, falls short of `strength`.

    A far state's amplitude should be linear in Γ, but exp(-s H_nc) saturates, like tanh(s).
    """
    hops = matrix - np.diag(matrix.diagonal())
    staying = (hops**2 * factor.diagonal()).sum()
    if not staying > _SMALLEST_AMPLITUDE * (hops**2).sum():
        return 0.0
    return float(np.clip(strength + (hops * factor).sum() / staying, -strength / 2, strength / 2))
