"""Which rows share a circuit.

A row's weights at Γ = 0 are a softmax, which needs no circuit. A circuit has only to measure
what the quantum term adds, and that varies slowly with the energies. So it can stand for a whole
group of rows.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import evolution_for
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.accuracy import energy_gaps, leverage
from qdqaem.estep.question import Question, evenly_spaced
from qdqaem.measured import fitted
from qdqaem.measured.cost import Placement
from qdqaem.measured.interpolation import choose_nodes, node_energies
from qdqaem.measured.recipe import Recipe

_GROUPS_PER_STATE, _MOST_GROUPS = 12, 64
_ROWS_CLUSTERED = 4096
# The last data factor inside the circuit falls off over about this gap for each step.
_GAP_PER_STEP = 2.3


@dataclass(frozen=True, eq=False)
class Groups:
    """The G circuits of an E step, and the rows that they serve.

    Attributes:
        energies: (G, K), what each circuit is bound with.
        of_row: (N,), each row's group, or None if circuits serve single rows.
        centres: (G, 2K), from which `of_row` can be found again, if the groups are clusters.
        rows: (G,), the row of each circuit, if only some rows have one.
        angles: (G, P), if the circuits get these in place of the angles for `energies`.
    """

    energies: Array
    of_row: np.ndarray | None = None
    centres: Array | None = None
    rows: np.ndarray | None = None
    angles: Array | None = None

    def __len__(self) -> int:
        return len(self.energies)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each row's copy of its group's values."""
        return values if self.of_row is None else values[self.of_row]

    def compact(self) -> "Groups":
        """Without what grows with the table and can be found again."""
        return self if self.centres is None else replace(self, of_row=None)

    def restored(self, energies: Array, beta: float, formula: ProductFormula) -> "Groups":
        """The reverse of `compact`, given the rows' energies."""
        if self.centres is None:
            return self
        return replace(self, of_row=_nearest(_features(energies, beta, formula), self.centres))


def form_groups(recipe: Recipe, asked: Question, placement: Placement) -> tuple[Groups, str]:
    """Return the groups, and the name of the decoder that suits them."""
    energies, beta, formula = asked.energies, asked.beta, placement.formula
    if placement.turned:
        # The power amplifies shot noise, so with any, it pays to pool the rows' shots.
        most = recipe.max_circuits or fitted.GROUPS_UNDER_POWER
        exact = not (recipe.shots or recipe.max_circuits or placement.resources)
        if exact or len(energies) <= min(most, recipe.unshared_rows):
            return Groups(energies), "states"
        return _clusters(energies, beta, formula, most), "states"
    if len(energies) <= recipe.unshared_rows:
        return Groups(energies), "direct"
    if recipe.grouping == "nodes":
        nodes = choose_nodes(energies, beta)
        return Groups(node_energies(energies[nodes], beta), rows=nodes), recipe.decoder
    if recipe.grouping == "clusters":
        most = recipe.max_circuits or min(_GROUPS_PER_STATE * energies.shape[1], _MOST_GROUPS)
        return _clusters(energies, beta, formula, most), recipe.decoder
    angles = evolution_for(asked.mixer, formula).bind(energies, beta, asked.gamma)
    of_row = label_by_angles(angles, recipe.share_tolerance)
    groups = Groups(_typical(of_row, energies, beta, formula, np.ones(len(of_row))), of_row)
    if recipe.grouping == "mean angles":
        groups = replace(groups, angles=sums_by(of_row, angles) / np.bincount(of_row)[:, None])
    return groups, recipe.decoder


def label_by_angles(angles: Array, tolerance: float) -> np.ndarray:
    """Label the rows of (N, P) angles so that in a group no angle varies by more than `tolerance`.

    The largest groups come first, since spare patches go to the first ones.
    """
    cells = np.round(angles / tolerance) if tolerance else angles
    _, labels, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[labels]


def sums_by(labels: np.ndarray, values: Array, count: int = 0) -> Array:
    """The sums of the rows of `values` that have each label."""
    return np.stack([np.bincount(labels, column, count) for column in values.T], axis=1)


def _clusters(energies: Array, beta: float, formula: ProductFormula, most: int) -> Groups:
    """At most `most` groups, finer where the M step is more sensitive. Linear in N."""
    influence = (leverage(energies, beta) * formula.at_zero_gamma(energies, beta)[1]).sum(axis=1)
    features = _features(energies, beta, formula)
    some = evenly_spaced(np.arange(len(energies)), _ROWS_CLUSTERED)
    centres = _centres(features[some], influence[some], most)
    nearest = _nearest(features, centres)
    used = np.bincount(nearest, minlength=len(centres)) > 0
    of_row = (np.cumsum(used) - 1)[nearest]
    return Groups(_typical(of_row, energies, beta, formula, influence), of_row, centres[used])


def _features(energies: Array, beta: float, formula: ProductFormula) -> Array:
    # The first half tells the nearly tied states apart, and the second the farther ones.
    gaps = energy_gaps(energies, beta)
    return np.exp(-np.hstack([gaps / 2, gaps / (_GAP_PER_STEP * formula.steps)]))


def _nearest(features: Array, centres: Array) -> np.ndarray:
    from scipy.cluster.vq import vq

    return vq(features, centres, check_finite=False)[0]


def _typical(
    of_row: np.ndarray, energies: Array, beta: float, formula: ProductFormula, mass: Array
) -> Array:
    """(G, K), the energies of each group's mean data factors."""
    scale = _GAP_PER_STEP * formula.steps
    factors = sums_by(of_row, mass[:, None] * np.exp(-energy_gaps(energies, beta) / scale))
    with np.errstate(divide="ignore"):
        return -scale * np.log(factors / factors.max(axis=1, keepdims=True)) / beta


def _centres(features: Array, weights: Array, most: int) -> Array:
    """Keep halving the group with the largest weighted scatter, across its widest feature.

    Unlike k-means this draws no random numbers, so a resumed fit forms the same groups.
    """

    def described(rows: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray, Array]:
        mass = weights[rows]
        centre = mass @ features[rows] / mass.sum()
        scatter = mass @ (features[rows] - centre) ** 2
        above = features[rows, scatter.argmax()] > centre[scatter.argmax()]
        divisible = above.any() and not above.all()
        return -scatter.sum() * divisible, int(rows[0]), rows[above], rows[~above], centre

    groups = [described(np.arange(len(features)))]
    while len(groups) < most and groups[0][0] < 0:
        for half in heapq.heappop(groups)[2:4]:
            heapq.heappush(groups, described(half))
    return np.array([group[-1] for group in sorted(groups, key=lambda group: group[1])])
