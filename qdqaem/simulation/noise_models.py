"""Where an Aer simulation has its noise, so that circuits are compiled to the gates that get it."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerError
from qiskit_aer.utils import insert_noise

_Pair = tuple[int, int]
_GATES = get_standard_gate_name_mapping()
_ENTANGLING = ("cx", "cz", "ecr", "cy", "rzz", "rxx", "ryy", "rzx", "cp")
# With rz, any one of these makes every one-qubit gate.
_ROTATING = ("u", "u3", "u2", "sx", "ry", "rx", "r", "h")
# Errors on fewer qubits are taken for an experiment with single gates, not the map of a chip.
_LEAST_CHIP = 5
_UNLIMITED_QUBITS = 28
_PROBED_QUBITS, _PROBE_LENGTH, _PROBE_SHOTS = 10, 200, 1024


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
    noisy = set(model.noise_instructions) & _GATES.keys() - {"measure", "reset", "delay", "id"}
    if not noisy:
        return None
    single = {name for name in noisy if _GATES[name].num_qubits == 1} | {"rz", "x"}
    single |= set() if single & set(_ROTATING) else {"sx"}
    single |= {"h"} if single & set(_ROTATING) == {"ry"} else set()  # Qiskit has no rule for it.
    entangling = [name for name in _ENTANGLING if name in noisy]
    size = max(model.noise_qubits, default=-1) + 1
    rates = {}
    for name in entangling:
        # An error on two qubits that the model does not know is one on all qubits.
        everywhere = _rates(model, name, [(size, size + 1)])
        rates[name] = _rates(model, name, couplings if everywhere else permutations(range(size), 2))
    if not any(rates.values()):
        rates = {name: dict.fromkeys(couplings, 0.0) for name in entangling or ["cx"]}
    return _device(single, rates, is_chip=bool(couplings))


def device_of_sampler(sampler: Any) -> BackendV2 | None:
    """Return a device made of the gates that an Aer sampler is seen to run with noise, if any.

    `SamplerV2.from_backend` does not show its backend, so this tries the gates on the first qubits.
    """
    for name in _ENTANGLING[:3]:
        try:
            if _observed_rates(sampler, name, [(0, 1), (1, 0)]):
                rates = _observed_rates(sampler, name, list(permutations(range(_PROBED_QUBITS), 2)))
                everywhere = len(rates) == _PROBED_QUBITS * (_PROBED_QUBITS - 1)
                return _device(
                    {"rz", "sx", "x"}, {name: {} if everywhere else rates}, is_chip=False
                )
        except AerError:
            continue  # The gate is not one of the backend's.
    for name in ("u", "sx"):
        if _disturbs(sampler, name):
            return _device({name, "rz"}, {"cx": {}}, is_chip=False)
    return None


def _disturbs(sampler: Any, name: str) -> bool:
    """Say whether a long run of a one-qubit gate, which should do nothing, changes the counts."""
    idle, busy = QuantumCircuit(1, 1), QuantumCircuit(1, 1)
    for _ in range(_PROBE_LENGTH):
        busy.u(np.pi, 0, np.pi, 0) if name == "u" else busy.sx(0)
    for circuit in (idle, busy):
        circuit.measure(0, 0)
    try:
        results = sampler.run([idle, busy], shots=_PROBE_SHOTS).result()
    except AerError:
        return False
    before, after = (result.data.c.array.mean() for result in results)
    return bool(after - before > 5 * np.sqrt((before + after) / _PROBE_SHOTS))


def _rates(model: Any, name: str, pairs: Iterable[_Pair]) -> dict[_Pair, float]:
    listed = [tuple(pair) for pair in pairs]
    probe = QuantumCircuit(max(map(max, listed), default=0) + 1)
    for pair in listed:
        probe.append(_GATES[name], pair)
    errors = errors_in(probe, model)
    return {(error.qubits[0], error.qubits[1]): 1 - error.clean_share for error in errors}


def _observed_rates(sampler: Any, name: str, pairs: list[_Pair]) -> dict[_Pair, float]:
    """The error rates of a gate that is its own inverse, on those pairs where it has any."""

    def echo(pair: _Pair, length: int) -> QuantumCircuit:
        circuit = QuantumCircuit(max(pair) + 1, 2)
        circuit.sx(pair)
        for _ in range(length):
            getattr(circuit, name)(*pair)
        circuit.sx(pair)
        circuit.measure(pair, [0, 1])
        return circuit

    circuits = [echo(pair, length) for pair in pairs for length in (0, _PROBE_LENGTH)]
    results = sampler.run(circuits, shots=_PROBE_SHOTS).result()
    right = np.reshape([(result.data.c.array == 3).mean() for result in results], (-1, 2))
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
