"""The exact E step: picks a compiled kernel for the mixer and feeds it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.errors import QdqaemError
from qdqaem.estep.checks import check_step, energy_table
from qdqaem.estep.weights import Weights
from qdqaem.kernels.complete import complete
from qdqaem.kernels.dense import dense
from qdqaem.kernels.lanes import WIDTH
from qdqaem.kernels.ring import MAX_RING_STRENGTH, ring
from qdqaem.kernels.softmax import softmax
from qdqaem.kernels.sparse import sparse, sparsity_pattern
from qdqaem.kernels.spectral import spectral
from qdqaem.mixers import Mixer, mixer_matrix
from qdqaem.parallel import ordered_map
from qdqaem.validation import check_number

# (energies (K, N), beta, strength, weights (K, N), log_partition (N,)) -> were the energies usable?
_Kernel = Callable[[Array, float, float, Array, Array], bool]

_FLOAT64 = np.dtype(np.float64)
# A weaker mixer moves no weight by more than 1e-30, and would overflow the ring's recurrence.
_MIN_STRENGTH = 1e-15
# Work is counted in entries of the energies, as an O(K) kernel takes them.
_WORK_WORTH_THREADS = 300_000
_WORK_IN_A_BLOCK = 50_000
# For each entry of the mixer. A dense one has so many from about 100 states on.
_PRODUCTS_WORTH_LAPACK = 17


def exact_weights(
    energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
) -> Weights:
    """Compute the E step for (N, K) energies, as `ExactBackend` describes."""
    # Fits call this tens of thousands of times a second, so the usual arguments get only the
    # quickest of checks, and the kernels notice bad energies.
    if not (isinstance(beta, float) and 0 < beta < inf):
        beta = check_number("beta", beta, positive=True)
    if not (isinstance(gamma, float) and 0 <= gamma < inf):
        gamma = check_number("gamma", gamma)
    columns = energy_table(energies).T
    n_states, n_points = columns.shape
    plan = _plan(mixer, n_states)
    strength = beta * gamma * plan.scale

    kernel, work = plan.kernel, plan.work
    if abs(strength) < _MIN_STRENGTH:
        kernel, work = _without_mixer, n_states
    elif abs(strength) > MAX_RING_STRENGTH:
        # Rare enough for the full check, which refuses a strength that nothing can compute.
        matrix = check_step(energies, beta, gamma, mixer)[1]
        if kernel is ring:
            plan = _general_plan(matrix)
            kernel, work, strength = plan.kernel, plan.work, beta * gamma * plan.scale

    weights, log_partition = np.empty((n_states, n_points)), np.empty(n_points)
    if n_points * work > _WORK_WORTH_THREADS:
        usable = _in_blocks(kernel, work, columns, beta, strength, weights, log_partition)
    else:
        usable = kernel(_packed(columns), beta, strength, weights, log_partition)
    if not usable:
        check_step(energies, beta, gamma, mixer)
        raise QdqaemError("the exact E step failed on valid energies; use ExpmBackend for them")
    return Weights(weights.T, log_partition)


@dataclass(frozen=True, slots=True)
class _Plan:
    """How to treat one mixer: it is `scale` times the kernel's own, and a point costs `work`."""

    kernel: _Kernel
    scale: float
    work: int


def _plan(mixer: Mixer, n_states: int) -> _Plan:
    if isinstance(mixer, str):
        return _named_plan(mixer, n_states)
    if not (isinstance(mixer, np.ndarray) and mixer.dtype == _FLOAT64):
        mixer = mixer_matrix(mixer, n_states)
    # Keyed by content, because the caller may change the array between calls.
    return _plan_of_bytes(mixer.tobytes(), mixer.shape, n_states)


@lru_cache(maxsize=256)
def _named_plan(name: str, n_states: int) -> _Plan:
    return _matrix_plan(mixer_matrix(name, n_states))


@lru_cache(maxsize=32)
def _plan_of_bytes(content: bytes, shape: tuple[int, ...], n_states: int) -> _Plan:
    return _matrix_plan(mixer_matrix(np.frombuffer(content).reshape(shape), n_states))


def _matrix_plan(matrix: Array) -> _Plan:
    n_states = len(matrix)
    if n_states == 1:
        return _Plan(_one_state, float(matrix[0, 0]), n_states)
    for name, kernel in (("ring", ring), ("complete", complete)):
        pattern = mixer_matrix(name, n_states)
        scale = float(matrix[0, -1] / pattern[0, -1])
        if np.array_equal(matrix, scale * pattern):
            return _Plan(kernel, scale, n_states)
    return _general_plan(matrix)


def _general_plan(matrix: Array) -> _Plan:
    scale = float(np.abs(matrix).max())
    unit = np.ascontiguousarray(matrix / scale)
    # Rounded, so that the last bits of LAPACK's answer, which vary with its threads, do not matter.
    floor = float(np.nextafter(np.float32(np.linalg.eigvalsh(unit)[0]), np.float32(-inf)))
    pattern, n_states = sparsity_pattern(unit), len(unit)
    # Looking up its entries makes the sparse kernel take half as long again for each product.
    products = min(n_states**3 // 6, sparse_products := 3 * pattern.products // 2)
    is_sparse = products == sparse_products
    kernel: _Kernel = partial(sparse, *pattern, floor) if is_sparse else partial(dense, unit, floor)
    if products > _PRODUCTS_WORTH_LAPACK * unit.size:
        kernel = partial(spectral, unit, kernel)
    return _Plan(kernel, scale, n_states + products // 4)


def _without_mixer(
    energies: Array, beta: float, strength: float, weights: Array, log_partition: Array
) -> bool:
    return softmax(energies, beta, weights, log_partition)


def _one_state(
    energies: Array, beta: float, strength: float, weights: Array, log_partition: Array
) -> bool:
    usable = softmax(energies, beta, weights, log_partition)
    log_partition -= strength
    return usable


def _packed(columns: Array) -> Array:
    """Copy unless contiguous, aligned and writeable: Numba compiles anew for any other kind."""
    return columns if columns.flags.carray else columns.copy()


def _in_blocks(
    kernel: _Kernel,
    work: int,
    columns: Array,
    beta: float,
    strength: float,
    weights: Array,
    log_partition: Array,
) -> bool:
    """Run the kernel on all allowed threads, over blocks of points that fit in the cache."""
    length = WIDTH * max(1, _WORK_IN_A_BLOCK // (work * WIDTH))

    def run(start: int) -> bool:
        points = slice(start, start + length)
        block = _packed(columns[:, points])
        block_weights = np.empty(block.shape)
        usable = kernel(block, beta, strength, block_weights, log_partition[points])
        weights[:, points] = block_weights
        return usable

    return all(list(ordered_map(run, range(0, columns.shape[1], length))))
