"""Running the refits, and summing them up."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from qdqaem.arrays import Array
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe
from qdqaem.estimators.inputs import as_generator
from qdqaem.parallel import requested_threads, thread_limit
from qdqaem.studies.stability.refits import Refit, Refitter
from qdqaem.studies.stability.result import Stability
from qdqaem.studies.stability.traits import traits_of
from qdqaem.validation import check_integer

# A worker process takes a few seconds to start, which shorter work does not repay.
_WORTH_PROCESSES_SECONDS = 6.0
_TIMED_REFITS = 2


def stability(
    model: BaseMixture,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_refits: int = 50,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Stability:
    """Fit the model afresh to random halves of the rows, to see how well its clusters come back.

    The refits have the model's settings, but they always run on the exact backend, so they cost no
    device time. The model is not changed.

    Args:
        model: A fitted model of any family.
        X: (N, D), the table that it was fitted to, in memory or on Dask.
        sample_weight: (N,), the weights that it was fitted with. They count as copies of a row.
        n_refits: The number of halves. With 50, a standard error is good to about a tenth.
        random_state: A seed or a NumPy generator, which makes the result repeatable.
        n_jobs: The largest number of cores to use. None means as many as the model's `n_jobs`. The
            result does not depend on it.
        verbose: Whether to show a progress bar on standard error. None shows one in a
            terminal or a notebook, after a second.

    Raises:
        InputError: If the model cannot be fitted to most halves of the table.

    Warns:
        FitWarning: If it cannot be fitted to some, which are then left out.
    """
    if not isinstance(model, BaseMixture):
        raise InputError(f"model is a {type(model).__name__}; give a fitted mixture of qdqaem")
    fitted, rng = describe(model), as_generator(random_state)
    n_refits = check_integer("n_refits", n_refits, 2)
    cores = requested_threads("n_jobs", model.n_jobs if n_jobs is None else n_jobs)
    # Refits silence their warnings. Should joblib be set to use threads, this restores the filters.
    with thread_limit(cores), warnings.catch_warnings():
        refitter = Refitter(model, X, sample_weight, rng)
        outcomes = list(
            tqdm(
                _on_all_cores(refitter, rng.integers(2**31, size=n_refits).tolist(), cores),
                "refitting",
                n_refits,
                leave=False,
                disable=not (_is_watched() if verbose is None else verbose),
                delay=0 if verbose else 1,
            )
        )
    refits = _successes(outcomes)
    spread = {
        name: _spread([each.parameters[name] for each in refits]) for name in refitter.estimates
    }
    return Stability(
        jaccard=_mean([each.jaccard for each in refits]),
        stderr={name: each * refitter.error_scale for name, each in spread.items()},
        n_refits=len(refits),
        share=refitter.share,
        traits=traits_of(fitted, refitter.values, refitter.weight, refitter.labels),
    )


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _on_all_cores(
    refit: Callable[[int], Refit | str], seeds: list[int], cores: int
) -> Iterator[Refit | str]:
    """Small fits spend much of their time in Python, so threads would not keep the cores busy."""
    quickest = np.inf
    for seed in seeds[:_TIMED_REFITS]:
        began = time.perf_counter()
        outcome = refit(seed)
        quickest = min(quickest, time.perf_counter() - began)
        yield outcome
    rest = seeds[_TIMED_REFITS:]
    if cores == 1 or quickest * len(rest) < _WORTH_PROCESSES_SECONDS:
        yield from map(refit, rest)
    else:
        workers = Parallel(min(cores, len(rest)), return_as="generator")
        yield from workers(delayed(_on_one_core)(refit, seed) for seed in rest)


def _on_one_core(refit: Callable[[int], Refit | str], seed: int) -> Refit | str:
    with thread_limit(1):
        return refit(seed)


def _successes(outcomes: Sequence[Refit | str]) -> list[Refit]:
    refits = [each for each in outcomes if isinstance(each, Refit)]
    if failures := [each for each in outcomes if isinstance(each, str)]:
        cause = failures[0].partition(";")[0]
        problem = f"{len(failures)} of {len(outcomes)} refits on half of the rows failed ({cause})"
        if len(refits) < max(len(failures), 2):
            raise InputError(f"{problem}; use more rows, fewer components or fuller columns")
        warnings.warn(f"{problem}, and are left out", FitWarning, stacklevel=3)
    return refits


def _mean(draws: Sequence[Array]) -> Array:
    """Over the draws that are not NaN, and NaN without any."""
    return np.ma.masked_invalid(draws).mean(axis=0).filled(np.nan)


def _spread(draws: Sequence[Array]) -> Array:
    return np.ma.filled(np.ma.masked_invalid(draws).std(axis=0, ddof=1), np.nan)
