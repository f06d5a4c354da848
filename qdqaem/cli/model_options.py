"""The flags that describe the model, its annealing and the search."""

import argparse
import csv
import re
import sys
from typing import TYPE_CHECKING, Any

from qdqaem.backends.base import member
from qdqaem.errors import InputError
from qdqaem.estimators import DEFAULT_COMPONENTS
from qdqaem.families.column_kinds import COLUMN_KINDS
from qdqaem.families.registry import COVARIANCE_TYPES, FAMILY_NAMES
from qdqaem.mixers import MIXER_NAMES
from qdqaem.schedules import ALGORITHMS, SCHEDULE_NAMES, Schedule

if TYPE_CHECKING:
    from qdqaem.backends.base import WeightBackend
    from qdqaem.estimators.base import BaseMixture

# What --bayesian takes for its upper limit without -k.
_MOST_BAYESIAN_COMPONENTS = 9


def _component_counts(text: str) -> int | range:
    if text == "auto":
        return DEFAULT_COMPONENTS
    found = re.fullmatch(r"(\d{1,9})(?:\.\.(\d{1,9}))?", text)
    if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number from 1, a rising range such as 2..6, or auto"
        )
    return int(found[1]) if found[2] is None else range(int(found[1]), int(found[2]) + 1)


def _covariance_types(text: str) -> list[str]:
    kinds = COVARIANCE_TYPES if text == "all" else [kind.strip() for kind in text.split(",")]
    if not set(kinds) <= set(COVARIANCE_TYPES):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not all, or one or more of {', '.join(COVARIANCE_TYPES)}"
        )
    return list(dict.fromkeys(kinds))


def _kinds(text: str) -> list[tuple[str, str]]:
    items = next(csv.reader([" ".join(text.splitlines())]), None) or [""]
    pairs = [(name.strip(), kind.strip()) for name, _, kind in (i.rpartition("=") for i in items)]
    if not all(name and kind in COLUMN_KINDS for name, kind in pairs):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of COLUMN=KIND, with KIND one of {', '.join(COLUMN_KINDS)}"
        )
    return pairs


def add_model_arguments(parser: argparse.ArgumentParser, *, one_fit: bool = True) -> None:
    """Add the flags for the model, the annealing and the search.

    Without `one_fit`, leave out those that choose among models or say how to fit one.
    """
    add_everyday_arguments(parser, one_fit=one_fit)
    add_finer_arguments(parser, one_fit=one_fit)


def add_everyday_arguments(parser: argparse.ArgumentParser, *, one_fit: bool = True) -> None:
    """The first part of `add_model_arguments`, for a command that lists others before the rest."""
    model = parser.add_argument_group("the model")
    if one_fit:
        text = "the number of components; give a range such as 2..6, or auto for 1..9, to choose it"
        model.add_argument("-k", type=_component_counts, help=text)
    else:
        model.add_argument("-k", type=int, required=True, help="the number of components")
    text = (
        "fit a Bayesian mixture, which is the better choice for clustering; -k is then an upper "
        f"limit (default: {_MOST_BAYESIAN_COMPONENTS})"
    )
    model.add_argument("--bayesian", action="store_true", help=text)
    text = "with --bayesian, find exactly -k clusters"
    model.add_argument("--no-prune", action="store_true", help=text)
    text = "add a uniform component for outliers, whose rows get the label -1"
    model.add_argument("--noise", action="store_true", help=text)
    text = (
        "the components' distribution: gaussian (the default), mixed for numbers and text "
        "together, student for heavy tails, bernoulli for yes/no columns, categorical for text or "
        "codes, or poisson for counts"
    )
    model.add_argument(
        "--family", choices=(*FAMILY_NAMES, "mixed"), default="gaussian", metavar="NAME", help=text
    )
    text = (
        "with --family mixed, override the kinds of some columns, as in visits=count,"
        f"region=categorical; the kinds are {', '.join(COLUMN_KINDS)}"
    )
    model.add_argument("--kinds", type=_kinds, action="extend", metavar="A=KIND", help=text)
    text = "the column that says how many times each row counts"
    model.add_argument("--sample-weight", metavar="COLUMN", help=text)
    text = "the random seed; the same seed gives the same fit (default: 0)"
    model.add_argument("--seed", type=int, default=0, metavar="N", help=text)


