"""The exponential as a sum of poles: the method that the kernels for every mixer share.

For one point let A = diag(d) + gM - σ, with gaps d = β(h - min h), strength g = βΓ, and a shift σ
that lies below the lowest eigenvalue by a slack of at most `MAX_SLACK`. On all of x ≥ 0,

    exp(-x) = constant + Re Σ_j c_j / (x - z_j) ± ε,

by Carathéodory-Fejér approximation, with ε = 1.6e-12 for six poles and 3e-14 for seven
(`tests/kernels/test_poles.py` derives both). So the diagonal of exp(-A) is a sum of diagonals of
resolvents (A - z_j)⁻¹.

As it stands, that formula leaves a floor of ε under every weight. The kernels therefore take a
state's uncoupled weight from the true exponential, and only the mixer's effect from the poles:

    exp(-A)_kk = exp(-a_k) + Re Σ_j c_j [(A - z_j)⁻¹_kk - 1 / (a_k - z_j)],

where a_k is the state's level without coupling. Each kernel has the bracket in a closed form that
takes no such difference.

Errors:
    Each entry is off by at most 2ε, and the trace is at least exp(-slack). So the weights and ln Z
    are within 2εK·exp(slack), which is below 5e-10 for K ≤ 256: six poles are used only where
    they keep to that. Rounding adds a small multiple of 1e-16·‖gM‖.

    For a state at a large gap Δ the error shrinks as 1/Δ², so one that is coupled to an occupied
    state keeps its weight of about g²/Δ² to a relative error that does not grow with Δ: about
    1e-10, or 1e-8/g for the complete mixer. States more hops away weigh still less. With gaps of
    about Δ all round them, their error is about 1e-8·exp(slack)·g²/Δ³ with six poles and sixty
    times less with seven. A weight that is lost in its error is clipped at 0.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, pasted
from qdqaem.kernels.elementary import log
from qdqaem.kernels.lanes import Lanes, formula, load, maximum, minimum, splat, store, where_less
from qdqaem.kernels.scratch import Rows

POLES = np.array(
    [
        -4.827493452108819 + 1.193987990939026j,
        -4.206124204518256 + 3.590920757987756j,
        -2.9178685458727145 + 6.0173459224205095j,
        -0.8517070987359932 + 8.503832822765862j,
        2.2359682411535586 + 11.109296227084112j,
        6.998687898617199 + 13.995916604557118j,
        -5.623138090250217 + 1.1940686418039734j,
        -5.089340346454823 + 3.5888227634603274j,
        -3.9933644591610347 + 6.004829340718784j,
        -2.269777513736539 + 8.461734269959123j,
        0.2087672105544952 + 10.991254778660593j,
        3.70328933098226 + 13.656363312403636j,
        8.897802776597905 + 16.630975963669673j,
    ]
)
RESIDUES = np.array(
    [
        23.598759933252264 - 92.82327063239126j,
        -37.5719548777764 + 40.47457021270633j,
        16.476511884373817 - 5.592382498251731j,
        -2.6388230706236886 - 0.3670471739047522j,
        0.1371429885697524 + 0.0768381667828108j,
        -0.0016368669938797004 - 0.001162707200928294j,
        55.75012107887107 - 204.29367829996332j,
        -93.86617082380829 + 91.28674671329955j,
        46.99622809204357 - 11.616567024653591j,
        -9.614154486689669 - 2.641970836595648j,
        0.7527106185555685 + 0.6703648964741166j,
        -0.018877559234777512 - 0.03436927043869339j,
        0.00014308009596065594 + 0.0002872143060614006j,
    ]
)
#: Where the two approximations start and stop in the tables.
SIX_POLES, SEVEN_POLES = (0, 6), (6, 13)

MAX_SLACK = 3.0
_SIX_POLE_ERROR = 1.6e-12
_ERROR_ALLOWED = 5e-10
# Gaps are capped at this many times the strength. A state at the cap counts as impossible.
_CEILING = 1e30

#: A complex number in each lane: the real parts and the imaginary parts.
Complex = tuple[Lanes, Lanes]


@pasted
def choose_poles(n_states: int, width: float) -> tuple[int, int]:
    """The range of poles to use, if the lowest eigenvalue is first known to within `width`."""
    bound = 2 * _SIX_POLE_ERROR * n_states * math.exp(width if width < MAX_SLACK else MAX_SLACK)
    return SIX_POLES if bound < _ERROR_ALLOWED else SEVEN_POLES


@formula
def times(a: Complex, b: Complex) -> Complex:
    """a·b."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@formula
def plus_product(c: Complex, a: Complex, b: Complex) -> Complex:
    """c + a·b, in four fused operations."""
    return c[0] + a[0] * b[0] - a[1] * b[1], c[1] + a[0] * b[1] + a[1] * b[0]


@formula
def reciprocal(a: Complex) -> Complex:
    """1/a, with one division."""
    scale = 1.0 / (a[0] * a[0] + a[1] * a[1])
    return a[0] * scale, -a[1] * scale


@inline
def get(numbers: Rows, index: int) -> Complex:
    """One of the complex numbers that are kept in two rows each."""
    return numbers[2 * index], numbers[2 * index + 1]


@inline
def put(numbers: Rows, index: int, value: Complex) -> None:
    numbers[2 * index], numbers[2 * index + 1] = value


@pasted
def load_gaps(energies: Array, first: int, beta: float, strength: float, gaps: Rows) -> Lanes:
    """Fill K rows of `gaps` for the points from `first` on, and return their lowest energies.

    A point with a NaN, a -inf or no finite energy gets a NaN gap.
    """
    n_states, n_points = energies.shape
    lowest = splat(np.inf)
    for state in range(n_states):
        gaps[state] = load(energies, (state, first), n_points - first)
        lowest = minimum(gaps[state], lowest)
    for state in range(n_states):
        gaps[state] = minimum(_CEILING * abs(strength), (gaps[state] - lowest) * beta)
    return lowest


@pasted
def clip_and_sum(diagonal: Rows, gaps: Rows, n_states: int, strength: float) -> Lanes:
    """Zero the negative and the impossible entries, and return the trace: NaN where a gap is."""
    impossible = _CEILING / 2 * abs(strength)
    trace = splat(0.0)
    for state in range(n_states):
        diagonal[state] = where_less(impossible, gaps[state], 0.0, maximum(0.0, diagonal[state]))
        trace += diagonal[state]
    return trace


@pasted
def store_weights(
    diagonal: Rows, trace: Lanes, offset: Lanes, first: int, weights: Array, log_partition: Array
) -> None:
    """Write the results of the points from `first` on. Their Z is trace·exp(-offset)."""
    n_states, n_points = weights.shape
    store(log_partition, first, log(trace) - offset, n_points - first)
    scale = 1.0 / trace
    for state in range(n_states):
        store(weights, (state, first), diagonal[state] * scale, n_points - first)
