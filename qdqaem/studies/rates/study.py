"""Running every estimator from the same starts."""

import logging
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from qdqaem.backends.base import member
from qdqaem.backends.names import as_backend
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.base import BaseMixture, problem_of
from qdqaem.estimators.inputs import as_generator
from qdqaem.messages import Argument, Message, counted, listed, quoted
from qdqaem.studies.rates.cost import approved, cost_text, total_cost
from qdqaem.studies.rates.optimum import by_model, optimum_tolerance, searched
from qdqaem.studies.rates.result import SuccessRates
from qdqaem.studies.rates.runs import Trial, run, single_run, warn_once_each
from qdqaem.studies.variants import variant
from qdqaem.validation import check_integer, check_number, refusal

if TYPE_CHECKING:
    from qdqaem import CostEstimate

logger = logging.getLogger(__name__)

DEFAULT_STARTS = 200


def success_rates(
    X: ArrayLike,
    estimators: Mapping[str, BaseMixture],
    *,
    n_starts: int | None = None,
    random_state: Any = None,
    starts: Iterable[Mapping[str, Any]] | None = None,
    sample_weight: ArrayLike | None = None,
    best: str | float = "search",
    tolerance: float | None = None,
    confirmed: bool = False,
) -> SuccessRates:
    """Find how often each estimator reaches the best optimum in a single run.

    Every estimator makes one run from each start, without a search. A start is a seed, so
    estimators with the same model and `init_params` begin at the very same parameters. A run
    succeeds if it ends at its model's best optimum among those that have no degenerate component.
    Ctrl-C ends the study with the starts that are finished.

    Args:
        X: (N, D), the table, as `fit` takes it.
        estimators: The estimators by name, with any families and backends. They are not changed.
            Gains are measured from the first.
        n_starts: The number of starts. None is 200, or all of `starts`.
        random_state: Seeds the starts, the simulated shots and the search.
        starts: Your own starts, each a dict of settings such as `{"means_init": means}`.
        sample_weight: (N,), as in `fit`.
        best: What the runs have to reach, unless one of them ends higher. With "search" it is what
            a default fit of each model finds, and with "runs" the best of the runs alone. A number
            is a known total log-likelihood.
        tolerance: How far below the best a run may end, in total log-likelihood. None is 0.0002
            for each row, and at least 0.1.
        confirmed: Your consent to be charged for all runs on a real device, each of which has the
            backend's whole budget. Without it, an error tells you the total. A backend's own
            `confirmed` covers one fit, so it is not enough.
    """
    if not isinstance(confirmed, bool):
        raise refusal("confirmed", f"is {confirmed!r}; give True or False")
    study = Study.plan(X, estimators, n_starts, random_state, starts, sample_weight)
    study = study.judged_by(best, tolerance)
    if costs := study.costs(paid_only=True):
        text = cost_text(costs, len(study.starts))
        if not confirmed:
            raise InputError(
                f"{text}; pass confirmed=True to success_rates to accept that, or lower n_starts "
                "or the backend's max_device_seconds"
            )
        logger.info("%s", text)
        study = study.approved()
    return study.carry_out()