def add_finer_arguments(parser: argparse.ArgumentParser, *, one_fit: bool = True) -> None:
    """The second part of `add_model_arguments`."""
    model = parser.add_argument_group("finer points of the model")
    text = f"the form of the covariances: {', '.join(COVARIANCE_TYPES)}" + (
        "; give a list, or all, to choose among them (default: full for one K, all for a range)"
        if one_fit
        else " (default: full)"
    )
    model.add_argument("--covariance-type", type=_covariance_types, metavar="TYPE", help=text)
    text = "how strongly to pull the covariances towards the whole table's variances (default: 0)"
    model.add_argument("--prior", type=float, metavar="S", help=text)
    text = "add this to every variance, in the data's units (default: 0)"
    model.add_argument("--reg-covar", type=float, metavar="V", help=text)

    search = parser.add_argument_group("the search")
    text = "multiply the work of the search by this (default: 1)"
    search.add_argument("--effort", type=float, metavar="E", help=text)
    text = "end the search after this time, with its best fit so far"
    search.add_argument("--time-limit", type=float, metavar="SECONDS", help=text)
    text = "the largest number of iterations in a run, including annealed ones (default: 10000)"
    search.add_argument("--max-iter", type=int, metavar="N", help=text)
    text = (
        "stop when the mean log-likelihood per sample improves by less than this; with "
        "--bayesian, it applies to the total over all rows"
    )
    search.add_argument("--tol", type=float, metavar="T", help=text)
    text = "the number of threads, which does not change the result (default: all cores)"
    search.add_argument("--threads", type=int, metavar="N", help=text)

    add_schedule_arguments(parser, algorithm=one_fit)
    if not one_fit:
        parser.set_defaults(criterion=None, search="auto", accelerate=None, no_escape_saddles=False)
        parser.set_defaults(no_screening=False)
        return
    text = "give each of several models a whole search, even if it is far behind; this is slow"
    search.add_argument("--no-screening", action="store_true", help=text)
    text = "how to choose among several models; icl also penalises overlap (default: bic)"
    model.add_argument("--criterion", choices=("bic", "icl"), help=text)
    text = "auto (the default) tries many starts; none makes one run, as in the paper"
    search.add_argument("--search", choices=("auto", "none"), default="auto", help=text)
    text = (
        "extrapolate the iterations after annealing, so that they converge in fewer passes "
        "(default: yes, unless --tol or --max-iter is given)"
    )
    search.add_argument("--accelerate", action=argparse.BooleanOptionalAction, help=text)
    text = "do not nudge a single run that stalls with merged or empty components"
    search.add_argument("--no-escape-saddles", action="store_true", help=text)


def add_schedule_arguments(parser: argparse.ArgumentParser, *, algorithm: bool = True) -> None:
    """Add `--mixer`, the flags that `schedule_from_arguments` reads, and perhaps `--algorithm`."""

    def defaults(name: str) -> str:
        return ", ".join(f"{ALGORITHMS[key][name]:g} for {key}" for key in ("dqaem", "dsaem"))

    group = parser.add_argument_group("annealing")
    text = "anneal the quantum term (dqaem, the default), the temperature (dsaem) or nothing (em)"
    if algorithm:
        group.add_argument("--algorithm", choices=tuple(ALGORITHMS), help=text)
    parser.set_defaults(algorithm="dqaem")
    text = f"how the annealing proceeds; exponential is the paper's (default: {SCHEDULE_NAMES[0]})"
    group.add_argument("--schedule", choices=SCHEDULE_NAMES, help=text)
    text = f"the quantum term's starting strength (default: {defaults('gamma')})"
    group.add_argument("--gamma", type=float, metavar="G", help=text)
    text = f"the starting inverse temperature (default: {defaults('beta')})"
    group.add_argument("--beta", type=float, metavar="B", help=text)
    text = "the length of a linear schedule (default: 20) or a geometric one (default: 60)"
    group.add_argument("--anneal-iterations", type=int, metavar="N", help=text)
    text = "the iterations in which an exponential schedule falls by a factor of e (default: 0.95)"
    group.add_argument("--time-constant", type=float, metavar="T", help=text)
    text = "which components the quantum term connects (default: ring)"
    group.add_argument("--mixer", choices=MIXER_NAMES, default="ring", help=text)


