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
        for circuit, bits in enumerate(outcomes.to_bool_array("little")):
            row = circuit * patches + patch
            values, flags = bits[:, :width] @ 2 ** np.arange(width), bits[:, width:]
            worth = np.where(flags, inverses[width:, 0, 1], inverses[width:, 0, 0]).prod(axis=1)
            tally.counts[row] = to_states @ np.bincount(values, worth, 2**width)
            tally.variances[row] = to_states**2 @ np.bincount(values, worth**2, 2**width)
            tally.shots[row] = len(bits)
            tally.kept[row] = np.bincount(values, ~flags.any(axis=1), 2**width)[kept_outcomes].sum()
    return tally
