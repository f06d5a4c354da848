import numpy as np
import pytest
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke, FakeTorino

from qdqaem import EStepCircuit, InputError


def ring(n_states, steps=1):
    return EStepCircuit(n_states, steps, "strang")


def operations(circuit):
    return [
        (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    ]


@pytest.mark.parametrize(
    ("kind", "n_states", "least"), [(FakeTorino, 2, 20), (FakeTorino, 4, 8), (FakeSherbrooke, 3, 8)]
)
def test_many_points_fit_on_separate_good_qubits(lay_out, kind, n_states, least):
    target = (device := kind()).target
    layout = lay_out(ring(n_states), device, None)
    assert layout.placement.patches >= least
    work = operations(layout.circuit)
    assert (
        len({q for _, at in work for q in at})
        == layout.placement.patches * layout.placement.resources.qubits
    )
    assert (
        sum(len(at) == 2 for _, at in work)
        == layout.placement.patches * layout.placement.resources.two_qubit_gates
    )
    for circuit in (layout.circuit, *layout.calibration):
        assert all(target.instruction_supported(*step) for step in operations(circuit))
    assert max(target[name][at].error for name, at in work if len(at) == 2) < 0.03


def test_a_qubit_that_has_gone_bad_is_avoided(lay_out):
    device = FakeTorino()
    before = operations(lay_out(ring(2), device, 1).circuit)
    measured = next(at for name, at in before if name == "measure")
    device.target.update_instruction_properties(
        "measure", measured, InstructionProperties(1e-6, 0.4)
    )
    after = operations(lay_out(ring(2), device, None).circuit)
    assert measured[0] not in np.concatenate([at for _, at in after])


def test_a_circuit_wider_than_the_device_is_refused(snapshots, lay_out):
    with pytest.raises(InputError, match="reuse the ancilla"):
        lay_out(ring(4, steps=3), snapshots["ibm_one"][0], None)