def schedule_from_arguments(arguments: argparse.Namespace) -> Schedule | str | None:
    """The estimator's `schedule` argument. What the flags leave open keeps its default."""
    given = _given(
        gamma=arguments.gamma,
        beta=arguments.beta,
        iterations=arguments.anneal_iterations,
        time_constant=arguments.time_constant,
    )
    if arguments.algorithm == "em" and (given or arguments.schedule):
        raise InputError("--algorithm em does not anneal; leave out the schedule's flags")
    if not given:
        return arguments.schedule
    name = arguments.schedule or SCHEDULE_NAMES[0]
    if name == "exponential" and "iterations" in given:
        raise InputError("an exponential schedule has no set length; use --time-constant")
    if name != "exponential" and "time_constant" in given:
        raise InputError(f"a {name} schedule has no time constant; use --anneal-iterations")
    return getattr(Schedule, name)(**(ALGORITHMS[arguments.algorithm] | given))


def chooses_model(arguments: argparse.Namespace) -> bool:
    """Whether the flags name several models to choose from."""
    several = isinstance(arguments.k, range) or len(arguments.covariance_type or ()) > 1
    return several and not arguments.bayesian


def _first_count(arguments: argparse.Namespace) -> int:
    count = arguments.k
    if arguments.no_prune and not (arguments.bayesian and isinstance(count, int)):
        raise InputError(
            "--no-prune makes a Bayesian mixture keep all -k clusters; give it with --bayesian and "
            "one number as -k, or leave it out"
        )
    if not arguments.bayesian:
        if count is None:
            raise InputError("-k is missing; give the number of components, auto, or --bayesian")
        return count[0] if isinstance(count, range) else count
    if (isinstance(count, range) and count[0] > 1) or len(arguments.covariance_type or ()) > 1:
        raise InputError(
            "--bayesian fits one model, which uses from 1 to -k components; "
            "give -k as an upper limit, and at most one --covariance-type"
        )
    return count[-1] if isinstance(count, range) else count or _MOST_BAYESIAN_COMPONENTS


def model_from_arguments(arguments: argparse.Namespace, backend: "WeightBackend") -> "BaseMixture":
    """The estimator, not yet fitted. Of several to choose from, the first."""
    if arguments.kinds and arguments.family != "mixed":
        raise InputError("--kinds is for a table with several kinds of column; add --family mixed")
    if arguments.bayesian and arguments.family == "mixed":
        raise InputError(
            "the mixed family has its priors already; in place of --bayesian give -k, or -k auto"
        )
    choosing = _given(criterion=arguments.criterion, no_screening=arguments.no_screening or None)
    for flag in _flags(choosing) if not chooses_model(arguments) else ():
        raise InputError(f"{flag} is for a choice among models; give a range such as -k 2..6")
    settings = _given(
        n_components=_first_count(arguments),
        backend=backend,
        algorithm=arguments.algorithm,
        schedule=schedule_from_arguments(arguments),
        mixer=arguments.mixer,
        effort=arguments.effort,
        time_limit=arguments.time_limit,
        max_iter=arguments.max_iter,
        tol=arguments.tol,
        accelerate=arguments.accelerate,
        escape_saddles=not arguments.no_escape_saddles,
        random_state=arguments.seed,
        n_jobs=arguments.threads,
        verbose=int(sys.stderr.isatty()),
    )
    if arguments.search == "none" or member(backend, "expensive"):
        for flag in _flags(_given(effort=arguments.effort, time_limit=arguments.time_limit)):
            raise InputError(
                f"{flag} steers the search, and with --search none or on circuits there is none; "
                "leave it out"
            )
    settings["search"] = None if arguments.search == "none" else "auto"
    gaussian = _given(
        covariance_type=arguments.covariance_type and arguments.covariance_type[0],
        prior=arguments.prior,
        reg_covar=arguments.reg_covar,
        noise=arguments.noise or None,
    )
    if arguments.family == "gaussian" and arguments.bayesian:
        if arguments.prior is not None:
            raise InputError("--bayesian learns its own prior; leave out --prior")
        from qdqaem.estimators.bayesian import BayesianGaussianMixture

        return BayesianGaussianMixture(prune=not arguments.no_prune, **settings, **gaussian)
    if arguments.family == "gaussian":
        from qdqaem.estimators.gaussian import GaussianMixture

        return GaussianMixture(**settings, **gaussian)
    for flag in _flags(gaussian | _given(bayesian=arguments.bayesian or None)):
        raise InputError(f"the {arguments.family} family has no use for {flag}; leave it out")
    from qdqaem.estimators.mixture import Mixture

    return Mixture(family=arguments.family, **settings)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _flags(settings: dict[str, Any]) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in settings]
