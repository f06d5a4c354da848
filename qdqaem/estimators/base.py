"""Fitting, as every mixture estimator does it."""

import copy
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from qdqaem.annealing import Step
from qdqaem.backends.base import WeightBackend, backend_run, member
from qdqaem.backends.names import as_backend
from qdqaem.data.rows import Rows
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.attributes import read_parameters, set_parameters
from qdqaem.estimators.dask_execution import make_problem, run_starts
from qdqaem.estimators.inputs import as_generator, checked_summary, training_rows, whole_ranges
from qdqaem.estimators.iteration_settings import DEFAULT_MAX_ITER, accelerates, escapes_saddles
from qdqaem.estimators.predictions import Predictions
from qdqaem.estimators.progress import progress_bar
from qdqaem.estimators.provenance import provenance
from qdqaem.estimators.verdict import with_verdict
from qdqaem.estimators.warm_start import reconsidered
from qdqaem.families.base import Family, Parameters, without_working_values
from qdqaem.messages import Argument, Message, counted
from qdqaem.mixers import Mixer, mixer_matrix
from qdqaem.parallel import requested_threads, single_threaded_blas, thread_limit
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule, ScheduleLike, annealed_steps, resolve_schedule
from qdqaem.search.auto import search
from qdqaem.search.single import best_of_runs, good_start
from qdqaem.search.starts import START_NAMES, draw_start
from qdqaem.search.task import FitResult, Task, draw_sample
from qdqaem.search.time_limit import check_time_limit
from qdqaem.validation import check_choice, check_integer, check_number

MOST_COMPONENTS = 2048


