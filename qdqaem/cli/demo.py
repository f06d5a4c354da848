"""`qdqaem demo`: one fit of a real data set, with the exact E step and on circuits."""

from __future__ import annotations

import argparse
import logging
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdqaem.arrays import Array
    from qdqaem.estimators.gaussian import GaussianMixture

logger = logging.getLogger(__name__)

_COMPONENTS = 3
_WIDTH = 88


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "Trotter steps of the circuit; more are closer to exact (default: 12)"
    parser.add_argument("--steps", type=int, metavar="M", help=text)
    text = "the product formula (default: filtered, or strang if --steps is given)"
    parser.add_argument("--formula", choices=("filtered", "strang"), help=text)
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed of the start (default: 0)"
    )


def run(arguments: argparse.Namespace) -> None:
    from sklearn.base import clone
    from sklearn.datasets import load_iris

    from qdqaem.backends.aer import AerCircuitBackend
    from qdqaem.estimators.gaussian import GaussianMixture
    from qdqaem.reports.fit_summary import listing_text
    from qdqaem.reports.fit_tables import distance_listing
    from qdqaem.reports.tabular import text_table
    from qdqaem.studies.handover import check_handover

    aer = AerCircuitBackend(arguments.steps, formula=arguments.formula)
    X, species = load_iris(return_X_y=True)
    # Without a search, the start depends on the seed alone, so both fits share it.
    exact = GaussianMixture(_COMPONENTS, search=None, random_state=arguments.seed)
    circuits = clone(exact).set_params(backend=aer, verbose=int(sys.stderr.isatty()))
    logger.info("fitting with the exact E step (the first run also compiles it)")
    exact.fit(X)  # Not timed: compiling would be taken for the cost of the fit.
    exact_facts = _fit_and_describe(exact, X, species)
    logger.info("fitting on circuits in Aer")
    circuit_facts = _fit_and_describe(circuits, X, species)
    agreeing = int((exact.predict(X) == circuits.predict(X)).sum())
    check = check_handover(circuits, X)
    assert check is not None

    _say(
        f"Fisher's iris data: {len(X)} flowers, {X.shape[1]} measurements, {_COMPONENTS} Gaussian "
        "components. Both fits follow one DQAEM schedule from one start, and differ only in the E "
        f"steps at Γ > 0: exact, or a circuit of {aer.steps} steps of the {aer.formula} product "
        "formula, simulated by Aer without shot noise."
    )
    rows = [[name, fact, circuit_facts[name]] for name, fact in exact_facts.items()]
    print(text_table(["", "exact", "aer"], rows), end="\n\n")
    _say(
        f"The two give the same label to {agreeing} of {len(X)} flowers. Both end with classical "
        "iterations, which would repair much of a faulty circuit's work, so the fairer test is "
        f"after iteration {check.iteration - 1}, the last on circuits."
    )
    print(listing_text(distance_listing(circuits, check)), end="\n\n")
    _say(
        "The species are not shown to either fit. No quantum hardware is used and there is no "
        "speed-up: the circuits show that the E step can run on a quantum computer. To fit your "
        "own table, run: qdqaem fit FILE -k auto --out results",
        end="\n",
    )


def _fit_and_describe(model: GaussianMixture, X: Array, species: Any) -> dict[str, str]:
    from sklearn.metrics import adjusted_rand_score

    began = time.perf_counter()
    model.fit(X)
    seconds, usage = time.perf_counter() - began, model.result_.usage
    agreement = adjusted_rand_score(species, model.predict(X))
    return {
        "log-likelihood": f"{model.log_likelihood_:.3f}",
        **{f"weight of component {k}": f"{share:.4f}" for k, share in enumerate(model.weights_)},
        "adjusted Rand index with the species": f"{agreement:.3f}",
        "E steps": f"{usage['e_steps']}",
        "E steps on circuits": f"{usage['circuit_e_steps']}",
        "circuits run": f"{usage['circuits']:,.0f}",
        "seconds": f"{seconds:.2f}",
    }


def _say(paragraph: str, end: str = "\n\n") -> None:
    print(textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False), end=end)
