"""What sets each cluster apart from the other rows, in words. It needs only the rows' labels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estimators.description import Description
from qdqaem.messages import quoted

_MOST_TRAITS = 3
# In standard deviations. Cohen calls a difference of this size medium.
_NOTABLE = 0.5
_NOTABLE_RATIO = 1.5


class _Trait(NamedTuple):
    is_location: bool
    size: float
    text: str


def traits_of(
    fitted: Description, values: Array, weight: Array, labels: np.ndarray
) -> dict[int, list[str]]:
    """For each cluster in use, phrases on the columns in which it differs most from the others."""
    found: dict[int, list[_Trait]] = {int(cluster): [] for cluster in fitted.used}
    for index, (name, column) in enumerate(zip(fitted.columns, values.T, strict=True)):
        seen = ~np.isnan(column) & (labels >= 0)
        column, levels = column[seen], _levels(fitted, index, column[seen])
        for cluster, traits in found.items():
            sides = [
                weight[seen] * side for side in (labels[seen] == cluster, labels[seen] != cluster)
            ]
            if all(side.any() for side in sides):
                contrasts = _shares(column, sides, levels) if levels else _moments(column, sides)
                best = max(contrasts, default=None)
                traits += [best._replace(text=f"{quoted(name)} {best.text}")] if best else []
    return {
        cluster: [trait.text for trait in sorted(traits, reverse=True)[:_MOST_TRAITS]]
        for cluster, traits in found.items()
    }


def _levels(fitted: Description, index: int, column: Array) -> list[str]:
    """What a column's codes are called, or nothing if it holds quantities."""
    if fitted.levels is not None and (named := fitted.levels[index]) is not None:
        return list(map(quoted, named))
    coded = fitted.family.name in ("categorical", "bernoulli")
    return list(map(str, range(int(column.max(initial=0)) + 1))) if coded else []


def _shares(column: Array, sides: list[Array], levels: list[str]) -> Iterator[_Trait]:
    inside, outside = (np.bincount(column.astype(int), w, len(levels)) / w.sum() for w in sides)
    for level, here, there in zip(levels, inside, outside, strict=False):
        # Cohen's h, which is on the scale of a difference in standard deviations.
        size = 2 * (math.asin(math.sqrt(min(here, 1))) - math.asin(math.sqrt(min(there, 1))))
        if size > _NOTABLE:
            yield _Trait(True, size, f"is more often {level} ({here:.0%} against {there:.0%})")


def _moments(column: Array, sides: list[Array]) -> Iterator[_Trait]:
    here, there = (float(np.average(column, weights=side)) for side in sides)
    own, other = spreads = [
        math.sqrt(np.average((column - mean) ** 2, weights=side))
        for mean, side in zip((here, there), sides, strict=True)
    ]
    if np.ptp(column) == 0:
        return
    scale = max(math.hypot(*spreads) / math.sqrt(2), 1e-3 * abs(here - there))
    digits = min(max(2 + math.ceil(math.log10(max(abs(here), abs(there), scale) / scale)), 3), 15)

    def written(number: float) -> str:
        return f"{float(f'{number:.{digits}g}'):.15g}"

    if (size := abs(here - there) / scale) > _NOTABLE:
        way = "higher" if here > there else "lower"
        yield _Trait(True, size, f"is {way} (mean {written(here)} against {written(there)})")
    elif max(spreads) > _NOTABLE_RATIO * min(spreads):
        way = f"stays nearer to {written(here)}" if own < other else "varies more"
        text = f"{way} (standard deviation {own:.3g} against {other:.3g})"
        yield _Trait(False, 1 - min(spreads) / max(spreads), text)
