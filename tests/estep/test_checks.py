"""What `check_step` returns. Its refusals are tested on every backend, in test_contract.py."""

import numpy as np
import pytest

from qdqaem.errors import InputError
from qdqaem.estep.checks import check_step


def test_lists_of_integers_become_float64():
    table, matrix = check_step([[1, 2], [3, 4]], 1, 0, "ring")
    assert table.dtype == np.float64
    assert table.tolist() == [[1, 2], [3, 4]]
    assert matrix.tolist() == [[0, 2], [2, 0]]


def test_float64_energies_are_not_copied():
    energies = np.zeros((3, 5)).T
    assert check_step(energies, 1.0, 1.0, "ring")[0] is energies


@pytest.mark.parametrize("bad", [np.nan, -np.inf, np.inf])
def test_the_first_bad_row_is_named(bad):
    energies = np.zeros((9, 2))
    energies[[4, 7]] = bad
    with pytest.raises(InputError, match="row 4 "):
        check_step(energies, 1.0, 1.0, "ring")
