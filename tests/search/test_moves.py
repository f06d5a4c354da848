from dataclasses import replace

import numpy as np
import pytest

import qdqaem
from qdqaem.annealing import anneal
from qdqaem.estimators.base import task_and_start
from qdqaem.search import moves
from qdqaem.search.candidates import Candidate, try_candidate
from qdqaem.search.optima import Optima
from qdqaem.search.starts import start_around
from qdqaem.search.subproblem import Subproblem

CENTRES = np.array([[0.0, 0], [0, 8], [40, 0], [40, 8], [80, 0], [120, 0]])


@pytest.fixture(scope="module")
def subproblem():
    X = CENTRES.repeat(60, axis=0) + np.random.default_rng(0).normal(size=(360, 2))
    task, _ = task_and_start(qdqaem.GaussianMixture(6, random_state=0), X)
    return Subproblem.of(task, task.sample)


def settled(subproblem, means):
    start = start_around(subproblem.family, subproblem.block, np.array(means, dtype=float))
    return try_candidate(subproblem, Candidate("given", (start,)))


@pytest.fixture(scope="module")
def best(subproblem):
    return settled(subproblem, CENTRES)


@pytest.fixture(scope="module")
def stuck(subproblem):
    """One component covers the first two clusters, and two share the last."""
    return settled(subproblem, [[0, 4], [40, 0], [40, 8], [80, 0], [119, 0], [121, 0]])


def successes(subproblem, best, move, *parents):
    fits = [parent.run.parameters for parent in parents]
    starts = (move(subproblem, np.random.default_rng(seed), *fits) for seed in range(40))
    runs = (anneal(subproblem.problem, start, max_iter=40, tol=1e-6) for start in starts)
    return sum(run.objective > best.run.objective - 0.01 for run in runs)


@pytest.mark.parametrize("move", [moves.relocate, moves.swap, moves.merge_and_split])
def test_moves_escape_where_em_is_stuck(subproblem, best, stuck, move):
    assert stuck.run.converged
    assert stuck.run.objective < best.run.objective - 30
    assert successes(subproblem, best, move, stuck) > 0


def test_ranking_beats_a_blind_swap(subproblem, best, stuck):
    ranked, blind = (
        successes(subproblem, best, move, stuck) for move in (moves.relocate, moves.swap)
    )
    assert ranked > blind


def test_crossover_takes_components_from_both_parents(subproblem, best, stuck):
    assert 0 < successes(subproblem, best, moves.cross, stuck, best) < 40


def test_resizing_finds_a_core_that_a_wide_component_hides():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, width, (n, 2)) for width, n in ((10, 600), (2, 150), (0.02, 40))])
    task, _ = task_and_start(qdqaem.GaussianMixture(2, random_state=0), X)
    nested = Subproblem.of(task, task.sample)

    def around(width):
        covariances = np.array([100, width**2])[:, None, None] * np.eye(2)
        start = nested.family.assemble(np.array([0.8, 0.2]), np.zeros((2, 2)), covariances)
        return try_candidate(nested, Candidate("given", (start,)))

    wide, core = around(2), around(0.02)
    assert wide.run.converged
    assert wide.run.objective < core.run.objective - 30
    assert successes(nested, core, moves.resize, wide) > 0


def test_an_optimum_is_known_again_in_another_order(subproblem, best, stuck):
    optima = Optima(subproblem)
    for outcome in (stuck, best, settled(subproblem, CENTRES[::-1])):
        optima.add(outcome)
    assert (optima.candidates, optima.distinct) == (3, 2)
    assert [optimum.reached for optimum in optima.ranked] == [2, 1]
    assert optima.best is best


def test_a_flawed_fit_ranks_last_however_likely(subproblem, best, stuck):
    optima, flawed = Optima(subproblem), best._replace(flaws=1)
    optima.add(flawed)
    optima.add(stuck)
    assert optima.best is stuck
    assert optima.worth_repair is flawed


def test_a_hopeless_run_is_dropped_early(subproblem, best, stuck):
    raced = try_candidate(
        subproblem, Candidate("raced", (stuck.run.start,), bar=best.run.objective)
    )
    assert raced.dropped
    assert len(raced.run.history) < len(stuck.run.history) / 2


def test_pruning_reuses_what_withered(subproblem, best, stuck):
    fit = stuck.run.parameters
    polished = fit | {"weights": fit["weights"] * [1, 1, 1, 1, 1, 0.01]}
    withered = stuck._replace(run=replace(stuck.run, parameters=polished))
    assert successes(subproblem, best, moves.prune, stuck, withered) > 10
    assert successes(subproblem, best, moves.prune, stuck, stuck) == 0
