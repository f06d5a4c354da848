"""What `stability` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qdqaem.arrays import Array
from qdqaem.search.display import html_table

if TYPE_CHECKING:
    import pandas as pd

#: The Jaccard stability from which a cluster holds up, and below which it does not.
HOLDS_UP, DISSOLVES = 0.85, 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How well a model's clusters come back on random halves of the rows. `str` puts it in words.

    A component that a Bayesian model left empty has NaN throughout.

    Attributes:
        jaccard: (K,), the rows that each cluster shares with its match in a refit, over the rows
            in either, as a mean over the refits. A cluster holds up from 0.85, and not below 0.7.
            One that has most of the rows is judged by the rows that it leaves to the others.
        stderr: The standard errors of the parameters by name, such as "weights" and "means", each
            shaped like its parameter. The estimate ± 1.96 of them is a 95 % interval.
        traits: For each cluster's label, up to three phrases on what sets it apart.
        n_refits: The number of refits that went into these.
        share: The part of the table that each refit had. It is below a half for a large table.
    """

    jaccard: Array
    stderr: Mapping[str, Array]
    traits: Mapping[int, list[str]]
    n_refits: int
    share: float

    @property
    def verdicts(self) -> dict[int, str]:
        """For each cluster's label, "holds up", "is doubtful" or "does not hold up"."""
        return {cluster: _verdict(self.jaccard[cluster]) for cluster in self.traits}

    @property
    def title(self) -> str:
        """Internal: what was done."""
        part = "halves" if self.share > 0.4 else f"samples of {100 * self.share:.2g} %"
        return f"Stability in {self.n_refits} refits on random {part} of the rows"

    def sentences(self) -> list[str]:
        """For each cluster, whether it holds up and what sets it apart."""
        if len(self.traits) == 1:
            return ["The model has one cluster, so there is no division of the rows to test."]
        return [
            f"Cluster {cluster} {verdict} (Jaccard {self.jaccard[cluster]:.2f}). "
            + _apart(self.traits[cluster])
            for cluster, verdict in self.verdicts.items()
        ]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each cluster in use, with its `jaccard`, `verdict` and `traits`."""
        import pandas as pd

        header = ["cluster", "jaccard", "verdict", "traits"]
        return pd.DataFrame(self._rows(), columns=header).set_index("cluster")

    def __repr__(self) -> str:
        return "\n".join([self.title, *self.sentences()])

    def _repr_html_(self) -> str:
        return html_table(
            self.title, self._rows(), ["cluster", "Jaccard", "verdict", "set apart by"]
        )

    def _rows(self) -> list[tuple[int, float, str, str]]:
        return [
            (cluster, float(self.jaccard[cluster]), verdict, "; ".join(self.traits[cluster]))
            for cluster, verdict in self.verdicts.items()
        ]


def _verdict(jaccard: float) -> str:
    if jaccard >= HOLDS_UP:
        return "holds up"
    return "is doubtful" if jaccard >= DISSOLVES else "does not hold up"


def _apart(traits: list[str]) -> str:
    if not traits:
        return "No single column sets it apart."
    phrases = " and ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))
    return f"Compared with the other clusters, {phrases}."
