"""Exact sampling of a small noisy circuit, for many sets of angles at once.

Aer holds every qubit from start to end, so each ancilla would make it four times slower. Here a
qubit is in the density matrix only from its first two-qubit gate until it is measured or done.
At a measurement the shots split between the outcomes, and each share goes on as a branch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.errors import InputError

# A qubit's axis holds the expectations of 1, X, Y and Z, which are real. Single precision is far
# finer than any number of shots.
_TO_PAULI = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]])
_TO_PAULIS = np.kron(_TO_PAULI, _TO_PAULI)
_ZERO_AND_ONE = np.array([[1, 0, 0, 1], [1, 0, 0, -1]], dtype=np.float32)
_NOTHING = np.eye(4)[None]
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
    operations: Sequence[Operation],
    runs: int,
    n_bits: int,
    shots: ArrayLike,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run a circuit from |0...0⟩, and return each outcome's run, its bits and how often it came."""
    found = []
    ordered = _fused(_as_early_as_possible(operations))
    last = {qubit: operation for operation in ordered for qubit in operation.qubits}
    batch = max(_COMFORTABLE_ENTRIES // _peak_entries(ordered, last, int(np.max(shots))), 1)
    for start in range(0, runs, batch):
        rows = slice(start, start + batch)
        branches = _Branches(np.broadcast_to(shots, runs)[rows], n_bits)
        for operation in ordered:
            channel = np.asarray(operation.channel)
            branches.apply(operation.qubits, channel if len(channel) == 1 else channel[rows])
            if operation.bit is not None:
                branches.measure(operation.bit, rng)
            for qubit in operation.qubits:
                if last[qubit] is operation:
                    branches.discard(qubit)
        found.append((start + branches.run, branches.bits, branches.shots))
    run, bits, times = map(np.concatenate, zip(*found, strict=True))
    return run, bits, times


def _as_early_as_possible(operations: Sequence[Operation]) -> list[Operation]:
    """Move what acts on one qubit up to that qubit's previous two-qubit gate."""
    anchors: dict[int, int] = {}
    keys = []
    for index, operation in enumerate(operations):
        if len(operation.qubits) == 2:
            anchors.update(dict.fromkeys(operation.qubits, index))
        keys.append((anchors.get(operation.qubits[0], -1), index))
    return [operations[index] for _, index in sorted(keys)]


def _fused(operations: list[Operation]) -> list[Operation]:
    """Multiply one-qubit channels into the next gate or measurement, in the Pauli basis."""
    waiting: dict[int, np.ndarray] = {}
    fused = []
    for operation in operations:
        qubits, channel = operation.qubits, operation.channel
        before = [waiting.pop(qubit, _NOTHING) for qubit in qubits]
        if channel is None:
            channel, basis = before[0], _TO_PAULI
        elif len(qubits) == 1:
            waiting[qubits[0]] = channel @ before[0]
            continue
        else:
            # From Qiskit's (column 1, column 0, row 1, row 0) to qubit 0's axis, then qubit 1's.
            channel = channel.reshape(-1, *[2] * 8).transpose(0, 2, 4, 1, 3, 6, 8, 5, 7)
            both = before[0][:, :, None, :, None] * before[1][:, None, :, None, :]
            channel, basis = channel.reshape(-1, 16, 16) @ both.reshape(-1, 16, 16), _TO_PAULIS
        real = (basis @ channel @ basis.conj().T).real / 2 ** len(qubits)
        fused.append(Operation(qubits, real.astype(np.float32), operation.bit))
    return fused


def _peak_entries(ordered: list[Operation], last: dict[int, Operation], shots: int) -> int:
    held: set[int] = set()
    branches, peak = 1, 16
    for operation in ordered:
        if len(operation.qubits) == 2:
            held.update(operation.qubits)
        peak = max(peak, branches * 4 ** len(held))
        if operation.bit is not None:
            branches = min(2 * branches, shots)
        held -= {q for q in operation.qubits if operation.bit is not None or last[q] is operation}
    if peak > _MAX_ENTRIES:
        raise InputError(
            "the circuit is too large to simulate with a fake device's noise; "
            "take fewer steps, shots or components, or reuse the ancilla"
        )
    return peak


class _Branches:
    """Groups of shots that belong to one run and have had the same outcomes so far."""

    def __init__(self, shots: np.ndarray, n_bits: int) -> None:
        self.run, self.shots = np.arange(len(shots)), shots
        self.bits = np.zeros((len(shots), n_bits), dtype=np.uint8)
        # One axis for the branch, then one for each held qubit.
        self._states: np.ndarray = np.ones(len(shots), dtype=np.float32)
        self._held: list[int] = []
        self._last_bit: dict[int, int] = {}

    def apply(self, qubits: tuple[int, ...], channel: np.ndarray) -> None:
        """Apply a channel, and leave its qubits as the last axes."""
        for qubit in qubits:
            if qubit not in self._held:
                bit = self._last_bit.get(qubit)
                fresh = _ZERO_AND_ONE[0 * self.run if bit is None else self.bits[:, bit]]
                self._states = np.einsum("b...,bi->b...i", self._states, fresh)
                self._held.append(qubit)
        axes = [1 + self._held.index(qubit) for qubit in qubits]
        states = np.moveaxis(self._states, axes, range(-len(qubits), 0))
        self._held = [qubit for qubit in self._held if qubit not in qubits] + list(qubits)
        flat = states.reshape(1 if len(channel) == 1 else len(states), -1, channel.shape[-1])
        channel = channel if len(channel) == 1 else channel[self.run]
        self._states = (flat @ channel.mT).reshape(states.shape)

    def measure(self, bit: int, rng: np.random.Generator) -> None:
        """Measure the qubit of the last axis."""
        self._last_bit[self._held.pop()] = bit
        whole, sign = self._states[..., 0], self._states[..., 3]
        halves = np.stack([whole + sign, whole - sign])
        chances = halves.reshape(2, len(whole), -1)[:, :, 0].clip(min=0)
        ones = rng.binomial(self.shots, chances[1] / chances.sum(axis=0))
        shots = np.stack([self.shots - ones, ones])
        taken = outcome, parent = np.nonzero(shots)
        self._states = (halves[taken].T / chances[taken]).T
        self.run, self.shots, self.bits = self.run[parent], shots[taken], self.bits[parent]
        self.bits[:, bit] = outcome

    def discard(self, qubit: int) -> None:
        if qubit in self._held:
            self._states = self._states.take(0, 1 + self._held.index(qubit))
            self._held.remove(qubit)