@dataclass(frozen=True, eq=False)
class Study:
    """Checked arguments of `success_rates`. Nothing has been run or paid for yet."""

    X: Any
    sample_weight: Any
    estimators: Mapping[str, BaseMixture]
    starts: Sequence[Mapping[str, Any]]
    search_seed: int
    tolerance: float
    best: str | float = "search"

    @classmethod
    def plan(
        cls,
        X: Any,
        estimators: Any,
        n_starts: int | None,
        random_state: Any,
        starts: Any,
        sample_weight: Any,
    ) -> "Study":
        rng = as_generator(random_state)
        search_seed = int(rng.integers(2**31))
        seeded = [
            {"random_state": int(rng.integers(2**31)), **start}
            for start in _given_starts(starts, n_starts)
        ]
        checked = _checked(estimators)
        for name, estimator in checked.items():
            for key in sorted(set().union(*seeded) - estimator.get_params(deep=False).keys()):
                raise refusal("starts", f"sets {key!r}, which {quoted(name)} has no use for")
            # A faulty setting must show before another estimator's run is paid for.
            summary = problem_of(single_run(estimator, seeded[0]), X, sample_weight).family.summary
            if getattr(estimator, "means_init", None) is not None and starts is None:
                message = (
                    f"{quoted(name)} has means_init, so all of its runs have the same start; "
                    "leave that out, or give each run its means in starts"
                )
                warnings.warn(message, FitWarning, stacklevel=3)
        tolerance = optimum_tolerance(summary.n_rows, summary.total_weight)
        return cls(X, sample_weight, checked, seeded, search_seed, tolerance)

    def judged_by(self, best: Any, tolerance: float | None) -> "Study":
        """The study with `success_rates`' arguments of these names."""
        known = isinstance(best, Real) and not isinstance(best, bool) and math.isfinite(best)
        if not (known or (isinstance(best, str) and best in ("search", "runs"))):
            raise refusal("best", f"is {best!r}; give 'search', 'runs' or a log-likelihood")
        if known and len(by_model(self.estimators)) > 1:
            raise refusal("best", "is one number, but the models differ; give 'search' or 'runs'")
        if tolerance is None:
            return replace(self, best=best)
        return replace(self, best=best, tolerance=check_number("tolerance", tolerance))

    def costs(self, *, paid_only: bool) -> dict[str, "CostEstimate"]:
        """What all runs would take, for each estimator that would submit jobs to a device."""
        mark = "charged" if paid_only else "estimate"
        costs = {
            name: total_cost(self._model(name, 0), self.X, self.sample_weight, len(self.starts))
            for name, estimator in self.estimators.items()
            if member(estimator.backend, mark)
        }
        return {name: cost for name, cost in costs.items() if cost.jobs}

    def approved(self) -> "Study":
        """The study with the consent to pay for all of its runs."""
        estimators = dict(self.estimators)
        for name, estimator in self.estimators.items():
            if member(estimator.backend, "charged"):
                first = self._model(name, 0)
                backend = approved(estimator.backend, first, self.X, self.sample_weight)
                estimators[name] = variant(estimator, backend=backend)
        return replace(self, estimators=estimators)

    def carry_out(self) -> SuccessRates:
        """Find the best optima, make the runs and judge them."""
        groups = by_model(self.estimators)
        targets = [self._target(self.estimators[group[0]]) for group in groups]
        finished = self._all_runs()
        runs = {name: [each[name][0] for each in finished] for name in self.estimators}
        best: dict[str, float] = {}
        for group, target in zip(groups, targets, strict=True):
            highest = max(trial.height for name in group for trial in runs[name])
            best |= dict.fromkeys(group, max(target, highest))
            self._warn_if_unreached(group, target, highest)
        rates = SuccessRates(
            runs=runs,
            starts=self.starts[: len(finished)],
            best={name: best[name] for name in runs},
            tolerance=self.tolerance,
            models=groups,
        )
        for name in runs:
            warn_once_each(name, (each[name][1] for each in finished))
            _warn_if_cut_short(rates, name)
        return rates

    def _target(self, estimator: BaseMixture) -> float:
        if self.best == "search":
            logger.info("searching for the best optimum")
            return searched(estimator, self.X, self.sample_weight, self.search_seed)
        return -math.inf if self.best == "runs" else float(self.best)

    def _model(self, name: str, start: int) -> BaseMixture:
        tag = f"{list(self.estimators).index(name)}-{start}"
        return single_run(self.estimators[name], self.starts[start], tag)

    def _all_runs(self) -> list[dict[str, tuple[Trial, list[Warning]]]]:
        """Start by start, so that the runs are in pairs whenever the study is interrupted."""
        finished, names, data = [], list(self.estimators), (self.X, self.sample_weight)
        quiet = not any(estimator.verbose for estimator in self.estimators.values())
        try:
            for start in tqdm(range(len(self.starts)), "starts", leave=False, disable=quiet):
                finished.append({name: run(self._model(name, start), *data) for name in names})
        except KeyboardInterrupt:
            if not finished:
                raise
            message = f"interrupted after {len(finished)} of {len(self.starts)} starts"
            warnings.warn(f"{message}; these are their rates", FitWarning, stacklevel=4)
        return finished

    def _warn_if_unreached(self, group: list[str], target: float, highest: float) -> None:
        if highest == -math.inf:
            cause = f"every run of {listed(group)} ended with a degenerate component"
            warnings.warn(f"{cause}; use fewer components", FitWarning, stacklevel=4)
        elif highest < target - self.tolerance:
            message = Message(
                f"no run of {listed(group)} reached the best optimum, {target:.2f}; make more "
                f"starts, or count those that reach the best of them, {highest:.2f}, with ",
                Argument("best", "runs"),
            )
            warnings.warn(message, FitWarning, stacklevel=4)


def _checked(estimators: Any) -> dict[str, BaseMixture]:
    remedy = "give a dict such as {'em': qdqaem.GaussianMixture(3, algorithm='em')}"
    if not (isinstance(estimators, Mapping) and estimators):
        raise refusal("estimators", f"names no estimator; {remedy}")
    for name, estimator in estimators.items():
        if not (isinstance(name, str) and isinstance(estimator, BaseMixture)):
            raise refusal("estimators", f"has {estimator!r} under {name!r}; {remedy}")
    # Built once, since a device's name takes time to look up.
    return {
        name: variant(estimator, backend=as_backend(estimator.backend))
        for name, estimator in estimators.items()
    }


def _given_starts(starts: Any, n_starts: int | None) -> list[Mapping[str, Any]]:
    count = None if n_starts is None else check_integer("n_starts", n_starts)
    if starts is None:
        return [{}] * (count or DEFAULT_STARTS)
    given = list(starts) if isinstance(starts, Iterable) else []
    if not (given and all(isinstance(start, Mapping) for start in given)):
        raise refusal("starts", "is not a list of dicts; give [{'means_init': means}, ...]")
    if count is not None and count > len(given):
        raise refusal("n_starts", f"is {count}, but starts has only {len(given)}; leave it out")
    return given[:count]


def _warn_if_cut_short(rates: SuccessRates, name: str) -> None:
    """A run that was still climbing may fail for lack of iterations alone."""
    pairs = zip(rates.runs[name], rates.successes(name), strict=True)
    count = sum(one.stop_reason == "max_iter" and one.sound and not won for one, won in pairs)
    if count:
        cause = f"{counted(count, 'run')} of {quoted(name)} failed without having converged; raise "
        warnings.warn(Message(cause, Argument("max_iter")), ConvergenceWarning, stacklevel=4)
