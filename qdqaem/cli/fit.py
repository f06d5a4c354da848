"""`qdqaem fit`: fit a mixture to a table."""

import argparse
import json

from qdqaem.cli.backend_options import add_backend_arguments, backend_from_arguments, preflight
from qdqaem.cli.table_options import add_table_arguments, table_from_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser)
    parser.add_argument("-k", type=int, required=True, help="the number of components")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--algorithm", default="dqaem")
    parser.add_argument("--search", default="auto", choices=("auto", "none"))
    parser.add_argument("--json", action="store_true")
    add_backend_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from qdqaem.estimators.base import rehearse
    from qdqaem.estimators.gaussian import GaussianMixture

    backend = backend_from_arguments(arguments)
    table = table_from_arguments(arguments)
    frame = pd.DataFrame(table.values, columns=table.columns, copy=False)
    model = GaussianMixture(
        arguments.k,
        backend=backend,
        algorithm=arguments.algorithm,
        random_state=arguments.seed,
        search=None if arguments.search == "none" else "auto",
    )
    task, start = rehearse(model, frame)
    energies = task.problem.family.energies(table.values, start)
    if not preflight(backend, arguments, energies, task.schedule, task.problem.mixer):
        return
    model.fit(frame)
    summary = {
        "n_samples": len(frame),
        "columns": table.columns,
        "n_components": arguments.k,
        "log_likelihood": model.log_likelihood_,
        **{name: values.tolist() for name, values in model.result_.parameters.items()},
        "converged": model.converged_,
        "backend": model.backend_name_,
        "usage": model.result_.usage,
    }
    lines = "\n".join(f"{name}: {value}" for name, value in summary.items())
    print(json.dumps(summary) if arguments.json else lines)
