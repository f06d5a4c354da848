"""From a job's bits to counts of kept shots, with readout errors taken out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.mixer_forms import register_width
from qdqaem.execution.layout import register_name

# Below this, P(1|1) - P(1|0) of a qubit, inverting its errors would mostly amplify noise.
_LEAST_CONTRAST = 0.25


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

    def add(self, rows: np.ndarray, other: "Tally") -> None:
        """Add each row of `other` to the one of this tally that `rows` names."""
        for part in fields(self):
            np.add.at(getattr(self, part.name), rows, getattr(other, part.name))


def tally_job(
    result: Sequence[Any],
    patches: int,
    kept_outcomes: np.ndarray,
    calibration_bits: Sequence[int] | None,
) -> Tally:
    """Count the result of `Layout.pubs`, with a row for each circuit and, within it, patch.

    Readout errors are taken to be independent between qubits. Each shot then counts towards each
    true outcome with a product of entries of 2×2 inverses. Only outcomes whose flags are all 0
    matter, so the work does not grow with 2 to the number of flags.
    """
    n_states = len(kept_outcomes)
    width = register_width(n_states)
    circuits = result[0].data[register_name(0)].shape[0]
    tally = Tally.zeros(circuits * patches, n_states)
    for patch in range(patches):
        outcomes, *references = (pub.data[register_name(patch)] for pub in result)
        inverses = np.broadcast_to(np.eye(2), (outcomes.num_bits, 2, 2))
        if calibration_bits is not None:
            # ones[t, c]: how often bit c read 1 when its qubit was in state t.
            ones = np.array([bits.to_bool_array("little").mean(axis=0) for bits in references])
            ones = ones[:, calibration_bits]
            if (ones[1] - ones[0]).min() < _LEAST_CONTRAST:
                continue
            inverses = np.linalg.inv(np.stack([1 - ones.T, ones.T], axis=1))
        to_states = reduce(np.kron, inverses[width - 1 :: -1])[kept_outcomes]
        values, worth, unflagged = _read_shots(outcomes.array, inverses[:, 0], width)
        # One count for all circuits, each with a stretch of its own.
        values = (values + 2**width * np.arange(circuits)[:, None]).ravel()
        sums, squares, kept = (
            np.bincount(values, each.ravel(), circuits * 2**width).reshape(circuits, -1)
            for each in (worth, worth**2, unflagged)
        )
        rows = slice(patch, None, patches)
        tally.counts[rows], tally.variances[rows] = sums @ to_states.T, squares @ to_states.T**2
        tally.shots[rows], tally.kept[rows] = outcomes.num_shots, kept[:, kept_outcomes].sum(axis=1)
    return tally


def _read_shots(packed: np.ndarray, factors: Array, width: int) -> tuple[Array, Array, Array]:
    """Each shot's state bits as a number, its flags' product of factors, and whether all are 0.

    Args:
        packed: (circuits, shots, bytes), as in a `BitArray`. The state's bits are the lowest.
        factors: (bits, 2), what each bit is worth if it reads 0 and 1.
    """
    factors = np.vstack([np.ones((width, 2)), factors[width:]])
    lowest, *higher = np.moveaxis(packed[..., ::-1], -1, 0)
    worth, unflagged = np.ones(lowest.shape), lowest < 2**width
    for index, byte in enumerate((lowest, *higher)):
        worth *= reduce(np.outer, factors[8 * index : 8 * index + 8][::-1]).take(byte)
    for byte in higher:
        unflagged &= byte == 0
    return lowest & (2**width - 1), worth, unflagged
