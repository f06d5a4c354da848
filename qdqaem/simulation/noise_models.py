"""Where an Aer simulation has its noise, so that circuits are compiled to the gates that get it."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerError, AerSimulator
from qiskit_aer.utils import insert_noise

from qdqaem.arrays import Array

_Pair = tuple[int, int]
_GATES = get_standard_gate_name_mapping()
_NOT_GATES = {"measure", "reset", "delay", "id"}
_ENTANGLING = ("cx", "cz", "ecr", "rzz", "rxx", "ryy", "rzx", "cp")
# With rz, any one of these makes every one-qubit gate.
_ROTATING = ("u", "u3", "u2", "sx", "ry", "rx", "r", "h")
# Errors on fewer qubits are taken for an experiment with single gates, not the map of a chip.
_LEAST_CHIP = 5
_UNLIMITED_QUBITS = 28
# With all angles at π, a run of this length of any of Aer's standard gates does nothing.
_PROBE_LENGTH = 200
_PROBED_QUBITS, _PROBE_SHOTS = 10, 1024


class PlacedError(NamedTuple):
    """One error of a noise model, where it falls in a circuit."""

    on_gate: bool
    qubits: tuple[int, ...]
    clean_share: float


def errors_in(circuit: QuantumCircuit, model: Any) -> list[PlacedError]:
    """Return the quantum errors that `model` puts into a compiled circuit."""
    noisy, found = insert_noise(circuit, model), []
    shares: dict[tuple[str, tuple[int, ...]], float] = {}
    for before, step in zip(noisy.data, noisy.data[1:], strict=False):
        if step.name == "quantum_channel":
            key = before.name, tuple(noisy.find_bit(qubit).index for qubit in step.qubits)
            if key not in shares:
                channel = SuperOp(step.operation.definition)
                shares[key] = process_fidelity(channel, require_cp=False, require_tp=False)
            found.append(PlacedError(before.name != "measure", key[1], shares[key]))
    return found


def device_of_model(model: Any, couplings: Iterable[_Pair] = ()) -> BackendV2 | None:
    """Return a device made of the gates that `model` has errors on, or None if there are none."""
    noisy = set(model.noise_instructions) & _GATES.keys() - _NOT_GATES
    if not noisy:
        return None
    entangling = [name for name in _ENTANGLING if name in noisy]
    size = max(model.noise_qubits, default=-1) + 1
    rates = {}
    for name in entangling:
        # An error on two qubits that the model does not know is one on all qubits.
        everywhere = _rates(model, name, [(size, size + 1)])
        rates[name] = _rates(model, name, couplings if everywhere else permutations(range(size), 2))
    if not any(rates.values()):
        rates = {name: dict.fromkeys(couplings, 0.0) for name in entangling or ["cx"]}
    return _device(_single_qubit_basis(noisy), rates, is_chip=bool(couplings))


def probe_sampler(sampler: Any) -> tuple[BackendV2 | None, frozenset[str]]:
    """Return a device made of gates that an Aer sampler is seen to run with noise, and those gates.

    `SamplerV2.from_backend` does not show its backend, so this tries the gates on the first qubits.
    """
    for name in _ENTANGLING:
        try:
            if _observed_rates(sampler, name, [(0, 1), (1, 0)]):
                rates = _observed_rates(sampler, name, list(permutations(range(_PROBED_QUBITS), 2)))
                everywhere = len(rates) == _PROBED_QUBITS * (_PROBED_QUBITS - 1)
                pairs = {name: {} if everywhere else rates}
                return _device({"rz", "sx", "x"}, pairs, is_chip=False), frozenset([name])
        except AerError:
            continue  # The gate is not one of the backend's.
    others = set(AerSimulator().operation_names) & _GATES.keys() - {*_ENTANGLING, *_NOT_GATES}
    noisy = frozenset(name for name in sorted(others) if _disturbs(sampler, name))
    if not any(_GATES[name].num_qubits == 1 for name in noisy):
        return None, noisy
    return _device(_single_qubit_basis(noisy), {"cx": {}}, is_chip=False), noisy


def _single_qubit_basis(noisy: Iterable[str]) -> set[str]:
    """The one-qubit gates among these, and what they lack to make every other."""
    single = {name for name in noisy if _GATES[name].num_qubits == 1} | {"rz", "x"}
    single |= set() if single & set(_ROTATING) else {"sx"}
    # Qiskit has no rule for ry alone.
    return single | {"h"} if single & set(_ROTATING) == {"ry"} else single


def _periodic(name: str) -> Any:
    gate = _GATES[name]
    return gate.base_class(*[np.pi] * len(gate.params)) if gate.params else gate


def _disturbs(sampler: Any, name: str) -> bool:
    """Say whether a long run of a gate, which should do nothing, changes the counts."""
    gate = _periodic(name)
    circuits = [_echo(gate, range(gate.num_qubits), length) for length in (0, _PROBE_LENGTH)]
    try:
        before, after = _right_shares(sampler, circuits)
    except AerError:
        return False
    return bool(before - after > 5 * np.sqrt((2 - before - after) / _PROBE_SHOTS))


def _echo(gate: Any, qubits: Sequence[int], length: int) -> QuantumCircuit:
    """A circuit that reads all ones unless noise, even dephasing, disturbs a run of the gate."""
    circuit = QuantumCircuit(max(qubits) + 1, len(qubits))
    circuit.sx(qubits)
    for _ in range(length):
        circuit.append(gate, qubits)
    circuit.sx(qubits)
    circuit.measure(qubits, range(len(qubits)))
    return circuit


def _right_shares(sampler: Any, echoes: list[QuantumCircuit]) -> Array:
    def hush(record: logging.LogRecord) -> bool:
        return False

    # Aer would log each gate that the hidden backend lacks as a failure.
    logger = logging.getLogger("qiskit_aer.backends.aerbackend")
    logger.addFilter(hush)
    try:
        read = [result.data.c for result in sampler.run(echoes, shots=_PROBE_SHOTS).result()]
    finally:
        logger.removeFilter(hush)
    return np.array([(bits.bitcount() == bits.num_bits).mean() for bits in read])


def _rates(model: Any, name: str, pairs: Iterable[_Pair]) -> dict[_Pair, float]:
    listed = [tuple(pair) for pair in pairs]
    probe = QuantumCircuit(max(map(max, listed), default=0) + 1)
    for pair in listed:
        probe.append(_GATES[name], pair)
    errors = errors_in(probe, model)
    return {(error.qubits[0], error.qubits[1]): 1 - error.clean_share for error in errors}


def _observed_rates(sampler: Any, name: str, pairs: list[_Pair]) -> dict[_Pair, float]:
    """The error rates of a two-qubit gate, on those pairs where it has any."""
    gate = _periodic(name)
    echoes = [_echo(gate, pair, length) for pair in pairs for length in (0, _PROBE_LENGTH)]
    right = _right_shares(sampler, echoes).reshape(-1, 2)
    surviving = np.clip((right[:, 1] - 0.25) / np.maximum(right[:, 0] - 0.25, 0.05), 0.01, 1.0)
    spread = np.sqrt((right * (1 - right)).sum(axis=1) / _PROBE_SHOTS)
    return {
        pair: float(-np.log(share) / _PROBE_LENGTH)
        for pair, share, loss, noise in zip(pairs, surviving, -np.diff(right)[:, 0], spread)  # noqa: B905
        if loss > 5 * noise
    }


def _device(
    single: Iterable[str], rates: Mapping[str, Mapping[_Pair, float]], *, is_chip: bool
) -> BackendV2:
    """A device with these gates. Its couplings are the pairs in `rates`, if they map a chip."""
    qubits = {qubit for pairs in rates.values() for pair in pairs for qubit in pair}
    is_chip = is_chip or (len(qubits) >= _LEAST_CHIP and _connected(rates))
    target = Target(num_qubits=max(qubits) + 1 if is_chip else _UNLIMITED_QUBITS)
    everywhere = {(qubit,): None for qubit in range(target.num_qubits)} if is_chip else None
    for name in (*sorted(single), "measure"):
        target.add_instruction(_GATES[name], everywhere)
    for name, pairs in rates.items():
        errors = {pair: InstructionProperties(error=rate) for pair, rate in pairs.items()}
        if errors or not is_chip:
            target.add_instruction(_GATES[name], errors if is_chip else None)
    return _Described(target)


def _connected(rates: Mapping[str, Mapping[_Pair, float]]) -> bool:
    pairs = [set(pair) for own in rates.values() for pair in own]
    reached = set(pairs[0])
    while joined := [pair for pair in pairs if len(pair & reached) == 1]:
        reached = reached.union(*joined)
    return all(pair <= reached for pair in pairs)


class _Described(BackendV2):
    """Something to compile for. The simulator that it describes does the running."""

    max_circuits = None

    def __init__(self, target: Target) -> None:
        super().__init__(name="the noise model")
        self._described = target

    @property
    def target(self) -> Target:
        return self._described

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise TypeError("a noise model's description runs no circuits")
