"""The categorical family: latent class analysis."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary
from qdqaem.errors import InputError
from qdqaem.families.base import Parameters
from qdqaem.families.cells import FLOOR, check_whole_numbers
from qdqaem.families.checks import mismatch
from qdqaem.families.components import ComponentFamily
from qdqaem.families.mixing import weight_energies
from qdqaem.kernels.levels import add_lookups, add_tallies

_MOST_LEVELS = 10_000
_MOST_PROBABILITIES = 20_000_000
# Starts look at this many of a column's commonest levels.
_FEATURED_LEVELS = 32


class CategoricalFamily(ComponentFamily):
    """Parameters: "weights" (K,) and "probabilities" (K, D, L), for cells coded 0 to L - 1.

    L is the most that any column needs. A code that a column never held in training has
    probability exactly 0 and is not a free parameter. If a later row holds it, it costs every
    component the same, -ln `FLOOR`, so the row's other cells decide its label.

    Attributes:
        frequencies: (D, L), each level's share of its column in the training table.
    """

    name = "categorical"
    frequencies: Array

    def check(self, rows: Array) -> None:
        remedy = (
            f"the categorical family takes codes from 0 to {_MOST_LEVELS - 1}, "
            "so number its levels 0, 1, 2, ... or leave it out"
        )
        check_whole_numbers(rows, _MOST_LEVELS - 1, remedy)

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        n_levels = int(summary.maximum.max()) + 1
        _check_size(1, rows.shape[1], n_levels)
        counts = rows.reduce(partial(_level_counts, n_levels))
        family.frequencies = counts / counts.sum(axis=1, keepdims=True)
        return family

    def notices(self, columns: Sequence[str]) -> list[str]:
        n_levels = np.count_nonzero(self.frequencies, axis=1)
        return [
            f"column {columns[d]} has {n_levels[d]} levels in {self.summary.n_rows} rows, too many "
            "to estimate; merge its rare levels or leave it out"
            for d in np.flatnonzero(n_levels > max(20, self.summary.n_rows / 2)).tolist()
        ]

    def initial_components(self, n_components: int) -> Parameters:
        _check_size(n_components, *self.frequencies.shape)
        return {"probabilities": self._floored(np.tile(self.frequencies, (n_components, 1, 1)))}

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        probabilities = parameters["probabilities"]
        if probabilities.shape[:-1] != (*weights.shape, rows.shape[1]):
            raise mismatch(rows=rows, **parameters)
        n_components, n_columns, n_levels = probabilities.shape
        table = np.zeros((n_components, n_columns, n_levels + 2))
        table[..., :n_levels] = -np.log(np.maximum(probabilities, FLOOR))
        table[..., n_levels] = -np.log(FLOOR)
        energies = np.repeat(weight_energies(weights), len(rows), axis=1)
        add_lookups(np.ascontiguousarray(rows.T), table, energies)
        return energies.T

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        return _tallies(rows, responsibilities, self.frequencies.shape[1])

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        counts = statistics[0].sum(axis=0)
        tallies = statistics[:, :-2].transpose(2, 0, 1)
        observed = tallies.sum(axis=2, keepdims=True)
        shares = parameters["probabilities"].copy()
        np.divide(tallies, observed, out=shares, where=observed > 0)
        return counts, {"probabilities": self._floored(shares)}

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        probabilities = parameters["probabilities"]
        return n_components * int(probabilities.any(axis=0).sum() - probabilities.shape[1])

    def features(self, rows: Array) -> Array:
        """Indicators of the levels. A missing cell gets the levels' frequencies."""
        indicators = []
        for cells, frequencies in zip(rows.T[..., None], self.frequencies, strict=True):
            levels = np.argsort(-frequencies, kind="stable")[:_FEATURED_LEVELS]
            levels = levels[frequencies[levels] > 0]
            indicators.append(np.where(np.isnan(cells), frequencies[levels], cells == levels))
        return np.hstack(indicators)

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        probabilities = parameters["probabilities"]
        rows = np.empty((len(labels), probabilities.shape[1]))
        for k, columns in enumerate(probabilities):
            chosen = np.flatnonzero(labels == k)
            for d, chances in enumerate(columns):
                rows[chosen, d] = rng.choice(len(chances), len(chosen), p=chances)
        return rows

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """The cell's likeliest level."""
        columns = parameters["probabilities"].transpose(1, 0, 2)
        likeliest = [(responsibilities @ chances).argmax(axis=1) for chances in columns]
        return np.array(likeliest, dtype=np.float64).T

    def _floored(self, shares: Array) -> Array:
        """The likeliest probabilities (K, D, L) that give each level seen at least `FLOOR`."""
        seen = self.frequencies > 0
        raised = seen & (shares < FLOOR)
        free = np.where(raised, 0.0, shares)
        left = 1 - FLOOR * raised.sum(axis=2, keepdims=True)
        return np.where(raised, FLOOR, free * (left / free.sum(axis=2, keepdims=True)))


def _tallies(rows: Array, shares: Array, n_levels: int) -> Array:
    """(D, L + 2, K), the sum of `shares` (N, K) at each level, larger codes and missing cells."""
    if shares.shape[:-1] != rows.shape[:1]:
        raise mismatch(rows=rows, responsibilities=shares)
    table = np.zeros((rows.shape[1], n_levels + 2, shares.shape[1]))
    add_tallies(np.ascontiguousarray(rows.T), np.ascontiguousarray(shares), table)
    return table


def _level_counts(n_levels: int, block: Block) -> Array:
    weight = block.weighted(np.ones((len(block.values), 1)))
    return _tallies(block.values, weight, n_levels)[:, :n_levels, 0]


def _check_size(n_components: int, n_columns: int, n_levels: int) -> None:
    if n_components * n_columns * n_levels > _MOST_PROBABILITIES:
        raise InputError(
            f"{n_columns} columns with up to {n_levels} levels need too many probabilities; "
            "merge the rare levels of the widest column or use fewer components"
        )
