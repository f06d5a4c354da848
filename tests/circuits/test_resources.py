import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qdqaem import EStepCircuit
from qdqaem.circuits.resources import Resources, circuit_resources, compile_circuit, count_resources
from qdqaem.errors import InputError


@pytest.fixture(scope="module")
def heavy_hex():
    coupling = CouplingMap.from_heavy_hex(3)
    return GenericBackendV2(19, ["cz", "rz", "sx", "x"], coupling_map=coupling, seed=0)


@pytest.mark.parametrize(("size", "qubits", "gates"), [(2, 2, 1), (3, 3, 4), (4, 5, 4)])
def test_one_step_of_a_small_ring_needs_no_routing_on_heavy_hex(size, qubits, gates, heavy_hex):
    for device in (None, heavy_hex):
        resources = on_device(device, size, 1)
        assert (resources.qubits, resources.two_qubit_gates) == (qubits, gates)


@pytest.mark.parametrize(
    ("size", "mixer", "gates"),
    [(6, "ring", 26), (7, "ring", 35), (8, "ring", 25), (7, "complete", 13), (8, "hypercube", 9)],
)
def test_structured_mixers_cost_less_than_the_51_gates_of_a_general_one(size, mixer, gates):
    assert circuit_resources(size, mixer).two_qubit_gates <= gates


def test_idle_qubits_and_barriers_are_not_counted():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 3)
    circuit.barrier(1, 2)
    circuit.h(3)
    assert count_resources(circuit) == Resources(qubits=2, depth=2, two_qubit_gates=1)


def test_a_circuit_wider_than_the_device_fits_once_the_ancilla_is_reused(heavy_hex):
    with pytest.raises(InputError, match=r"needs 24 qubits .* has 19"):
        on_device(heavy_hex, 2, 12)
    assert on_device(heavy_hex, 2, 12, ancillas="reuse").qubits == 2


def on_device(device, *arguments, **options):
    return count_resources(compile_circuit(EStepCircuit(*arguments, **options).circuit, device))
