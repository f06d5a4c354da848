"""Exact sampling of a small noisy circuit, for many sets of angles at once.

Aer holds every qubit from start to end, so each ancilla would make it four times slower. Here a
qubit is in the density matrix only from its first two-qubit gate until it is measured or done.
At a measurement the shots split between the outcomes, and each share goes on as a branch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qdqaem.errors import InputError

# A qubit's axis has length 4, indexed by 2·column + row. These rows are |0⟩⟨0| and |1⟩⟨1|.
_BASIS = np.eye(4, dtype=np.complex128)[[0, 3]]
_COMFORTABLE_ENTRIES, _MAX_ENTRIES = 2**18, 2**25


@dataclass(frozen=True, eq=False)
class Operation:
    """A channel on one or two qubits, or the measurement of one.

    Attributes:
        qubits: What it acts on.
        channel: (runs or 1, 4^q, 4^q), as `qiskit.quantum_info.SuperOp` orders its entries.
        bit: Where a measurement writes.
    """

    qubits: tuple[int, ...]
    channel: np.ndarray | None = None
    bit: int | None = None


def sample_outcomes(
    operations: Sequence[Operation], runs: int, n_bits: int, shots: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the bits, (shots, n_bits), of each run of a circuit that starts from |0...0⟩."""
    ordered = _as_early_as_possible(operations)
    last = {qubit: operation for operation in ordered for qubit in operation.qubits}
    batch = max(_COMFORTABLE_ENTRIES // _peak_entries(ordered, last, shots), 1)
    for start in range(0, runs, batch):
        rows = slice(start, min(start + batch, runs))
        branches = _Branches(rows.stop - start, n_bits, shots)
        for operation in ordered:
            if operation.channel is None:
                branches.measure(operation.qubits[0], operation.bit, rng)
                continue
            shared = len(operation.channel) == 1
            branches.apply(operation.qubits, operation.channel[slice(None) if shared else rows])
            for qubit in operation.qubits:
                if last[qubit] is operation:
                    branches.discard(qubit)
        for run in range(rows.stop - start):
            own = branches.run == run
            order = rng.permutation(np.flatnonzero(own).repeat(branches.shots[own]))
            yield branches.bits.take(order, axis=0)


def _as_early_as_possible(operations: Sequence[Operation]) -> list[Operation]:
    """Move what acts on one qubit up to that qubit's previous two-qubit gate."""
    anchors: dict[int, int] = {}
    keys = []
    for index, operation in enumerate(operations):
        if len(operation.qubits) == 2:
            anchors.update(dict.fromkeys(operation.qubits, index))
        keys.append((anchors.get(operation.qubits[0], -1), index))
    return [operations[index] for _, index in sorted(keys)]


def _peak_entries(ordered: list[Operation], last: dict[int, Operation], shots: int) -> int:
    held: set[int] = set()
    branches, peak = 1, 16
    for operation in ordered:
        if len(operation.qubits) == 2:
            held.update(operation.qubits)
        peak = max(peak, branches * 4 ** len(held))
        if operation.channel is None:
            branches = min(2 * branches, shots)
        held -= {q for q in operation.qubits if operation.channel is None or last[q] is operation}
    if peak > _MAX_ENTRIES:
        raise InputError(
            "the circuit is too large to simulate with a fake device's noise; "
            "take fewer steps, shots or components, or reuse the ancilla"
        )
    return peak


class _Branches:
    """Groups of shots that belong to one run and have had the same outcomes so far."""

    def __init__(self, runs: int, n_bits: int, shots: int) -> None:
        self.run, self.shots = np.arange(runs), np.full(runs, shots)
        self.bits = np.zeros((runs, n_bits), dtype=bool)
        # One axis for the branch, then one for each held qubit.
        self._states: np.ndarray = np.ones(runs, dtype=np.complex128)
        self._held: list[int] = []
        self._last_bit: dict[int, int | None] = {}
        # One-qubit channels are multiplied up until something else needs the qubit.
        self._waiting: dict[int, np.ndarray] = {}

    def apply(self, qubits: tuple[int, ...], channel: np.ndarray) -> None:
        if len(qubits) == 1:
            self._waiting[qubits[0]] = channel @ self._take_waiting(qubits[0])
            return
        # From Qiskit's (column 1, column 0, row 1, row 0) to qubit 0's axis, then qubit 1's.
        channel = channel.reshape(-1, *[2] * 8).transpose(0, 2, 4, 1, 3, 6, 8, 5, 7)
        first, second = (self._take_waiting(qubit) for qubit in qubits)
        before = first[:, :, None, :, None] * second[:, None, :, None, :]
        self._transform(qubits, channel.reshape(-1, 16, 16) @ before.reshape(-1, 16, 16))

    def measure(self, qubit: int, bit: int | None, rng: np.random.Generator) -> None:
        self._transform((qubit,), self._take_waiting(qubit))
        self._held.pop()
        halves = np.stack([self._states[..., 0], self._states[..., 3]])
        traces = halves
        for _ in self._held:
            traces = traces[..., 0] + traces[..., 3]
        chances = traces.real.clip(min=0)
        ones = rng.binomial(self.shots, chances[1] / chances.sum(axis=0))
        shots = np.stack([self.shots - ones, ones])
        taken = outcome, parent = np.nonzero(shots)
        self._states = (halves[taken].T / chances[taken]).T
        self.run, self.shots, self.bits = self.run[parent], shots[taken], self.bits[parent]
        self.bits[:, bit] = outcome
        self._last_bit[qubit] = bit

    def discard(self, qubit: int) -> None:
        if qubit in self._held:
            axis = 1 + self._held.index(qubit)
            self._states = self._states.take(0, axis) + self._states.take(3, axis)
            self._held.remove(qubit)

    def _take_waiting(self, qubit: int) -> np.ndarray:
        return self._waiting.pop(qubit, np.eye(4)[None])

    def _transform(self, qubits: tuple[int, ...], channel: np.ndarray) -> None:
        """Apply a channel, and leave its qubits as the last axes."""
        for qubit in qubits:
            if qubit not in self._held:
                bit = self._last_bit.get(qubit)
                fresh = _BASIS[0 * self.run if bit is None else self.bits[:, bit].astype(int)]
                self._states = np.einsum("b...,bi->b...i", self._states, fresh)
                self._held.append(qubit)
        axes = [1 + self._held.index(qubit) for qubit in qubits]
        states = np.moveaxis(self._states, axes, range(-len(qubits), 0))
        self._held = [qubit for qubit in self._held if qubit not in qubits] + list(qubits)
        channel = channel if len(channel) == 1 else channel[self.run]
        flat = states.reshape(len(states), -1, channel.shape[-1])
        self._states = (flat @ channel.mT).reshape(states.shape)
