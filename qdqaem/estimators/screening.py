"""Fitting the models of a selection: in a race if they search, else one after another."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.annealing import Run
from qdqaem.backends.base import member
from qdqaem.data.rows import Rows
from qdqaem.errors import FitWarning
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.inputs import as_generator
from qdqaem.estimators.predictions import total_entropy
from qdqaem.estimators.presentation import has_evidence_bound
from qdqaem.estimators.progress import progress_bar
from qdqaem.problem import Problem
from qdqaem.search.auto import Search
from qdqaem.search.racing import Entrant, race

_logger = logging.getLogger(__name__)


class Pending(NamedTuple):
    """A model that is fitted once `complete` has been called, which also gives its warnings."""

    model: BaseMixture
    complete: Callable[[], object]
    screened_out: bool


def can_race(model: BaseMixture, table: Rows) -> bool:
    """Whether `model.fit` would search, in a way that can be paused and compared with others."""
    if model.search is None:
        return False
    with model._working():
        task = model._task(table, np.random.default_rng(0))
    return (
        model._searches(task)
        and task.max_iter > 0
        and model._given_start(task) is None
        # Such a backend keeps accounts for one fit at a time.
        and not member(task.problem.backend, "start_run")
        # Such a family's runs have a bound in place of the log-likelihood.
        and not has_evidence_bound(task.problem.family)
    )


def in_turn(
    models: Sequence[Sequence[BaseMixture]], X: ArrayLike, sample_weight: ArrayLike | None
) -> Iterator[Pending]:
    """An ordinary fit of each model."""
    for model in chain(*models):
        yield Pending(model, partial(model.fit, X, sample_weight=sample_weight), False)
        if model.result_.stop_reason == "interrupted":
            raise KeyboardInterrupt


def raced(
    models: Sequence[Sequence[BaseMixture]], table: Rows, criterion: str
) -> Iterator[Pending]:
    """`models` has a row for each K. After Ctrl-C, those that had begun come first."""
    first, interrupted = models[0][0], False
    with first._working(), progress_bar(first._is_verbose(), first.verbose_interval) as progress:
        done = 0

        def advance(_: int, total: int | None, log_likelihood: float) -> None:
            nonlocal done
            done += 1
            assert progress is not None
            progress(done, None, log_likelihood)

        def begin(model: BaseMixture) -> Search:
            if any(model is row[0] for row in models):
                _logger.info("screening K = %d", model.n_components)
            rng = as_generator(model.random_state)
            task = model._task(table, rng)
            return Search(replace(task, progress=advance if progress else None), rng)

        judge = partial(_half_criterion, criterion)
        entrants = [[Entrant(partial(begin, model), judge) for model in row] for row in models]
        try:
            race(entrants)
        except KeyboardInterrupt:
            interrupted = True
    for model, entrant in zip(chain(*models), chain(*entrants), strict=True):
        if entrant.result is not None:
            yield Pending(model, partial(_conclude, model, entrant), not entrant.searched)
    if interrupted:
        raise KeyboardInterrupt


def _half_criterion(criterion: str, problem: Problem, run: Run) -> float:
    """Half of BIC or ICL."""
    family = problem.family
    penalty = family.n_parameters(run.parameters) * math.log(family.summary.total_weight) / 2
    if criterion == "icl":
        penalty += total_entropy(problem.rows, family, run.parameters)
    return penalty - run.log_likelihood


def _conclude(model: BaseMixture, entrant: Entrant) -> None:
    task, result = entrant.task, entrant.result
    assert task is not None
    assert result is not None
    for notice in task.problem.family.notices(model._column_names()):
        warnings.warn(notice, FitWarning, stacklevel=2)
    model._conclude(task, model._finished(task, result))
