"""The search for the best optimum."""

import numpy as np

from qdqaem.search.single import best_of_runs
from qdqaem.search.starts import draw_start
from qdqaem.search.task import FitResult, Task


def search(task: Task, rng: np.random.Generator) -> FitResult:
    """The best of annealed runs from varied starts."""
    names = [task.init_params, "k-means++", "random_from_data"] * max(round(2 * task.effort), 1)
    family, block = task.problem.family, task.sample.whole
    return best_of_runs(
        task, (draw_start(name, family, block, task.n_components, rng) for name in names)
    )
