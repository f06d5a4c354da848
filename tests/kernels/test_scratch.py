import numba
import numpy as np

from qdqaem.kernels.lanes import WIDTH, splat
from qdqaem.kernels.scratch import allocate, rows


@numba.njit
def number_rows(memory, n_rows):
    for row in range(n_rows):
        rows(memory, row)[0] = splat(row + 1.0)


@numba.njit
def size_for(n_rows):
    return allocate(n_rows).size


def test_rows_are_aligned_and_inside_the_memory_wherever_it_starts():
    size = size_for(3)
    for start in range(WIDTH):
        whole = np.zeros(size + 2 * WIDTH)
        memory = whole[start : start + size]
        number_rows(memory, 3)
        written = np.flatnonzero(memory)
        assert memory[written].tolist() == np.repeat([1.0, 2.0, 3.0], WIDTH).tolist()
        assert whole.sum() == memory.sum()
        assert memory[written[0] :].ctypes.data % (8 * WIDTH) == 0
