"""A fake device's noise, simulated patch by patch.

Qiskit Runtime's local mode would simulate all patches as one state, which no memory holds. The
noise is that of Aer for a scheduled circuit: the snapshot's gate and readout errors, and decay
while qubits wait. None of it couples the patches.
"""

from collections.abc import Iterable
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Parameter, ParameterExpression
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_readout_errors

from qdqaem.circuits.resources import duration, instructions, schedule
from qdqaem.simulation.density_matrix import Operation, sample_outcomes

_Step = tuple[CircuitInstruction, tuple[int, ...]]


class Histogram(NamedTuple):
    """What one register read: for each distinct outcome of each run, its bits and its count."""

    run: np.ndarray
    bits: np.ndarray
    times: np.ndarray


class _Patch(NamedTuple):
    """One register's operations, of which those at the keys of `free` still lack their gate."""

    fixed: list[Operation]
    free: dict[int, CircuitInstruction]
    flips: np.ndarray


class PatchSimulator:
    """Samples compiled circuits in which no gate joins the qubits of two classical registers.

    Args:
        error_scale: Multiplies every error rate and rate of decay, up to a coin toss.
    """

    def __init__(self, target: Target, error_scale: float = 1.0) -> None:
        self._target, self._scale = target, error_scale
        self._misreading = {}
        for qubits, error in basic_device_readout_errors(target=target):
            chances = 1 - np.diag(error.probabilities)
            self._misreading[qubits[0]] = np.minimum(error_scale * chances, chances.clip(min=0.5))
        self._noise = cache(partial(gate_noise, target, scale=error_scale))
        # By the identity of the last few circuits, which are held so that it stays theirs.
        self._prepared: dict[int, tuple[QuantumCircuit, list[_Patch]]] = {}

    def histograms(self, pub: Any, shots: int, rng: np.random.Generator) -> list[Histogram]:
        """Run a sampler's pub, and return what each of its registers read."""
        pub = SamplerPub.coerce(pub, shots)
        parameters = list(pub.circuit.parameters)
        rows = pub.parameter_values.as_array(parameters).reshape(pub.size, -1)
        columns = {parameter: index for index, parameter in enumerate(parameters)}
        if (key := id(pub.circuit)) not in self._prepared:
            patches = [self._patch(*each) for each in _patches(pub.circuit).items()]
            self._prepared = dict([*self._prepared.items()][-5:]) | {key: (pub.circuit, patches)}
        found = []
        for fixed, free, flips in self._prepared[key][1]:
            own = {each: columns[each] for step in free.values() for each in _parameters(step)}
            # Runs with the same angles are simulated as one, and share its shots out afterwards.
            distinct, of_run = np.unique(rows[:, list(own.values())], axis=0, return_inverse=True)
            values, operations = dict(zip(own, distinct.T, strict=True)), fixed.copy()
            for index, step in free.items():
                channel = fixed[index].channel @ _ideal_channels(step, values)
                operations[index] = Operation(fixed[index].qubits, channel)
            together = shots * np.bincount(of_run)
            true = sample_outcomes(operations, len(distinct), len(flips), together, rng)
            found.append(_shared_out(_misread(Histogram(*true), flips, rng), of_run, shots, rng))
        return found

    def sample(self, pubs: Iterable[Any], shots: int, rng: np.random.Generator) -> PrimitiveResult:
        """Return what a sampler's job would for these pubs, with every shot."""
        results = []
        for pub in (SamplerPub.coerce(each, shots) for each in pubs):
            registers = {}
            for register, read in zip(
                pub.circuit.cregs, self.histograms(pub, shots, rng), strict=True
            ):
                order = np.arange(len(read.run)).repeat(read.times).reshape(*pub.shape, shots)
                bits = read.bits[rng.permuted(order, axis=-1)].astype(bool)
                registers[register.name] = BitArray.from_bool_array(bits, order="little")
            results.append(SamplerPubResult(DataBin(**registers, shape=pub.shape)))
        return PrimitiveResult(results)

    def _waiting(self, qubit: int, seconds: float) -> Operation:
        return Operation((qubit,), _decay(self._target, qubit, self._scale * seconds)[None])

    def _patch(self, register: ClassicalRegister, steps: list[_Step]) -> _Patch:
        patch = _Patch([], {}, np.zeros((register.size, 2)))
        for (step, qubits), waits in zip(steps, schedule(steps, self._target), strict=True):
            patch.fixed.extend(self._waiting(*wait) for wait in waits.items() if wait[1] > 0)
            if step.name == "measure":
                bit = register.index(step.clbits[0])
                patch.flips[bit] = self._misreading.get(qubits[0], 0.0)
                patch.fixed.append(Operation(qubits, bit=bit))
            elif step.name == "delay":
                patch.fixed.append(self._waiting(qubits[0], duration(step, qubits, self._target)))
            elif step.is_parameterized():
                patch.free[len(patch.fixed)] = step
                patch.fixed.append(Operation(qubits, self._noise(step.name, qubits)))
            else:
                channel = self._noise(step.name, qubits) @ _ideal_channels(step, {})
                patch.fixed.append(Operation(qubits, channel))
        return patch


