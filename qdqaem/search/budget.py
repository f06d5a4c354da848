"""When the search has done enough."""

from qdqaem.search.optima import Optima
from qdqaem.search.subproblem import Subproblem
from qdqaem.search.task import Task

# At an effort of 1: the most iterations and work in all, and the most without an improvement.
_MOST_ITERATIONS = 24_000
_MOST_ITERATIONS_ON_A_SAMPLE = 8_000
_MOST_WORK = 6e6
_PATIENCE = 11_000
_PATIENCE_A_COMPONENT = 4_500
_PATIENCE_A_ROW = 60
# Many components on many rows have so many optima that the patience is raised, to these figures.
_EXTENDED_A_COMPONENT, _EXTENDED_A_ROW = 2_000, 7
# Returns to the best optimum cut the patience down to this share. A table of more rows has more
# optima that are rarely reached, and keeps a larger share.
_LEAST_DOUBT, _DOUBT_A_ROW = 0.3, 1 / 3000
_ROUND_SIZE = 8
_ITERATIONS_A_CANDIDATE = 60


class Budget:
    """Counts work and candidates, never seconds, so that the seed alone decides the result.

    Attributes:
        round_size: The candidates in a round; fewer if the work would not pay for a few rounds.
    """

    def __init__(self, task: Task, subproblem: Subproblem, optima: Optima) -> None:
        effort = task.effort
        iterations = _MOST_ITERATIONS_ON_A_SAMPLE if task.is_sampled else _MOST_ITERATIONS
        n_rows, n_components = len(subproblem.chances), subproblem.n_components
        patience = min(
            _PATIENCE, _PATIENCE_A_COMPONENT * n_components, _PATIENCE_A_ROW * (n_rows + 10)
        )
        extended = min(_EXTENDED_A_COMPONENT * n_components, _EXTENDED_A_ROW * n_rows)
        patience = max(patience, extended)
        self._optima = optima
        self._work = effort * min(iterations * subproblem.iteration_work, _MOST_WORK)
        self._patience = effort * patience * subproblem.iteration_work
        self._least_doubt = min(max(_DOUBT_A_ROW * n_rows, _LEAST_DOUBT), 1)
        self._confirmations = effort * (12 + 3 * n_components)
        affordable = self._work / (_ITERATIONS_A_CANDIDATE * subproblem.iteration_work)
        self.round_size = int(min(max(affordable / 4, 2), _ROUND_SIZE))

    def is_spent(self) -> bool:
        optima = self._optima
        idle = optima.work - optima.work_at_last_gain
        # Each return to the best optimum makes it less likely that a better one is still hidden.
        doubt = max(1 - optima.ranked[0].reached / (2 * self._confirmations), self._least_doubt)
        return (
            optima.work >= self._work or idle >= doubt * self._patience or self._best_stands_alone()
        )

    def _best_stands_alone(self) -> bool:
        """Whether candidates keep ending at the best optimum or far below it."""
        optima = self._optima
        return (
            optima.best.sound
            and optima.ranked[0].reached >= self._confirmations
            and optima.is_unrivalled
        )
