"""`qdqaem rates`: how often each algorithm reaches the best optimum of a table."""

from __future__ import annotations

import argparse
import dataclasses
import logging
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from qdqaem.atomic import claim_outputs
from qdqaem.cli.backend_options import add_backend_arguments, backend_from_arguments
from qdqaem.cli.fit import training_table
from qdqaem.cli.model_options import (
    add_everyday_arguments,
    add_finer_arguments,
    chooses_model,
    model_from_arguments,
)
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments, source_name
from qdqaem.cli.wording import recorded_warnings
from qdqaem.errors import InputError
from qdqaem.messages import counted
from qdqaem.schedules import ALGORITHMS, resolve_schedule

if TYPE_CHECKING:
    from qdqaem.estimators.base import BaseMixture
    from qdqaem.studies.rates.study import Study

logger = logging.getLogger(__name__)

_SHAPE = ("schedule", "anneal_iterations", "time_constant")
# The flags that steer each algorithm's annealing.
_FLAGS_OF = {"em": (), "dsaem": ("beta", *_SHAPE), "dqaem": ("gamma", *_SHAPE)}


def _algorithms(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not set(names) <= set(ALGORITHMS):
        raise argparse.ArgumentTypeError(f"{text!r} is not one or more of {', '.join(_FLAGS_OF)}")
    return list(dict.fromkeys(names))


def _best(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s FILE -k K [--n-starts N] [--out DIR] [options]"
    add = parser.add_argument_group("the experiment").add_argument
    text = "the number of starts, which all algorithms share (default: 200)"
    add("--n-starts", "--starts", type=int, metavar="N", help=text)
    text = "the kind of start: random_from_data (the default), box, random, k-means++ or kmeans"
    add("--init-params", "--init", default="random_from_data", metavar="KIND", help=text)
    text = (
        "the algorithms to run; gains are measured from the first. --gamma, --mixer and --backend "
        "steer dqaem, and --beta steers dsaem (default: em,dsaem,dqaem)"
    )
    add("--algorithms", type=_algorithms, default=list(_FLAGS_OF), metavar="A,...", help=text)
    text = (
        "what a run has to reach: search (the default) for the best optimum that a search finds, "
        "runs for the best of the runs, or a known log-likelihood, as in --best=-1130.26"
    )
    add("--best", type=_best, default="search", help=text)
    add_everyday_arguments(parser, one_fit=False)
    add_output_arguments(parser, "write three CSV files, report.html and the figures (PNG and SVG)")
    add_table_arguments(parser)
    add_finer_arguments(parser, one_fit=False)
    add_backend_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Make the runs, print their rates and write the files asked for."""
    from qdqaem.reports import rates as report
    from qdqaem.studies.rates.study import Study

    estimators = _estimators(arguments)
    if arguments.out and not arguments.dry_run:
        claim_outputs(report.output_paths(arguments.out), overwrite=arguments.overwrite)
    with recorded_warnings(arguments) as warnings:
        table, X, weight, n_rows = training_table(arguments)
        study = Study.plan(X, estimators, arguments.n_starts, arguments.seed, None, weight)
        study = study.judged_by(arguments.best, None)
        if arguments.dry_run:
            _print_costs(study, arguments)
            return
        rates = _with_consent(study, arguments).carry_out()
    setup = _setup(estimators, arguments, n_rows)
    try:
        if arguments.out:
            report.write_outputs(arguments.out, rates, source_name(arguments), setup, warnings)
            logger.info("wrote the tables, the report and the figures to %s", arguments.out)
    finally:  # A full disk must not lose the result.
        if arguments.json:
            given = {"n_components": arguments.k, "family": arguments.family}
            given |= {"init_params": arguments.init_params, "seed": arguments.seed}
            data = {"n_samples": n_rows, "columns": table.columns, "notices": table.notices}
            print_json(report.as_document(rates) | given | data | {"warnings": warnings})
        else:
            print(report.as_text(rates, setup))


def _estimators(arguments: argparse.Namespace) -> dict[str, BaseMixture]:
    """Each algorithm's textbook iteration, and DQAEM again on the backend if that is not exact."""
    from qdqaem.backends.exact import ExactBackend

    if chooses_model(arguments):
        raise InputError("the runs all fit one model; give one --covariance-type")
    annealing = {flag for flags in _FLAGS_OF.values() for flag in flags}
    unused = annealing.difference(*(_FLAGS_OF[name] for name in arguments.algorithms))
    for flag in sorted(flag for flag in unused if getattr(arguments, flag) is not None):
        raise InputError(f"none of --algorithms has a use for --{flag.replace('_', '-')}; drop it")

    def model(algorithm: str) -> BaseMixture:
        others = dict.fromkeys(annealing.difference(_FLAGS_OF[algorithm]))
        own = argparse.Namespace(**vars(arguments) | others | {"algorithm": algorithm})
        return model_from_arguments(own, ExactBackend()).set_params(
            init_params=arguments.init_params, escape_saddles=False, accelerate=False
        )

    backend = backend_from_arguments(arguments)
    estimators = {name: model(name) for name in arguments.algorithms}
    if arguments.backend != "exact":
        if "dqaem" not in estimators:
            raise InputError("only dqaem has a use for --backend; add it to --algorithms")
        estimators[f"dqaem on {arguments.backend}"] = model("dqaem").set_params(backend=backend)
    return estimators


def _print_costs(study: Study, arguments: argparse.Namespace) -> None:
    from qdqaem.studies.rates.cost import cost_text

    costs, n_starts = study.costs(paid_only=False), len(study.starts)
    if not costs:
        raise InputError("no run would submit a job; raise --gamma or the budget")
    (cost,) = costs.values()
    if arguments.json:
        print_json(dataclasses.asdict(cost) | {"n_starts": n_starts})
    else:
        print(f"{cost_text(costs, n_starts)}. The totals below are those of all runs.\n\n{cost}")


def _with_consent(study: Study, arguments: argparse.Namespace) -> Study:
    from qdqaem.studies.rates.cost import cost_text

    if not (costs := study.costs(paid_only=True)):
        return study
    text = cost_text(costs, len(study.starts))
    if not (arguments.yes or sys.stdin.isatty()):
        raise InputError(
            f"{text}; pass --yes to accept that, or lower --n-starts or --max-device-seconds"
        )
    logger.info("%s", text)
    if not arguments.yes:
        print("Run them all? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("nothing was submitted; answer y or pass --yes to use the device")
    return study.approved()


def _setup(
    estimators: Mapping[str, BaseMixture], arguments: argparse.Namespace, n_rows: int
) -> str:
    """What was run, in words."""
    sentences = [
        f"The runs fit {counted(arguments.k, f'{arguments.family} component')} to "
        f"{counted(n_rows, 'row', ',')}, from starts of the kind {arguments.init_params} with seed "
        f"{arguments.seed}. They are neither accelerated nor nudged off saddles."
    ]
    for name in arguments.algorithms:
        model = estimators[name]
        if steps := list(resolve_schedule(name, model.schedule, model.max_iter)):
            beta, gamma = steps[0]
            start = f"Γ = {gamma:g}, with the {model.mixer} mixer" if gamma else f"β = {beta:g}"
            sentences.append(f"{name} anneals for {counted(len(steps), 'iteration')} from {start}.")
    if arguments.backend.startswith("fake:"):
        sentences.append(f"{arguments.backend} is simulated.")
    return " ".join(sentences)
