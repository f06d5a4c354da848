import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.special import comb

from qdqaem.errors import InputError
from qdqaem.mixers import MIXER_NAMES, mixer_matrix


def test_the_smallest_rings_read_the_formula_literally():
    assert mixer_matrix("ring", 1).tolist() == [[2]]
    assert mixer_matrix("ring", 2).tolist() == [[0, 2], [2, 0]]
    assert mixer_matrix("ring", 3).tolist() == mixer_matrix("complete", 3).tolist()


def test_a_ring_joins_neighbours():
    assert mixer_matrix("ring", 5)[[0, 3]].tolist() == [[0, 1, 0, 0, 1], [0, 0, 1, 0, 1]]


def test_a_partial_hypercube_keeps_the_edges_between_its_states():
    assert mixer_matrix("hypercube", 3).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]


@given(st.integers(1, 40))
def test_ring_and_complete_have_their_known_spectra(size):
    ring, complete = (np.linalg.eigvalsh(mixer_matrix(name, size)) for name in ("ring", "complete"))
    waves = 2 * np.cos(2 * np.pi * np.arange(size) / size)
    np.testing.assert_allclose(ring, np.sort(waves), atol=1e-12)
    np.testing.assert_allclose(complete, [-1] * (size - 1) + [size - 1], atol=1e-12)


@pytest.mark.parametrize("bits", range(6))
def test_the_hypercube_has_its_known_spectrum(bits):
    flipped = np.arange(bits + 1)
    expected = np.repeat(2 * flipped - bits, comb(bits, flipped).round().astype(int))
    actual = np.linalg.eigvalsh(mixer_matrix("hypercube", 2**bits))
    np.testing.assert_allclose(actual, expected, atol=1e-12)


@given(st.sampled_from(MIXER_NAMES), st.integers(1, 40))
def test_a_named_matrix_is_accepted_as_given(name, size):
    matrix = mixer_matrix(name, size)
    assert np.array_equal(mixer_matrix(matrix.astype(int).tolist(), size), matrix)


@pytest.mark.parametrize(
    "spell",
    [lambda op: op, Operator, SparsePauliOp.to_matrix, lambda op: op.to_matrix(sparse=True)],
)
def test_qiskit_operators_keep_qiskits_order_of_qubits(spell):
    operator = SparsePauliOp(["IX", "YY"], [1.0, 0.5])
    expected = [[0, 1, 0, -0.5], [1, 0, 0.5, 0], [0, 0.5, 0, 1], [-0.5, 0, 1, 0]]
    matrix = mixer_matrix(spell(operator), 4)
    assert (matrix.tolist(), matrix.dtype) == (expected, np.float64)


def test_an_operator_on_more_states_is_not_cut_down_in_silence():
    operator = SparsePauliOp(["XI", "IX"])
    with pytest.raises(InputError, match=r"to_matrix\(\)\[:3, :3\]"):
        mixer_matrix(operator, 3)
    block = mixer_matrix(operator.to_matrix()[:3, :3], 3)
    assert np.array_equal(block, mixer_matrix("hypercube", 3))


def test_rounding_is_symmetrised_away_and_the_input_left_alone():
    given_matrix = np.array([[0.0, 1.0], [1.0 + 1e-15, 0.0]])
    matrix = mixer_matrix(given_matrix, 2)
    assert np.array_equal(matrix, matrix.T)
    assert given_matrix[1, 0] != given_matrix[0, 1]


@pytest.mark.parametrize(
    ("mixer", "cause"),
    [
        ("chain", "choose one of ring"),
        (None, "not an array of real numbers"),
        ([["0", "1"], ["1", "0"]], "not an array of real numbers"),
        ([[0, 1j], [-1j, 0]], "not real"),
        (SparsePauliOp("Y"), "even number of Y"),
        (SparsePauliOp("X", 1j), "real coefficient"),
        (SparsePauliOp("Y", 1j), "not symmetric"),
        (SparsePauliOp(["X"], np.array([Parameter("a")])), "unbound parameters"),
        (SparsePauliOp("X" * 40), "the mixture has 2 states"),
        ([[0, 1], [1]], "not an array of real numbers"),
        (np.eye(3), r"shape \(3, 3\)"),
        ([[0, np.nan], [np.nan, 0]], "NaN or infinity"),
        ([[0, 1], [2, 0]], "not symmetric"),
        ([[0, 1e-20], [2e-20, 0]], "not symmetric"),
    ],
)
def test_a_bad_mixer_is_refused(mixer, cause):
    with pytest.raises(InputError, match=cause):
        mixer_matrix(mixer, 2)
