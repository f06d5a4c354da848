"""From the outcomes of the E step's circuit to weights, for simulators and devices alike."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estep.weights import Weights

if TYPE_CHECKING:
    from qdqaem.circuits.evolution import Binding

# The largest standard deviation that a number between 0 and 1 can have.
UNKNOWN_STDERR = 0.5
# Below this, the probabilities of a point's lesser states underflow.
_SMALLEST_SHARE = 1e-290


def weights_from_shares(shares: Array, binding: "Binding") -> Weights:
    """Return the weights, with `kept_share`, from the (N, K) probabilities of `kept_outcomes`."""
    weighted = shares * binding.state_factors
    totals = weighted.sum(axis=1)
    if (totals < _SMALLEST_SHARE).any():
        raise InputError(
            f"the circuit keeps less than {_SMALLEST_SHARE:g} of some point's shots; "
            "lower gamma or use the trotter backend"
        )
    diagnostics = {"kept_share": float(shares.sum() / max(len(shares), 1))}
    log_partition = binding.log_scale + np.log(totals)
    return Weights(weighted / totals[:, None], log_partition, diagnostics=diagnostics)


def draw_counts(shares: Array, shots: int | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (N, K) counts of kept shots, drawn from the probabilities of `kept_outcomes`."""
    # NumPy gives the last outcome, a discarded shot, whatever probability is left.
    return rng.multinomial(shots, np.pad(shares.clip(0, 1), ((0, 0), (0, 1))))[:, :-1]


def weights_from_shots(
    counts: ArrayLike,
    shots: ArrayLike,
    binding: "Binding",
    energies: Array,
    beta: float,
    *,
    variances: Array | None = None,
) -> Weights:
    """Estimate the weights from counts.

    A point is empty if its counts, times the last data factor, come to less than half a shot.
    It then gets the weights of Γ = 0 and a standard error of 0.5, and is counted.

    Args:
        counts: (N, K), how often each of `kept_outcomes` came up. Mitigated counts may be
            fractional; negative ones are read as 0.
        shots: The shots taken, kept or not: one number, or (N,).
        binding: What the circuit was bound with.
        energies: (N, K), for the empty points.
        beta: The inverse temperature, for the empty points.
        variances: (N, K), the variance of each count, where mitigation has raised it above the
            count itself.

    Returns:
        Weights with `stderr`, and the diagnostics `shots`, `kept_shots`, `kept_share` and
        `empty_points`.
    """
    kept = np.maximum(np.asarray(counts, dtype=np.float64), 0.0)
    taken = np.broadcast_to(shots, len(kept))
    weighted = kept * binding.state_factors
    totals = weighted.sum(axis=1, keepdims=True)
    empty = totals[:, 0] < 0.5
    totals[empty] = 1.0
    responsibilities = weighted / totals
    log_partition = binding.log_scale + np.log(totals[:, 0] / np.maximum(taken, 1))

    # Half a shot is added, so that a state that never came up is not reported as certain.
    own = ((kept if variances is None else variances) + 0.5) * (binding.state_factors / totals) ** 2
    stderr = ratio_stderr(responsibilities, own)

    if empty.any():
        exponents = -beta * energies[empty]
        log_partition[empty] = logsumexp(exponents, axis=1)
        responsibilities[empty] = np.exp(exponents - log_partition[empty, None])
        stderr[empty] = UNKNOWN_STDERR
    diagnostics = {
        "shots": int(taken.sum()),
        "kept_shots": round(kept.sum()),
        "kept_share": float(kept.sum() / max(taken.sum(), 1)),
        "empty_points": int(empty.sum()),
    }
    return Weights(responsibilities, log_partition, stderr, diagnostics)


def ratio_stderr(shares: Array, variances: Array) -> Array:
    """The (N, K) standard errors of `shares`, given the variances of their independent terms."""
    others = variances.sum(axis=1, keepdims=True) - variances
    return np.minimum(np.sqrt((1 - shares) ** 2 * variances + shares**2 * others), UNKNOWN_STDERR)
