"""Which candidates to try next."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block
from qdqaem.families.base import Family, Parameters
from qdqaem.search import moves, pruning
from qdqaem.search.budget import Budget
from qdqaem.search.candidates import Candidate
from qdqaem.search.kmeans import pick
from qdqaem.search.optima import Optima
from qdqaem.search.starts import quick_draw, quick_partition
from qdqaem.search.subproblem import Steps, Subproblem
from qdqaem.search.task import Task

# Moves set out from this many of the best optima, and a run must promise to join them.
_LEADERS = 4
# After the first, annealed candidates skip through the task's schedule in about this many steps.
_SHORT_SCHEDULE = 10
_STARTS_A_ROUND = 8


class _Recipe(NamedTuple):
    """A move, or without one, a start of the kind that `name` says.

    `share` is how often it is drawn, beside the others; `overhead` is as for `Candidate`.
    """

    name: str
    share: float
    overhead: float
    move: Callable[..., Parameters] | None = None
    annealed: bool = False


_STARTS = (
    _Recipe("kmeans", 0.25, 40),
    _Recipe("k-means++", 0.25, 25),
    _Recipe("random_from_data", 1, 10),
    _Recipe("random", 0.75, 5),
    _Recipe("k-means++", 0.25, 25, annealed=True),
    _Recipe("random_from_data", 0.75, 10, annealed=True),
)
_MOVES = (
    _Recipe("relocate", 5, 18, moves.relocate),
    _Recipe("swap", 4, 4, moves.swap),
    _Recipe("swap", 1, 4, moves.swap, annealed=True),
    _Recipe("merge and split", 3, 5, moves.merge_and_split),
    _Recipe("resplit", 2, 4, moves.resplit),
    _Recipe("resize", 2.5, 4, moves.resize),
    _Recipe("crossover", 1.5, 5, moves.cross),
    _Recipe("reorder", 0.75, 2, moves.reorder, annealed=True),
)
_REPAIR = _Recipe("repair", 1, 6, moves.repair)
_URGENT_REPAIR = _REPAIR._replace(share=50)


def first_candidate(task: Task, subproblem: Subproblem, rng: np.random.Generator) -> Candidate:
    """The run that a fit without a search would make, with fewer steps if they are costly."""
    start = _fresh_start(subproblem, subproblem.features, task.init_params, rng)
    schedule = _shortened(subproblem.schedule, subproblem.most_classical)
    return Candidate(_name(task.init_params, schedule), (start,), schedule=schedule)


def later_rounds(
    task: Task,
    subproblem: Subproblem,
    optima: Optima,
    budget: Budget,
    first: Candidate,
    rng: np.random.Generator,
) -> Iterator[list[Candidate]]:
    """Plain EM from the first start, other starts, then moves. Each round sees `optima` afresh."""
    if subproblem.n_components == 1:
        return
    # Whatever the budget, so that annealing never leaves the fit below that of plain EM.
    plain = [Candidate(task.init_params, first.parents)] if first.schedule else []
    starts = 0 if budget.is_spent() else budget.round_size - len(plain)
    if plain or starts:
        yield plain + [_draw(subproblem, optima, _STARTS, rng) for _ in range(starts)]
    while not budget.is_spent():
        recipes: tuple[_Recipe, ...] = _STARTS + _MOVES
        if subproblem.family.mixing.prunes:
            recipes += tuple(_Recipe(*move) for move in pruning.MOVES)
        if optima.worth_repair is not None:
            recipes += (_REPAIR if optima.best.sound else _URGENT_REPAIR,)
        yield [_draw(subproblem, optima, recipes, rng) for _ in range(budget.round_size)]
    if subproblem.family.mixing.prunes:
        yield from pruning.last_removals(subproblem, optima)


def further_starts(
    task: Task, subproblem: Subproblem, optima: Optima, rng: np.random.Generator
) -> Iterator[list[Candidate]]:
    """The starts that `n_init` asks for beyond the first, in rounds."""
    left = task.n_init - 1 if subproblem.n_components > 1 else 0
    for done in range(0, left, _STARTS_A_ROUND):
        count = min(left - done, _STARTS_A_ROUND)
        yield [_draw(subproblem, optima, _STARTS, rng) for _ in range(count)]


def neighbours_starts(
    optima: Optima, fits: Sequence[tuple[Family, Parameters]], rng: np.random.Generator
) -> list[Candidate]:
    """A candidate from the partition of each of other models' `fits`."""
    return [
        Candidate(
            "neighbouring model",
            (fit,),
            partial(moves.adapt, family),
            int(rng.integers(2**63)),
            overhead=8,
            bar=optima.bar(1),
            landmarks=optima.landmarks(_LEADERS),
        )
        for family, fit in fits
    ]


def _draw(
    subproblem: Subproblem, optima: Optima, recipes: tuple[_Recipe, ...], rng: np.random.Generator
) -> Candidate:
    # With few components a move keeps little of its parent, and with many a start rarely wins.
    for_starts = min(max(6 / subproblem.n_components, 0.5), 3)
    shares = np.array([recipe.share * (1 if recipe.move else for_starts) for recipe in recipes])
    recipe = recipes[pick(rng, shares)]
    move, parents = recipe.move, []
    if move is None:
        move = partial(_varied_start, recipe.name)
    elif recipe.move is moves.repair and (flawed := optima.worth_repair) is not None:
        parents = [flawed.run.parameters]
    else:
        leaders = optima.leaders(_LEADERS)
        chosen = [leaders[(rng.geometric(0.5) - 1) % len(leaders)]]
        if recipe.move is moves.cross:
            chosen.append(optima.ranked[(rng.geometric(0.15) - 1) % len(optima.ranked)])
        parents = [optimum.outcome.run.parameters for optimum in chosen]
    schedule = _shortened(subproblem.schedule, _SHORT_SCHEDULE) if recipe.annealed else ()
    return Candidate(
        _name(recipe.name, schedule),
        tuple(parents),
        move,
        int(rng.integers(2**63)),
        schedule,
        recipe.overhead,
        optima.bar(_LEADERS),
        optima.landmarks(_LEADERS),
        optima.slack,
    )


def _varied_start(name: str, subproblem: Subproblem, rng: np.random.Generator) -> Parameters:
    return _fresh_start(subproblem, subproblem.coordinates(rng), name, rng)


def _fresh_start(
    subproblem: Subproblem, features: Array, name: str, rng: np.random.Generator
) -> Parameters:
    """`quick_draw` in the coordinates `features`, with the user's starting values in place."""

    def draw(family: Family, block: Block, n_components: int) -> Parameters:
        if name != "box" and family is subproblem.family and block is subproblem.block:
            shares = quick_partition(name, features, block, n_components, rng)
            return subproblem.m_step_afresh(shares)
        return quick_draw(name, rng, family, block, n_components)

    family = subproblem.family
    start = family.start(draw, subproblem.block, subproblem.n_components)
    return family.with_given(start) if getattr(family, "given", True) else start


def _shortened(schedule: Steps, length: int) -> Steps:
    return schedule[:: max(len(schedule) // length, 1)]


def _name(name: str, schedule: Steps) -> str:
    return f"annealed {name}" if schedule else name
