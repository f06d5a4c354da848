"""What tables, plots and summaries say of each family. A new built-in one registers its own."""

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bernoulli import BernoulliFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.gaussian.bayesian import BayesianGaussianFamily
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.noise import NoiseFamily, without_noise
from qdqaem.families.gaussian.student import StudentFamily

Levels = Sequence[Sequence[str] | None] | None


class Profiles(NamedTuple):
    """F numbers that characterise each component, for tables and plots.

    Attributes:
        quantity: The parameter that they are, such as "means" or "rates".
        labels: The column, or column and level, of each.
        values: (K, F).
        deviations: (K, F), the spread about the values, if that is a parameter too.
        spread: What `deviations` are.
        quantities: For a table with several kinds of column, the `quantity` of each number.
    """

    quantity: str
    labels: list[str]
    values: Array
    deviations: Array | None = None
    spread: str = "standard deviations"
    quantities: Sequence[str] | None = None


@singledispatch
def title(family: Family) -> str:
    """The family's name as it is written in a sentence."""
    return family.name.title()


@title.register
def _categorical_title(family: CategoricalFamily) -> str:
    return family.name


@singledispatch
def has_evidence_bound(family: Family) -> bool:
    """Whether a fit's objective is the evidence bound, and not the log-likelihood."""
    clusters = family.clusters if isinstance(family, NoiseFamily) else family
    return isinstance(clusters, BayesianGaussianFamily)


@singledispatch
def facts(family: Family, parameters: Parameters, objective: float) -> list[tuple[str, str]]:
    """Labelled lines that a fit's summary shows for this family alone."""
    return [("evidence bound", f"{objective:.2f}")] if has_evidence_bound(family) else []


@facts.register
def _tails(
    family: StudentFamily, parameters: Parameters, objective: float
) -> list[tuple[str, str]]:
    degrees = ", ".join(f"{value:.3g}" for value in parameters["degrees_of_freedom"])
    return [("tails", f"{degrees} degrees of freedom")]


@singledispatch
def profiles(
    family: Family, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles | None:
    """By default, the first parameter with a value for each component and column, if any."""
    shape = (len(parameters["weights"]), len(columns))
    tables = (name for name, values in parameters.items() if np.shape(values) == shape)
    return next((Profiles(name, columns, parameters[name]) for name in tables), None)


@profiles.register
def _probabilities(
    family: CategoricalFamily, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles:
    probabilities = parameters["probabilities"]
    seen = probabilities.any(axis=0)
    labels = [_with_level(columns, levels, d, code) for d, code in np.argwhere(seen)]
    return Profiles("probabilities", labels, probabilities[:, seen])


@profiles.register
def _chances(
    family: BernoulliFamily, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles:
    labels = [
        _with_level(columns, levels, d, 1) if levels and len(levels[d] or ()) > 1 else column
        for d, column in enumerate(columns)
    ]
    return Profiles("probabilities", labels, parameters["probabilities"])


def _with_level(columns: list[str], levels: Levels, column: int, code: int) -> str:
    names = levels[column] if levels else None
    return f"{columns[column]} = {names[code] if names else code}"


@profiles.register
def _means(
    family: GaussianFamily, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles:
    variances = family.structure.diagonals(family.covariances(parameters))
    means = Profiles("means", columns, parameters["means"], np.sqrt(variances))
    return means._replace(spread="scales") if isinstance(family, StudentFamily) else means


@profiles.register
def _of_clusters(
    family: NoiseFamily, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles | None:
    return profiles(*without_noise(family, parameters), columns, levels)