# A dataclass, so that each subclass gets the explicit constructor that scikit-learn inspects.
@dataclass(repr=False, eq=False)
class BaseMixture(Predictions, DensityMixin, BaseEstimator):
    """The settings and results that all mixtures share.

    Args:
        backend: What computes the E steps that have a quantum term. Give "exact", "expm",
            "trotter", "aer" or "fake:NAME", a `WeightBackend`, or a Qiskit `BackendV2`, V2 sampler
            or `NoiseModel`. For a real device, pass a `RuntimeBackend` with `confirmed=True`.
        algorithm: "dqaem" anneals the strength Γ of the quantum term, "dsaem" anneals the inverse
            temperature β, and "em" is plain EM.
        schedule: How β and Γ change from one iteration to the next. Give "linear" (the default),
            "geometric", "exponential" (the paper's), a `Schedule`, (β, Γ) pairs, or a function
            from the iteration to (β, Γ).
        mixer: Which components the quantum term connects: "ring", "complete", "hypercube", a
            real symmetric (K, K) array, or a Qiskit `SparsePauliOp` or `Operator` with such a
            matrix. A noise component needs one more row and column.
        search: "auto" searches for the best optimum from many starts, unless starting means are
            given or the backend is slow, as those for circuits are. None makes one run from each
            of `n_init` starts.
        effort: Multiplies the work of the search. More effort finds the best optimum more often.
        time_limit: The seconds after which the search returns its best fit so far.
        tol: Stop when the mean log-likelihood per sample improves by less than this in one
            iteration. None means 1e-9, or 1e-7 above 100,000 rows. A search loosens it gradually,
            from 10,000 rows on.
        max_iter: The largest number of iterations in a run, including the annealed ones.
        accelerate: Whether to extrapolate the iterations after annealing, which then converge in
            fewer passes. "auto" does, unless you give `tol`, `max_iter`, `callback` or
            `warm_start`. False gives plain EM iterations.
        escape_saddles: Whether a run without a search is nudged when it stalls with merged or empty
            components. Such a step has "nudged" among its diagnostics.
        n_init: Without a search, the number of starts, of which the best is kept. A search makes
            at least this many.
        init_params: The initialisation: "kmeans", "k-means++", "random", "random_from_data", or
            "box" (means uniform in the table's bounding box, with unit covariances).
        random_state: A seed or a NumPy generator, which makes the fit repeatable.
        warm_start: Whether a further `fit` goes on from the current parameters, without annealing.
        callback: A function that is called with the `Step` of each iteration. It may raise
            StopIteration to end the fit.
        n_jobs: The largest number of threads to use. None and -1 mean all cores, and -2 all but
            one. The result does not depend on it.
        verbose: A value above 0 shows a progress bar on standard error.
        verbose_interval: The number of steps between updates of the progress bar.

    Attributes:
        log_likelihood_: The total log-likelihood of the training rows at the fitted parameters.
        lower_bound_: That total, divided by the number (or total weight) of the rows.
        lower_bounds_: The negative free energy G per sample at each iteration.
        converged_: Whether the run that gave the fit met `tol`.
        n_iter_: The number of iterations in that run.
        history_: A `Step` for each of those iterations.
        result_: A `FitResult`, which says why the fit stopped, what circuits it used and what the
            search found.
        backend_name_: The name of the backend that computed the E steps.
        n_features_in_: D, the number of columns.
        feature_names_in_: (D,), the column names, if X was a frame.
    """

    n_components: int = 1
    _: KW_ONLY
    backend: WeightBackend | str = "exact"
    algorithm: str = "dqaem"
    schedule: ScheduleLike = None
    mixer: Mixer = "ring"
    search: str | None = "auto"
    effort: float = 1.0
    time_limit: float | None = None
    tol: float | None = None
    max_iter: int = DEFAULT_MAX_ITER
    accelerate: bool | str = "auto"
    escape_saddles: bool = True
    n_init: int = 1
    init_params: str = "kmeans"
    random_state: Any = None
    warm_start: bool = False
    callback: Callable[[Step], object] | None = None
    n_jobs: int | None = None
    verbose: int = 0
    verbose_interval: int = 10

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture to X (N, D), where NaN marks a missing cell. `y` is ignored.

        A row with `sample_weight` 3 counts as three copies of it.
        """
        warm = self.warm_start and self.__sklearn_is_fitted__()
        rng = as_generator(self.random_state)
        with self._working(), progress_bar(self._is_verbose(), self.verbose_interval) as progress:
            start = self._parameters() if warm else None
            rows = training_rows(self, X, sample_weight, reset=not warm)
            self.n_features_in_ = rows.shape[1]
            task = replace(self._task(rows, rng), progress=progress)
            for notice in task.problem.family.notices(self._column_names()):
                warnings.warn(notice, FitWarning, stacklevel=2)
            one_start = warm or self._only_start(task) is not None
            plan = annealed_steps(task.schedule, task.max_iter)
            with backend_run(task.problem.backend, plan, 1 if one_start else task.n_init):
                result = self._continue(task, start, rng) if start else self._begin(task, rng)
            result = _with_all_costs(result, task.problem.backend)
            result = self._finished(task, with_verdict(self, task.problem, result))
        self._conclude(task, result)
        return self

    def fit_predict(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        """Fit, then return `predict(X)`."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, for `qdqaem.load`. An existing file is replaced."""
        from qdqaem.estimators.saving import save

        save(self, path)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _parameters(self) -> Parameters:
        return read_parameters(self, self._family())

    def _training_family(self, n_columns: int) -> Family:
        """The family with whatever only fitting needs, such as starting values."""
        return self._family()

    def _given_start(self, task: Task) -> Parameters | None:
        """The start, if the user's settings determine it."""
        return None

    def _only_start(self, task: Task) -> Parameters | None:
        """That, or the one that `fit_from` holds."""
        return vars(self).get("_held_start") or self._given_start(task)

    def _finished(self, task: Task, result: FitResult) -> FitResult:
        """The result as users see it."""
        return result

    def _starts(self, task: Task, rng: np.random.Generator) -> Iterator[Parameters]:
        """The starts of a fit without a search."""
        if (given := self._only_start(task)) is not None:
            yield given
            return
        family, block = task.problem.family, task.sample.whole
        for _ in range(task.n_init):
            if self.search is None:
                start = draw_start(task.init_params, family, block, task.n_components, rng)
            else:
                start = good_start(task, rng)
            yield family.with_given(family.in_standard_order(start))

    def _problem(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Problem:
        """The problem that `fit` would solve. The model is not changed."""
        with _rehearsed(self, X, sample_weight) as (task, _):
            return task.problem

    def _searches(self, task: Task) -> bool:
        return self.search is not None and not member(task.problem.backend, "expensive")

    def _begin(self, task: Task, rng: np.random.Generator) -> FitResult:
        if (given := self._only_start(task)) is not None:
            return run_starts(task, [given])
        if self._searches(task) and task.max_iter:
            return search(task, rng)
        return run_starts(task, self._starts(task, rng))

    def _continue(self, task: Task, start: Parameters, rng: np.random.Generator) -> FitResult:
        family = task.problem.family
        start, shapes = family.resumed(start), family.initial(task.n_components)
        if any(
            name not in start or np.shape(start[name]) != np.shape(values)
            for name, values in shapes.items()
        ):
            raise InputError("the fitted model does not match the settings; set warm_start=False")
        result = best_of_runs(replace(task, schedule=Schedule()), [start])
        if result.stop_reason == "max_iter" and result.history:
            # A run needs two iterations to see a gain, which a loop over max_iter=1 never has.
            gain = result.objective - result.history[0].free_energy - family.log_prior(start)
            if abs(gain) < task.tolerance * family.summary.total_weight:
                result = replace(result, converged=True, stop_reason="converged")
        return reconsidered(task, start, result, rng, searches=self._searches(task))

    def _task(self, rows: Rows, rng: np.random.Generator) -> Task:
        """Check the settings, and prepare the family and a sample for these rows."""
        began, limit = time.time(), self.time_limit
        limit = None if limit is None else check_number("time_limit", limit, positive=True)
        n_components = check_components("n_components", self.n_components)
        max_iter = check_integer("max_iter", self.max_iter, 0)
        if self.search is not None and self.search != "auto":
            raise InputError(f"search is {self.search!r}; give 'auto' or None")
        n_states = self._family().mixing.n_states(n_components)
        matrix = mixer_matrix(self.mixer, n_states)
        schedule = resolve_schedule(self.algorithm, self.schedule, max_iter)
        backend = as_backend(self.backend, seed=int(rng.integers(2**31)))
        family = self._training_family(rows.shape[1])
        if limit and self.search and family.has_matrices:
            check_time_limit(limit, rows.shape, n_components)
        summary = checked_summary(rows, family, self._column_names())
        sample = draw_sample(rows, n_components, rng, repeats=family.mixing.prunes)
        mixer = self.mixer if isinstance(self.mixer, str) else matrix
        return Task(
            problem=make_problem(rows, family.prepared(rows, summary), backend, mixer),
            sample=sample,
            n_components=n_states,
            schedule=schedule,
            max_iter=max_iter,
            tol=None if self.tol is None else check_number("tol", self.tol),
            n_init=check_integer("n_init", self.n_init),
            init_params=check_choice("init_params", self.init_params, START_NAMES),
            effort=family.effort * check_number("effort", self.effort, positive=True),
            time_limit=limit,
            escape_saddles=escapes_saddles(self),
            accelerate=accelerates(self),
            began=began,
            callback=self.callback,
            progress=None,
        )

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Limit the threads, and leave a fitted model as it was if the work fails."""
        before = dict(vars(self))
        threads = requested_threads("n_jobs", self.n_jobs)
        try:
            with thread_limit(threads), single_threaded_blas():
                yield
        except BaseException:
            self.__dict__ = before
            raise

    def _is_verbose(self) -> bool:
        check_integer("verbose_interval", self.verbose_interval)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback is {self.callback!r}; give a function of one step or None")
        return bool(self.verbose)

    def _column_names(self) -> list[str]:
        """The names of a frame's columns, else x0, x1, ... as in scikit-learn."""
        unnamed = (f"x{index}" for index in range(getattr(self, "n_features_in_", 0)))
        return list(getattr(self, "feature_names_in_", unnamed))

    def _conclude(self, task: Task, result: FitResult) -> None:
        """Take `result` as the fit, and warn of anything that is wrong with it."""
        backend = task.problem.backend
        name = member(backend, "name")
        self._adopt(result, task.problem.family.summary.total_weight, name)
        self._whole_ranges = whole_ranges(task.sample.values)
        run = member(backend, "last_run")
        if run is not None and any(step.finished for step in run.journal.steps):
            from qdqaem.estimators.record import record_of

            steps = run.journal.steps[: run.journal.reached]
            record = record_of(self, steps, provenance(self, backend))
            self.result_: FitResult = replace(self.result_, record=record)
        _warn_about(result, self._column_names(), run and run.shortfall)

    def _adopt(self, result: FitResult, total_weight: float, backend_name: str) -> None:
        """Set the fitted attributes."""
        set_parameters(self, self._family(), copy.deepcopy(result.parameters))
        self.result_ = replace(result, parameters=without_working_values(result.parameters))
        self.backend_name_ = backend_name
        self.history_ = result.history
        self.converged_ = result.converged
        self.n_iter_ = len(result.history)
        self.log_likelihood_ = result.log_likelihood
        self.lower_bound_ = result.log_likelihood / total_weight
        self.lower_bounds_ = [step.free_energy / total_weight for step in result.history]
        self._total_weight = total_weight


def check_components(name: str, value: Any) -> int:
    """Return `value` as a number of components, within the limit."""
    if (count := check_integer(name, value)) > MOST_COMPONENTS:
        raise InputError(f"{count} components are too many; use {MOST_COMPONENTS} at most")
    return count


def task_and_start(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None = None
) -> tuple[Task, Parameters]:
    """The task, and the start of the single run, that `model.fit` would use with the same seed.

    The backend is not called and the model is not changed.
    """
    with _rehearsed(model, X, sample_weight) as (task, starts):
        return task, next(starts)


def fit_from(
    model: BaseMixture, start: Parameters, X: ArrayLike, sample_weight: ArrayLike | None = None
) -> BaseMixture:
    """Fit the model in a single annealed run from a start that `task_and_start` gave."""
    model._held_start = start
    try:
        return model.fit(X, sample_weight=sample_weight)
    finally:
        del model._held_start


problem_of = BaseMixture._problem


@contextmanager
def _rehearsed(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None
) -> Iterator[tuple[Task, Iterator[Parameters]]]:
    """The task of a copy of the model, and its starts, which are made only when asked for."""
    model, rng = copy.copy(model), as_generator(model.random_state)
    with model._working():
        task = model._task(training_rows(model, X, sample_weight, reset=True), rng)
        yield task, model._starts(task, rng)


def _with_all_costs(result: FitResult, backend: WeightBackend) -> FitResult:
    """Charge to the last iteration what other starts, or a step that was cut short, have cost."""
    totals: dict[str, float] = run.totals if (run := member(backend, "last_run")) else {}
    missing = {name: total - result.usage.get(name, 0) for name, total in totals.items()}
    if not result.history or max(missing.values(), default=0) < 1e-6:
        return result
    *earlier, last = result.history
    added = {name: last.diagnostics.get(name, 0) + cost for name, cost in missing.items()}
    return replace(
        result, history=[*earlier, last._replace(diagnostics={**last.diagnostics, **added})]
    )


def _warn_about(result: FitResult, columns: list[str], shortfall: str | None) -> None:
    if result.stop_reason == "max_iter" and result.history:
        cause = f"the fit did not converge in {counted(len(result.history), 'iteration')}; raise "
        overlap = ", or use fewer components if they overlap heavily"
        message: str = Message(cause, Argument("max_iter"), overlap * (len(result.history) >= 1000))
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    if result.stop_reason == "budget":
        why = f": {shortfall}" if shortfall else "; raise it to anneal fully"
        message = f"the budget ran out, so the fit was finished classically{why}"
        warnings.warn(message, FitWarning, stacklevel=4)
    if result.flaw:
        verdict = "the fit is not sound" if result.search is None else "no sound fit was found"
        warnings.warn(Message(verdict, ": ", result.flaw), FitWarning, stacklevel=4)
    if collapsed := (result.search or {}).get("collapsed"):
        names = ", ".join(columns[index] for index in collapsed["columns"][:10])
        message = Message(
            f"a likelier fit was passed over because it collapsed onto tied values in {names}, so "
            "these clusters may be poor; for rounded data use ",
            Argument("BayesianGaussianMixture"),
        )
        warnings.warn(message, FitWarning, stacklevel=4)
