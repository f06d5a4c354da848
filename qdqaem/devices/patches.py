"""Finding separate groups of good qubits, each of which can carry one point's circuit."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qdqaem.arrays import Array
from qdqaem.circuits.resources import duration, instructions, schedule
from qdqaem.measured import fitted

_MAX_PLACEMENTS = 50_000
_BROKEN = 1e3


@dataclass(frozen=True, eq=False)
class Patches:
    """Placements of one routed circuit on a chip, best first.

    Attributes:
        active: (Q,), the qubits that the routed circuit acts on.
        qubits: (P, Q), where each patch puts them. No qubit appears twice.
        error_free_share: The estimated share of shots that no gate error or dephasing touches.
    """

    active: list[int]
    qubits: np.ndarray
    error_free_share: float


def choose_patches(
    routed: QuantumCircuit,
    target: Target,
    limit: int | None,
    *,
    stay: bool,
    mitigated: bool,
    counts_waits: bool,
    avoided: frozenset[int],
    twirled: bool,
) -> Patches:
    """Place up to `limit` copies of a circuit that is compiled for `target`, greedily.

    With `stay`, the first copy keeps the qubits that the circuit was compiled for.
    """
    steps = instructions(routed)
    work = Counter((step.name, qubits) for step, qubits in steps if step.name != "delay")
    active = sorted({qubit for _, qubits in work for qubit in qubits})
    work = Counter({(name, tuple(map(active.index, at))): n for (name, at), n in work.items()})
    pairs = sorted({(qubits[0], qubits[1]) for _, qubits in work if len(qubits) == 2})
    others = [] if stay and limit == 1 else _placements(len(active), pairs, target)
    placements = np.array([active, *others])

    tables = {name: _error_table(target, name, len(qubits)) for name, qubits in work}
    relaxing, dephasing = _decay_rates(target)
    if counts_waits:
        between, final = (waits[active] for waits in _waiting_times(steps, target))
        gate_errors = (relaxing + dephasing)[placements] @ between + relaxing[placements] @ final
    else:
        gate_errors = circuit_seconds(routed, target) * dephasing[placements].sum(axis=1)
    readout_errors = np.zeros(len(placements))
    for (name, qubits), count in work.items():
        errors = readout_errors if name == "measure" else gate_errors
        errors += count * tables[name][tuple(placements[:, qubit] for qubit in qubits)]
    scores = gate_errors + fitted.READOUT_WEIGHT * readout_errors
    if twirled and "sx" in target:
        pulses = twirled_pulses(steps)
        more = [
            pulses[qubit] - work["sx", (at,)] - work["x", (at,)] for at, qubit in enumerate(active)
        ]
        added = _error_table(target, "sx", 1)[placements] @ more
        # Choosing by gates alone gives the patches that it always has.
        gate_errors, scores = gate_errors + added, scores + added * counts_waits

    margin, factor = fitted.GOOD_MITIGATED_PATCH if mitigated else fitted.GOOD_PATCH
    usable = ~np.isin(placements, list(avoided)).any(axis=1)
    if usable.any():
        scores[~usable] = np.inf
    worst = max(scores.min() + margin, scores.min() * factor)
    chosen = [0] if stay else []
    taken = np.zeros(target.num_qubits, dtype=bool)
    taken[active] = stay
    for index in np.argsort(scores, kind="stable"):
        if scores[index] > worst or len(chosen) == limit:
            break
        if not taken[placements[index]].any():
            taken[placements[index]] = True
            chosen.append(int(index))
    return Patches(active, placements[chosen], float(np.exp(-gate_errors[chosen]).mean()))


def circuit_seconds(circuit: QuantumCircuit, target: Target) -> float:
    """Return how long a compiled circuit takes. Unknown durations count as 0."""
    clocks = dict.fromkeys(range(circuit.num_qubits), 0.0)
    for step, qubits in instructions(circuit):
        end = max(clocks[qubit] for qubit in qubits) + duration(step, qubits, target)
        clocks.update(dict.fromkeys(qubits, end))
    return max(clocks.values())


def twirled_pulses(steps: list[tuple[Any, tuple[int, ...]]]) -> Counter[int]:
    """Return the one-qubit pulses that each qubit gets once a circuit is twirled and decoupled.

    Twirling cuts it into layers of two-qubit gates and of measurements. From a qubit's first layer
    on it gets two pulses before each, in place of its own, and two more in each that it sits out.
    """
    layers: dict[int, list[int]] = {}
    for step, qubits in steps:
        if len(qubits) == 2 or step.name == "measure":
            layer = max(layers.get(qubit, [0])[-1] for qubit in qubits) + 1
            for qubit in qubits:
                layers.setdefault(qubit, []).append(layer)
    last = max(own[-1] for own in layers.values())
    return Counter({qubit: 4 * (last - own[0] + 1) - 2 * len(own) for qubit, own in layers.items()})


def _placements(size: int, pairs: list[tuple[int, int]], target: Target) -> list[list[int]]:
    """Return ways to put `size` qubits on the chip so that each of `pairs` is coupled."""
    coupling = target.build_coupling_map()
    if coupling is None:
        return []
    chip = rustworkx.PyGraph(multigraph=False)
    chip.add_nodes_from(range(target.num_qubits))
    chip.add_edges_from_no_data(sorted(coupling.get_edges()))
    shape = rustworkx.PyGraph(multigraph=False)
    shape.add_nodes_from(range(size))
    shape.add_edges_from_no_data(pairs)
    mappings = rustworkx.vf2_mapping(
        chip, shape, subgraph=True, induced=False, id_order=False, call_limit=100 * _MAX_PLACEMENTS
    )
    return [
        [physical for physical, _ in sorted(mapping.items(), key=lambda pair: pair[1])]
        for mapping in islice(mappings, _MAX_PLACEMENTS)
    ]


def _error_table(target: Target, name: str, arity: int) -> Array:
    """Return -ln(1 - error) of an operation for each qubit or pair, in either direction."""
    entries = target[name]
    if None in entries:
        return np.zeros((target.num_qubits,) * arity)
    table = np.full((target.num_qubits,) * arity, _BROKEN)
    for qubits, properties in entries.items():
        error = getattr(properties, "error", 0) or 0
        table[qubits] = -np.log1p(-error) if error < 1 else _BROKEN
    return np.minimum(table, table.T)


def _waiting_times(steps: list[tuple[Any, tuple[int, ...]]], target: Target) -> Array:
    """(2, qubits), how long each waits for a gate, and for a measurement, where phases are moot."""
    seconds = np.zeros((2, target.num_qubits))
    for (step, _), waits in zip(steps, schedule(steps, target), strict=True):
        seconds[int(step.name == "measure"), list(waits)] += list(waits.values())
    return seconds


def _decay_rates(target: Target) -> Array:
    """(2, qubits), each one's bit flips and phase flips per second."""
    qubits = target.qubit_properties or [None] * target.num_qubits
    lifetimes = [
        [getattr(qubit, name, None) or np.inf for qubit in qubits] for name in ("t1", "t2")
    ]
    return [[0.25], [0.5]] / np.array(lifetimes)
