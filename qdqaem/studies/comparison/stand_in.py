"""Aer's shots without Aer, for the many repeats that a comparison makes."""

import numpy as np

from qdqaem.backends.aer import AerCircuitBackend
from qdqaem.devices.statevector import StatevectorExecutor
from qdqaem.measured.cost import Cost
from qdqaem.measured.forecast import draw_tally
from qdqaem.measured.journal import JobRecord, Journal
from qdqaem.measured.plan import Plan
from qdqaem.measured.recipe import Recipe


class MultipliedOut(AerCircuitBackend):
    """Plans, draws and decodes as its parent does, from probabilities that are multiplied out."""

    name = "trotter+shots"

    def _connect(self) -> StatevectorExecutor:
        return _WithoutCircuits(None, lambda: self._random)


class _WithoutCircuits(StatevectorExecutor):
    def run(self, recipe: Recipe, plan: Plan, journal: Journal) -> None:
        runs = plan.runs if plan.extra is None else plan.extra
        slots = np.flatnonzero(runs)
        shots = runs[slots] * (plan.shots or 0)
        tally = draw_tally(plan.noiseless_shares()[slots], shots, self._rng())
        cost, turn = Cost(shots=int(shots.sum())), int(plan.extra is not None)
        journal.current.jobs.append(JobRecord("", turn, slots[:, None], None, cost, tally=tally))
