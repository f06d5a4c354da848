"""The tables of the search benchmark: public ones with a best-known fit, and generated ones."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import special_ortho_group

from qdqaem.arrays import Array

#: Kind, rows, columns and components of each generated table.
SHAPES = (
    ("overlapping", 500, 1, 4),
    ("overlapping", 2000, 2, 8),
    ("overlapping", 2000, 10, 5),
    ("elongated", 600, 2, 6),
    ("elongated", 900, 5, 5),
    ("elongated", 3000, 20, 4),
    ("nested", 800, 1, 4),
    ("nested", 900, 3, 6),
    ("nested", 2000, 8, 6),
    ("unequal", 900, 2, 7),
    ("unequal", 3000, 4, 10),
    ("unequal", 4000, 15, 5),
)
_HELD_OUT_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Truth:
    """The mixture behind a generated table, each row's component, and further rows from it."""

    weights: Array
    means: Array
    covariances: Array
    labels: np.ndarray
    held_out: Array


@dataclass(frozen=True, eq=False)
class Table:
    """Rows to fit with `n_components`. A fit within `tolerance` of the best has reached it."""

    name: str
    values: Array
    n_components: int
    tolerance: float
    best_known: float | None = None
    truth: Truth | None = None


def public_tables(folder: Path) -> list[Table]:
    """One for each row of `best-known.csv`, with its values from `benchmarks/NAME.csv`."""
    with open(folder / "best-known.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    return [
        Table(
            f"{row['data']}, K={row['k']}",
            np.loadtxt(
                folder / "benchmarks" / f"{row['data']}.csv", delimiter=",", skiprows=1, ndmin=2
            ),
            int(row["k"]),
            float(row["tolerance"]),
            float(row["log_likelihood"]),
        )
        for row in rows
    ]


def generated_tables(draw: int) -> list[Table]:
    """One table of each shape. Every `draw` gives other mixtures."""
    return [
        generate(*shape, np.random.default_rng([draw, index])) for index, shape in enumerate(SHAPES)
    ]


def generate(
    kind: str, n_rows: int, n_columns: int, n_components: int, rng: np.random.Generator
) -> Table:
    """Draw a Gaussian mixture that is overlapping, elongated, nested or unequal, then its rows."""
    weights = rng.dirichlet(np.full(n_components, 8.0))
    widths = rng.uniform(0.6, 1.4, (n_components, n_columns))
    spacing = {"overlapping": 2.5, "elongated": 3.0, "nested": 5.0, "unequal": 5.0}[kind]
    spread = spacing * n_components ** (1 / n_columns) / np.sqrt(6 * n_columns**0.5)
    means = rng.normal(0, spread, (n_components, n_columns))
    if kind == "elongated":
        widths *= 0.5
        widths[:, 0] *= 12
    elif kind == "nested":
        inner = n_components // 2
        widths[:inner] *= 0.3
        widths[inner:] *= 1.5
        means[:inner] = means[-inner:] + rng.normal(0, 0.4, (inner, n_columns))
    elif kind == "unequal":
        weights = np.geomspace(1, 0.02, n_components)
        weights /= weights.sum()
        widths *= rng.uniform(0.4, 1.6, (n_components, 1))
    axes = [special_ortho_group.rvs(n_columns, random_state=rng) for _ in range(n_components)]
    roots = np.reshape(axes, (n_components, n_columns, n_columns)) * widths[:, None, :]

    labels = rng.choice(n_components, n_rows + _HELD_OUT_ROWS, p=weights)
    noise = rng.normal(size=(len(labels), n_columns))
    values = means[labels] + np.einsum("nij,nj->ni", roots[labels], noise)
    return Table(
        f"{kind} {n_rows}×{n_columns}, K={n_components}",
        values[:n_rows],
        n_components,
        max(0.1, 0.0002 * n_rows),
        truth=Truth(weights, means, roots @ roots.mT, labels[:n_rows], values[n_rows:]),
    )