def _misread(true: Histogram, flips: np.ndarray, rng: np.random.Generator) -> Histogram:
    """Flip each bit with its chance for 0 and for 1. The result is ordered by run."""
    run, bits, times = true.run, true.bits, true.times
    for bit, chances in enumerate(flips):
        flipped = rng.binomial(times, chances[bits[:, bit]])
        some = np.flatnonzero(flipped)
        run, times = np.r_[run, run[some]], np.r_[times - flipped, flipped[some]]
        bits = np.vstack([bits, bits[some] ^ (np.arange(len(flips)) == bit)])
    keys = np.vstack([np.packbits(bits, axis=1).T, run])
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
    totals = np.add.reduceat(times[order], starts)
    first = order[starts[totals > 0]]
    return Histogram(run[first], bits[first], totals[totals > 0])


def _shared_out(
    pooled: Histogram, of_run: np.ndarray, shots: int, rng: np.random.Generator
) -> Histogram:
    """Give each run its own shots from the pool that `of_run` names."""
    bounds = np.searchsorted(pooled.run, np.arange(of_run.max() + 2))
    left, parts = pooled.times.copy(), []
    for run, pool in enumerate(of_run):
        own = slice(bounds[pool], bounds[pool + 1])
        times = rng.multivariate_hypergeometric(left[own], shots)
        left[own] -= times
        parts.append(
            (np.full(np.count_nonzero(times), run), pooled.bits[own][times > 0], times[times > 0])
        )
    return Histogram(*map(np.concatenate, zip(*parts, strict=True)))


def _parameters(step: CircuitInstruction) -> list[Any]:
    return [each for angle in step.params for each in getattr(angle, "parameters", ())]


def _decay(target: Target, qubit: int, seconds: float) -> np.ndarray:
    """The superoperator of thermal relaxation."""
    lifetimes = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(lifetimes, name, None) or np.inf for name in ("t1", "t2"))
    excited, coherent = np.exp(-seconds / np.array([t1, min(t2, 2 * t1)]))
    channel = np.diag([1.0, coherent, coherent, excited])
    channel[0, 3] = 1 - excited
    return channel


def gate_noise(
    target: Target, name: str, qubits: tuple[int, ...], scale: float = 1.0
) -> np.ndarray:
    """Return the superoperator of the error that Aer's device model puts after a gate.

    That is thermal relaxation for the gate's duration, after as much depolarisation as makes up
    its reported error rate. Aer's own objects take a tenth of a second a gate to convert.
    """
    properties, size = target[name][qubits], 2 ** len(qubits)
    seconds, rate = (scale * (getattr(properties, key, None) or 0) for key in ("duration", "error"))
    channel = reduce(SuperOp.expand, (SuperOp(_decay(target, qubit, seconds)) for qubit in qubits))
    fidelity = (channel.data.trace().real / size + 1) / (size + 1)
    rate = min(rate, 1 - 1 / size if scale > 1 else size / (size + 1))
    if rate <= 1 - fidelity or not isinstance(target.operation_from_name(name), Gate):
        return channel.data
    strength = size * (rate - 1 + fidelity) / (size * fidelity - 1)
    strength, identity = min(strength, size**2 / (size**2 - 1)), np.eye(size).ravel()
    return channel.data @ (
        (1 - strength) * np.eye(size**2) + strength / size * np.outer(identity, identity)
    )


def _patches(circuit: QuantumCircuit) -> dict[ClassicalRegister, list[_Step]]:
    """Return, for each register, the instructions that can affect it, with their qubits."""
    steps = instructions(circuit)
    owners = {at[0]: circuit.find_bit(s.clbits[0]).registers[0][0] for s, at in steps if s.clbits}
    pairs = [pair for _, at in steps if len(at) == 2 for pair in (at, at[::-1])]
    while joined := {b: owners[a] for a, b in pairs if a in owners and b not in owners}:
        owners |= joined
    patches: dict[ClassicalRegister, list[_Step]] = {register: [] for register in circuit.cregs}
    for step, at in steps:
        if at[0] in owners:
            patches[owners[at[0]]].append((step, at))
    return patches


def _ideal_channels(step: CircuitInstruction, values: dict[Any, np.ndarray]) -> np.ndarray:
    """Return a gate's superoperator for each set of values, or once if it has no parameter."""
    if step.is_parameterized():
        angles = np.column_stack(np.broadcast_arrays(*(_bound(p, values) for p in step.params)))
        if step.name == "rz":
            matrices = np.exp(0.5j * angles * [-1, 1])[:, :, None] * np.eye(2)
        else:
            matrices = np.array([step.operation.base_class(*own).to_matrix() for own in angles])
    else:
        matrices = step.matrix[None]
    size = matrices.shape[-1] ** 2
    return np.einsum("nab,ncd->nacbd", matrices.conj(), matrices).reshape(-1, size, size)


def _bound(angle: Any, values: dict[Any, np.ndarray]) -> Any:
    """Return an angle's value in each run."""
    if not isinstance(angle, ParameterExpression):
        return angle
    if isinstance(angle, Parameter):
        return values[angle]
    names = list(angle.parameters)
    columns = (values[name].tolist() for name in names)
    rows = list(zip(*columns, strict=True))
    found = {row: angle.bind_all(dict(zip(names, row, strict=True))) for row in set(rows)}
    return np.array([found[row] for row in rows])
