"""Running whole starts, and simulated E steps, on the Dask workers that hold a table."""

import copy
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from qdqaem.backends.base import WeightBackend, backend_run, member
from qdqaem.data.rows import Block, MemoryRows, Rows
from qdqaem.families.base import Family, Parameters
from qdqaem.mixers import Mixer
from qdqaem.problem import Momentum, Problem, Sweep
from qdqaem.search.single import best_of_runs, rank
from qdqaem.search.task import FitResult, Task

if TYPE_CHECKING:
    from qdqaem.data.dask_rows import DaskRows


def make_problem(rows: Rows, family: Family, backend: WeightBackend, mixer: Mixer) -> Problem:
    """The problem, such that a simulator runs where the rows are."""
    # Not inherited, because a subclass may hold anything.
    copyable = member(backend, "portable")
    if _on_dask(rows) and copyable and not member(backend, "blockwise"):
        rng = np.random.default_rng(member(backend, "seed"))
        return _SimulatedOnWorkers(rows, family, backend, mixer, rng=rng)
    return Problem(rows, family, backend, mixer)


def run_starts(task: Task, starts: Iterable[Parameters]) -> FitResult:
    """`best_of_runs`. On a small Dask table, each worker takes whole runs instead of partitions."""
    problem, rows = task.problem, task.problem.rows
    movable = task.callback is None and member(problem.backend, "blockwise")
    if not (_on_dask(rows) and rows.small and task.n_init > 1 and movable):
        return best_of_runs(task, starts)
    local = replace(task, problem=replace(problem, rows=rows.gathered), progress=None)
    fits = rows.map(partial(best_of_runs, local), ([start] for start in starts))
    return max(fits, key=lambda fit: rank(problem.family, fit.parameters, fit.objective))


def _on_dask(rows: Rows) -> TypeGuard["DaskRows"]:
    module = sys.modules.get("qdqaem.data.dask_rows")
    return module is not None and isinstance(rows, module.DaskRows)


@dataclass(frozen=True)
class _SimulatedOnWorkers(Problem):
    """In every E step, each partition gets its own copy of the simulator with a new seed."""

    rng: np.random.Generator = field(kw_only=True)

    def sweep(self, parameters: Parameters, beta: float = 1.0, gamma: float = 0.0) -> Sweep:
        if not _on_dask(self.rows):
            return super().sweep(parameters, beta, gamma)
        step = partial(_simulate, self.family, self.mixer, self.momentum, parameters, beta, gamma)
        seeds = self.rng.integers(2**63, size=self.rows.n_partitions).tolist()
        functions = (partial(step, _reseeded(self.backend, seed)) for seed in seeds)
        total = self.rows.reduce_apart(functions, len(parameters["weights"]))
        diagnostics = dict(total.sweep.diagnostics)
        if "kept_share" in diagnostics:
            diagnostics["kept_share"] = total.kept_points / total.points
        return total.sweep._replace(diagnostics=diagnostics)


@dataclass(frozen=True)
class _Simulated:
    """A sweep, and its kept share times its points, since shares do not add up."""

    sweep: Sweep
    kept_points: float
    points: int

    def __add__(self, other: "_Simulated") -> "_Simulated":
        kept, points = self.kept_points + other.kept_points, self.points + other.points
        return _Simulated(self.sweep + other.sweep, kept, points)


def _reseeded(backend: Any, seed: int) -> WeightBackend:
    twin = copy.copy(backend)
    twin.seed = seed
    with backend_run(twin, ()):
        return twin


def _simulate(
    family: Family,
    mixer: Mixer,
    momentum: Momentum | None,
    parameters: Parameters,
    beta: float,
    gamma: float,
    backend: WeightBackend,
    block: Block,
) -> _Simulated:
    problem = Problem(MemoryRows(*block), family, backend, mixer, momentum)
    sweep = problem.sweep(parameters, beta, gamma)
    points = len(block.values)
    return _Simulated(sweep, sweep.diagnostics.get("kept_share", 0.0) * points, points)
