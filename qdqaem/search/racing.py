"""Choosing among models: each is screened cheaply, and only those that could win are searched.

A model starts from the partitions of its neighbours, which have one component more or fewer or
another covariance type. It then gets more candidates the nearer it is to the best model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qdqaem.annealing import Run
from qdqaem.problem import Problem
from qdqaem.search.auto import Search
from qdqaem.search.task import FitResult, Task

# A model this many units behind the best gets no candidates beyond its screening. A unit is what
# a better optimum typically gains: a constant, and so much for each parameter of a component.
_OUT_OF_REACH = 6.0
_UNIT, _UNIT_A_PARAMETER = 3.0, 0.25
# On a large table a missed cluster costs more, in proportion to the rows.
_UNIT_A_ROW = 0.002
# The candidates for a model that is level with the best, at an effort of 1.
_MOST_CANDIDATES = 160
# They dwindle as so many return to its best optimum, but never to 0, which would retire it.
_CONFIRMATIONS, _LEAST_DOUBT = 12, 0.05
_CANDIDATES_TO_REPAIR = 16
_SAME_CRITERION = 0.01


@dataclass(eq=False)
class Entrant:
    """A model in the race.

    Attributes:
        begin: Makes its search, when its turn comes.
        criterion: Of a run on all rows, in nats. Lower is better.
        task: From `begin`.
        search: None before the model's turn and once it has its result.
        standing: Whether its best fit so far is flawed, and that fit's criterion.
        searched: Whether `result` is that of a whole search, rather than of the screening.
        largest_gain: The most by which one round has improved a sound fit, in nats.
    """

    begin: Callable[[], Search]
    criterion: Callable[[Problem, Run], float]
    task: Task | None = None
    search: Search | None = None
    standing: tuple[bool, float] = (True, math.inf)
    result: FitResult | None = None
    searched: bool = False
    largest_gain: float = 0.0


def race(sizes: Sequence[Sequence[Entrant]]) -> None:
    """Give every entrant a result. `sizes` has a row of variants for each K, in rising order.

    Ctrl-C ends the race with results for those that had begun, and is then raised again.
    """
    everyone = [entrant for row in sizes for entrant in row]
    try:
        for smaller, row in zip([(), *sizes], sizes, strict=False):
            _screen(row, smaller)
            for entrant in smaller:
                if not _allowance(entrant, everyone):
                    _retire(entrant)
        while contenders := [entrant for entrant in everyone if entrant.search is not None]:
            _advance(contenders, everyone)
    except KeyboardInterrupt:
        for entrant in everyone:
            if entrant.search is not None and entrant.search.optima.ranked:
                entrant.result = entrant.search.interrupted()
        raise


def _screen(row: Sequence[Entrant], smaller: Sequence[Entrant]) -> None:
    for at, entrant in enumerate(row):
        entrant.search = entrant.begin()
        entrant.task = entrant.search.task
        entrant.search.start()
        # Twice from the smaller model, since the component to split is drawn at random.
        _learn(entrant, [*list(smaller[at : at + 1]) * 2, *row[:at][-1:]])
    for at in range(len(row) - 2, -1, -1):
        _learn(row[at], [row[at + 1]])
    for entrant, larger in zip(smaller, row, strict=False):
        _learn(entrant, [larger])


def _advance(contenders: Sequence[Entrant], everyone: Sequence[Entrant]) -> None:
    """Give a round to each model that is owed one. If none is, finish the best or retire all."""
    owed = [entrant for entrant in contenders if _is_owed(entrant, everyone)]
    for entrant in owed:
        before = entrant.standing
        _search(entrant).explore(rounds=1)
        _update(entrant)
        if not before[0]:
            entrant.largest_gain = max(entrant.largest_gain, before[1] - entrant.standing[1])
        if entrant.standing < (before[0], before[1] - 1):
            for neighbour in _neighbours(entrant, contenders):
                _learn(neighbour, [entrant])
    if owed:
        return
    best = min(contenders, key=lambda entrant: entrant.standing)
    search = _search(best)
    if not _could_win(best, everyone):
        _retire(best)
        return
    best.result, best.searched, best.search = search.result(), True, None
    if best.result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    best.standing = best.result.flaw is not None, best.criterion(search.task.problem, best.result)


def _search(entrant: Entrant) -> Search:
    assert entrant.search is not None
    return entrant.search


def _neighbours(entrant: Entrant, contenders: Sequence[Entrant]) -> list[Entrant]:
    size = _search(entrant).task.n_components
    near = (other for other in contenders if abs(_search(other).task.n_components - size) <= 1)
    return sorted((other for other in near if other is not entrant), key=lambda e: e.standing)[:3]


def _learn(entrant: Entrant, neighbours: Sequence[Entrant]) -> None:
    _search(entrant).start_from([other.search for other in neighbours if other.search is not None])
    _update(entrant)


def _update(entrant: Entrant) -> None:
    search = _search(entrant)
    if (run := search.provisional()) is not None:
        entrant.standing = not search.optima.best.sound, entrant.criterion(search.task.problem, run)


def _retire(entrant: Entrant) -> None:
    entrant.result, entrant.search = _search(entrant).screened(), None


def _deficit(entrant: Entrant, everyone: Sequence[Entrant]) -> float:
    """How far the model is behind the best, in nats. Only a flawed fit can be ahead of it."""
    return entrant.standing[1] - min(other.standing for other in everyone)[1]


def _could_win(entrant: Entrant, everyone: Sequence[Entrant]) -> bool:
    outranked = entrant.standing[0] and not all(other.standing[0] for other in everyone)
    if outranked or _is_duplicate(entrant, everyone):
        return False
    return _deficit(entrant, everyone) <= _search(entrant).unpolished_gain


def _is_owed(entrant: Entrant, everyone: Sequence[Entrant]) -> bool:
    search = _search(entrant)
    return not search.is_done and search.optima.candidates < _allowance(entrant, everyone)


def _allowance(entrant: Entrant, everyone: Sequence[Entrant]) -> float:
    """How many candidates the model deserves. It falls by a factor of e for every two units."""
    search = _search(entrant)
    if _is_duplicate(entrant, everyone):
        return 0
    effort = search.task.effort
    unit = _UNIT + _UNIT_A_PARAMETER * search.subproblem.component_size
    unit += _UNIT_A_ROW * search.family.summary.total_weight
    # Some tables, such as those with rounded values, have optima that lie much further apart.
    unit = max(unit, *(other.largest_gain for other in everyone))
    behind = (_deficit(entrant, everyone) - search.unpolished_gain) / (unit * effort)
    deserved = _MOST_CANDIDATES * math.exp(-max(behind, 0) / 2) * (behind < _OUT_OF_REACH)
    deserved *= max(1 - search.optima.ranked[0].reached / (effort * _CONFIRMATIONS), _LEAST_DOUBT)
    # A collapsed component flatters the likelihood, so a flawed fit only gets a chance of repair.
    return effort * (min(deserved, _CANDIDATES_TO_REPAIR) if entrant.standing[0] else deserved)


def _is_duplicate(entrant: Entrant, everyone: Sequence[Entrant]) -> bool:
    """Whether an earlier model is the same one, as full and diagonal are with a single column."""
    size, (flawed, criterion) = _search(entrant).task.n_components, entrant.standing
    return any(
        other.task is not None
        and (other.task.n_components, other.standing[0]) == (size, flawed)
        and abs(other.standing[1] - criterion) < _SAME_CRITERION
        for other in everyone[: everyone.index(entrant)]
    )
