"""The arguments and attributes that all estimators share, so that `help` lists them for each."""

import inspect
import re
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)

_ARGUMENTS = """
    backend: A `WeightBackend`, or "exact", "expm", "trotter", "aer" or "fake:NAME". For a
        real device, pass a `RuntimeBackend` with `confirmed=True`.
    algorithm: "dqaem" anneals the quantum term, "dsaem" the temperature, "em" nothing.
    schedule: "linear" (the default), "geometric", "exponential" (the paper's), a `Schedule`,
        (β, Γ) pairs, or a function from the iteration to (β, Γ).
    mixer: "ring", "complete", "hypercube" or a symmetric (K, K) array. Noise adds a row to it.
    search: "auto" searches for the best optimum, unless starting means are given or the
        backend is expensive. None makes one run from each of `n_init` starts.
    effort: Scales the work of the search.
    time_limit: Seconds after which the search settles for its best fit so far.
    tol: Stop when the mean log-likelihood per sample improves by less than this in one
        iteration. None means 1e-9, or 1e-7 above 100,000 rows. A search loosens it gradually,
        from 10,000 rows on.
    max_iter: The most iterations in a run, annealed ones included.
    n_init: The number of starts without a search, and the least number with one.
    init_params: How a start is drawn: "kmeans", "k-means++", "random", "random_from_data", or
        "box" (means uniform in the table's bounding box, with unit covariances).
    random_state: A seed, a NumPy generator or None.
    warm_start: Whether a further `fit` goes on from the current parameters, without annealing.
    callback: Called with each `Step`. It may raise StopIteration to end the fit.
    n_jobs: The most threads to fit on. None and -1 mean all cores, and -2 all but one. The
        result is the same.
    verbose: Above 0, show a progress bar on standard error.
    verbose_interval: Steps between updates of the bar."""

_ATTRIBUTES = """
    log_likelihood_: The total over the training rows, at the fitted parameters.
    lower_bound_: The same, divided by the number (or weight) of rows.
    lower_bounds_: The negative free energy G per sample at each iteration.
    converged_: Whether the run met `tol`.
    n_iter_: Its number of iterations.
    history_: A `Step` for each of them.
    result_: A `FitResult`: why the fit stopped, what circuits it used, what the search saw.
    backend_name_: The backend that computed the E steps.
    n_features_in_: D, the number of columns.
    feature_names_in_: (D,), the column names, if X was a frame."""


def with_shared_documentation(estimator: Estimator) -> Estimator:
    """Add the shared entries to a docstring that ends with "Args:" and "Attributes:" sections.

    An entry that the docstring has already is not added.
    """
    if estimator.__doc__ is not None:
        arguments, title, attributes = inspect.cleandoc(estimator.__doc__).partition(
            "\n\nAttributes:"
        )
        estimator.__doc__ = (
            _joined(arguments, _ARGUMENTS) + title + _joined(attributes, _ATTRIBUTES)
        )
    return estimator


def _joined(own: str, shared: str) -> str:
    entries = re.findall(r"(\n    \w+:)(.*(?:\n        .*)*)", shared)
    return own + "".join(name + text for name, text in entries if name not in own)
