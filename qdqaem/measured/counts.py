"""A job's raw counts, and the kept shots that they come to with readout errors taken out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.mixer_forms import register_width
from qdqaem.measured.grouping import sums_by

# Below this, P(1|1) - P(1|0) of a qubit, inverting its errors would mostly amplify noise.
_LEAST_CONTRAST = 0.25
# With more, sorting the shots is quicker than having a bin for each outcome.
_MOST_BITS_COUNTED = 18


@dataclass(frozen=True, eq=False)
class Counts:
    """One job's histograms, with an entry for each outcome that came up in each circuit and patch.

    Attributes:
        circuit: (U,), counted within the job. With calibration, the last two circuits read every
            qubit in |0⟩ and in |1⟩.
        patch: (U,).
        bits: (U, bits), the outcome. The state's bits come first, and then the ancillas'.
        times: (U,), how often it came up.
    """

    circuit: np.ndarray
    patch: np.ndarray
    bits: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, result: Sequence[Any], registers: Sequence[str]) -> "Counts":
        """Count a V2 sampler's result, in which each patch has a register."""
        parts = []
        for patch, name in enumerate(registers):
            arrays = [pub.data[name] for pub in result]
            rows = (each.array.reshape(-1, *each.array.shape[-2:]) for each in arrays)
            for circuit, shots in enumerate(chain.from_iterable(rows)):
                outcomes, times = _histogram(shots, arrays[0].num_bits)
                parts.append((*np.full((len(times), 2), (circuit, patch)).T, outcomes, times))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Tally:
    """What some runs of the circuit gave, one row for each run or sum of runs.

    Attributes:
        counts: (R, K), kept shots of each state. Once corrected they can be negative.
        variances: (R, K), the variance of `counts`.
        shots: (R,), the shots behind them. A patch whose readout is broken gives none.
        kept: (R,), the shots that passed post-selection as they were read.
    """

    counts: Array
    variances: Array
    shots: Array
    kept: Array

    @classmethod
    def zeros(cls, rows: int, n_states: int) -> "Tally":
        """Return the tally of no shots."""
        return cls(*np.zeros((2, rows, n_states)), *np.zeros((2, rows)))

    @classmethod
    def ideal(cls, counts: Array, shots: Array | float) -> "Tally":
        """The tally of counts that need no correction. Probabilities are those of one shot."""
        return cls(counts, np.abs(counts), np.broadcast_to(shots, len(counts)), counts.sum(axis=1))

    def __getitem__(self, rows: Any) -> "Tally":
        return Tally(*(getattr(self, part.name)[rows] for part in fields(self)))

    def add(self, rows: np.ndarray, other: "Tally") -> None:
        """Add each row of `other` to the one of this tally that `rows` names."""
        for part in fields(self):
            np.add.at(getattr(self, part.name), rows, getattr(other, part.name))


def tally_counts(
    counts: Counts,
    shape: tuple[int, ...],
    outcomes: np.ndarray,
    calibration_bits: Sequence[int] | None,
) -> Tally:
    """Tally a job of (circuits, patches) runs, with a row for each circuit and, within it, patch.

    Readout errors are taken to be independent between qubits. Each shot then counts towards each
    true outcome with a product of entries of 2×2 inverses. Only outcomes whose flags are all 0
    matter, so the work does not grow with 2 to the number of flags.
    """
    (circuits, patches), width = shape, register_width(len(outcomes))
    run, n_bits = counts.circuit * patches + counts.patch, counts.bits.shape[1]
    inverses = np.tile(np.eye(2), (patches, n_bits, 1, 1))
    working = np.ones(patches, dtype=bool)
    if calibration_bits is not None:
        # ones[p, c, t]: how often patch p's bit c read 1 when its qubit was in state t.
        sums = sums_by(run, counts.bits[:, calibration_bits] * counts.times[:, None])
        ones = (sums / np.bincount(run, counts.times)[:, None])[circuits * patches :]
        ones = ones.reshape(2, patches, n_bits).transpose(1, 2, 0)
        working = np.diff(ones).min(axis=(1, 2)) >= _LEAST_CONTRAST
        inverses[working] = np.linalg.inv(np.stack([1 - ones, ones], axis=2)[working])
    used = (counts.circuit < circuits) & working[counts.patch]
    run, patch, times = run[used], counts.patch[used], counts.times[used, None]
    bits = counts.bits[used].astype(np.intp)
    worth = inverses[patch[:, None], np.arange(width, n_bits), 0, bits[:, width:]].prod(axis=1)
    worth = np.tile(worth[:, None], len(outcomes))
    for bit in range(width):
        worth *= inverses[patch[:, None], bit, outcomes >> bit & 1, bits[:, bit, None]]
    kept = ~bits[:, width:].any(axis=1) & np.isin(bits[:, :width] @ 2 ** np.arange(width), outcomes)
    columns = times * worth, times * worth**2, times, times * kept[:, None]
    found, variances, shots, passed = (sums_by(run, each, circuits * patches) for each in columns)
    return Tally(found, variances, shots[:, 0], passed[:, 0])


def _histogram(packed: np.ndarray, n_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct outcomes, as bits, among a `BitArray`'s (shots, bytes), and their counts."""
    if n_bits <= _MOST_BITS_COUNTED:
        times = np.bincount(packed @ 256 ** np.arange(packed.shape[1])[::-1])
        seen = np.flatnonzero(times)
        return (seen[:, None] >> np.arange(n_bits) & 1).astype(np.uint8), times[seen]
    distinct, times = np.unique(packed, axis=0, return_counts=True)
    return np.unpackbits(distinct[:, ::-1], axis=1, count=n_bits, bitorder="little"), times
