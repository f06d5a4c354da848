import pickle

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qdqaem import EStepCircuit
from qdqaem.circuits.resources import compile_circuit
from qdqaem.errors import InputError
from qdqaem.mixers import mixer_matrix


def random_symmetric(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    return matrix + matrix.T


def shifted(name, size):
    return 0.3 * np.eye(size) - 0.7 * mixer_matrix(name, size)


# Every form of the mixer, with both signs, and matrices that just miss a form.
MIXERS = {
    **{f"ring-{size}": mixer_matrix("ring", size) for size in range(1, 9)},
    **{f"complete-{size}": mixer_matrix("complete", size) for size in (4, 5)},
    **{f"hypercube-{size}": mixer_matrix("hypercube", size) for size in (3, 4, 8)},
    **{f"random-{size}": random_symmetric(size) for size in (2, 3, 4, 5)},
    **{f"negative-ring-{size}": shifted("ring", size) for size in (2, 3, 4, 6, 7, 8)},
    "negative-complete-6": shifted("complete", 6),
    "rank-one-3": np.outer([1.0, -2.0, 0.5], [1.0, -2.0, 0.5]),
    "almost-ring-4": mixer_matrix("ring", 4) + np.diag([1e-6, 0, 0, 0]),
    "zero-3": np.zeros((3, 3)),
    "zero-6": np.zeros((6, 6)),
}


@pytest.mark.parametrize(("steps", "order"), [(1, 2), (2, 2), (2, 1)])
@pytest.mark.parametrize("name", MIXERS)
def test_compiled_circuit_gives_the_product_formula(
    name, steps, order, outcome_probabilities, formula_diagonal
):
    mixer = MIXERS[name]
    energies = np.random.default_rng(0).normal(5, 2, (1, len(mixer)))
    evolution = EStepCircuit(len(mixer), steps, "strang", mixer, order=order)
    angles = evolution.bind(energies, 0.8, 1.2)
    scaling = evolution.product.scaling(energies, 0.8, evolution.log_norm(0.8, 1.2))
    circuit = compile_circuit(evolution.circuit).assign_parameters(angles[0])
    shares = outcome_probabilities(circuit)[evolution.kept_outcomes]
    np.testing.assert_allclose(
        np.exp(scaling.log_scale[0]) * scaling.state_factors[0] * shares,
        formula_diagonal(energies[0], 0.8, 1.2, mixer, steps, order),
        rtol=1e-9,
    )


@pytest.mark.parametrize("size", [2, 3, 4])
def test_measuring_one_reused_ancilla_keeps_the_same_shots(size, outcome_probabilities):
    shots = 4000
    fresh, reuse = (EStepCircuit(size, 2, ancillas=mode) for mode in ("fresh", "reuse"))
    angles = reuse.bind(np.linspace(0, 1, size)[None], 1.0, 0.6)[0]
    expected = outcome_probabilities(fresh.circuit.assign_parameters(angles))[fresh.kept_outcomes]
    job = AerSimulator().run(reuse.circuit.assign_parameters(angles), shots=shots, seed_simulator=0)
    counts = job.result().get_counts().int_outcomes()
    observed = np.array([counts[outcome] for outcome in reuse.kept_outcomes])
    assert (np.abs(observed - shots * expected) < 4 * np.sqrt(shots * expected)).all()
    assert reuse.circuit.num_qubits == 2 * (size - 1).bit_length()


def test_the_mixer_is_not_multiplied_into_the_data_classically():
    evolution = EStepCircuit(7, 3, "strang")
    energies = np.random.default_rng(0).normal(size=(2, 7))
    weak, strong = (evolution.bind(energies, 1.0, gamma) for gamma in (0.5, 2.0))
    follows_data = weak[0] != weak[1]
    follows_gamma = (weak != strong).any(axis=0)
    assert follows_data.any()
    assert follows_gamma.any()
    assert not (follows_data & follows_gamma).any()


def test_a_point_is_bound_alike_alone_among_others_and_after_pickling():
    evolution = EStepCircuit(5, 2, "strang")
    energies = np.random.default_rng(0).normal(size=(9, 5))
    among = evolution.bind(energies, 1.0, 1.2)
    alone = pickle.loads(pickle.dumps(evolution)).bind(energies[4:5], 1.0, 1.2)
    np.testing.assert_array_equal(among[4:5], alone)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_states": 33}, "at most 32 states"),
        ({"n_states": 10**9}, "at most 32 states"),
        ({"n_states": 0}, "K is 0"),
        ({"steps": 0}, "steps is 0"),
        ({"order": 4}, "choose 1 or 2"),
        ({"ancillas": "both"}, "fresh, reuse"),
    ],
)
def test_impossible_circuits_are_refused(change, message):
    settings = {"n_states": 2, "mixer": "ring", "steps": 1, "order": 2, "ancillas": "fresh"}
    with pytest.raises(InputError, match=message):
        EStepCircuit(**settings | change)
