"""What every backend that runs circuits shares: all but its settings and its executor."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.approximate import ApproximateBackend
from qdqaem.estep.question import Question
from qdqaem.estep.states import States, exact_states
from qdqaem.estep.weights import Weights
from qdqaem.forks import fork_safe_qiskit
from qdqaem.measured.session import Executor, Session
from qdqaem.mixers import Mixer

# A change of these leaves the connection to the device as it is.
_OF_THE_RUN = ("confirmed", "max_shots", "max_device_seconds", "shots", "steps")


class CircuitBackend(ApproximateBackend):
    """Hands each E step with a quantum term to the session of the fit."""

    name: str
    shots: int | None
    #: Internal: the session of the latest fit.
    last_run: Session | None = None
    # The settings that a loaded model has had to do without.
    _lost: tuple[str, ...] = ()

    def start_run(self) -> None:
        """Begin a fit: reset the hand-over, the budget and the place in the checkpoint."""
        self._session = self.last_run = Session(self.name, self._recipe, in_fit=True)
        if self._lost:
            self._session.judge.warn(
                "lost",
                f"a model file cannot hold the backend's {' or '.join(self._lost)}, so this fit "
                "runs without; give the model its backend again",
            )

    def plan_run(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times, and share the budget over it."""
        self._session.follow(schedule, runs)

    def end_run(self) -> None:
        """End a fit, and close its session or batch."""
        vars(self).pop("_session", None)
        self._release_device()

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Measure the E step for (N, K) energies; see `WeightBackend.weights`.

        Raises:
            BudgetExhaustedError: If the budget cannot cover the step. Nothing is then submitted.
        """
        weights = self._measured(Question.checked(energies, beta, gamma, mixer), whole=False)
        return Weights(
            weights.responsibilities, weights.log_partition, weights.stderr, weights.diagnostics
        )

    def density_matrices(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Array:
        """Measure each row's thermal state, (N, K, K); see `WeightBackend`."""
        asked = Question.checked(energies, beta, gamma, mixer)
        found = self._measured(asked, whole=True)
        if isinstance(found, States):
            return found.matrices
        if found.diagnostics.get("circuits") and not found.diagnostics.get("abandoned"):
            raise self._session.journal.refusal("holds this E step's weights, but not its states")
        return exact_states(replace(asked, gamma=0.0) if self._session.abandoned else asked)

    @fork_safe_qiskit()
    def _measured(self, asked: Question, *, whole: bool) -> Weights:
        session, measured = self._session, None
        try:
            if not asked.is_quantum:
                return self._without_circuits(asked.exact)
            if session.recipe.recorded:
                self._open_journal(session, asked)
            measured = session.measure(asked, self._executor, whole=whole)
            return measured or replace(asked.exact, diagnostics={"handed_over": 1})
        finally:
            if measured is None or session.abandoned or not session.in_fit:
                self._release_device()

    @cached_property
    def _session(self) -> Session:
        return Session(self.name, self._recipe)

    @cached_property
    def _executor(self) -> Executor:
        return self._connect()

    def _connect(self) -> Executor:
        raise NotImplementedError

    def _open_journal(self, session: Session, first: Question) -> None:
        """Give a session that has yet to begin its checkpoint, if there is to be one."""

    def _without_circuits(self, exact: Weights) -> Weights:
        return exact

    def _release_device(self) -> None:
        # A session is charged while it idles. Classical work alone must not open a connection.
        if "_executor" in vars(self):
            self._executor.close()

    def _setting_changed(self, name: str) -> None:
        super()._setting_changed(name)
        if "_session" in vars(self):
            self._session.recipe = self._recipe
        if name not in _OF_THE_RUN:
            self._release_device()
            vars(self).pop("_executor", None)
