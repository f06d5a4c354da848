"""Which candidates to try next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qdqaem.families.base import Parameters
from qdqaem.search import moves
from qdqaem.search.candidates import Candidate
from qdqaem.search.optima import Optima
from qdqaem.search.starts import draw_start
from qdqaem.search.terrain import Terrain

LEADERS = 4
_SHORT_SCHEDULE = 12


class Recipe(NamedTuple):
    """A kind of candidate: a move, or without one, a start of the kind that `name` says."""

    name: str
    share: float
    overhead: float
    move: Callable[..., Parameters] | None = None
    annealed: bool = False


STARTS = (
    Recipe("kmeans", 0.5, 40),
    Recipe("k-means++", 0.5, 25),
    Recipe("random_from_data", 1, 10),
    Recipe("random", 0.5, 5),
    Recipe("k-means++", 0.5, 25, annealed=True),
    Recipe("random_from_data", 1, 10, annealed=True),
)
MOVES = (
    Recipe("relocate", 4, 18, moves.relocate),
    Recipe("swap", 4, 4, moves.swap),
    Recipe("swap", 1, 4, moves.swap, annealed=True),
    Recipe("merge and split", 3, 5, moves.merge_and_split),
    Recipe("resplit", 2, 4, moves.resplit),
    Recipe("crossover", 1, 5, moves.cross),
    Recipe("reorder", 1, 2, moves.reorder, annealed=True),
)


def fresh_start(terrain: Terrain, name: str, rng: np.random.Generator) -> Parameters:
    family = terrain.family
    start = draw_start(name, family, terrain.block, terrain.n_components, rng)
    return family.with_given(start)


def draw_candidate(
    terrain: Terrain, optima: Optima, recipes: tuple[Recipe, ...], rng: np.random.Generator
) -> Candidate:
    """A candidate from one of `recipes`. Moves set out from the leading optima."""
    shares = np.array([recipe.share for recipe in recipes])
    recipe = recipes[rng.choice(len(recipes), p=shares / shares.sum())]
    if recipe.move is None:
        # Drawn here, as scikit-learn's k-means would use threads of its own on another thread.
        parents = [fresh_start(terrain, recipe.name, rng)]
    else:
        leaders = optima.leaders(LEADERS)
        parents = [leaders[(rng.geometric(0.5) - 1) % len(leaders)].run.parameters]
        if recipe.move is moves.cross:
            parents.append(optima.ranked[rng.integers(len(optima.ranked))].outcome.run.parameters)
    schedule = _shortened(terrain.schedule) if recipe.annealed else ()
    return Candidate(
        candidate_name(recipe.name, annealed=bool(schedule)),
        tuple(parents),
        recipe.move,
        int(rng.integers(2**63)),
        schedule,
        recipe.overhead,
        optima.bar(LEADERS),
    )


def candidate_name(name: str, *, annealed: bool) -> str:
    return f"annealed {name}" if annealed else name


def _shortened(schedule: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    return schedule[:: max(len(schedule) // _SHORT_SCHEDULE, 1)]
