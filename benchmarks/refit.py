"""The error on fake:fez as one of the constants in qdqaem/measured/fitted.py is varied.

    python benchmarks/refit.py FOLDER PATTERN_KEPT 0.3 0.6 1.0
    python benchmarks/refit.py FOLDER STRENGTH_UNDER_POWER "0.3, 0.5" "0.4, 0.65" --gamma 5

FOLDER is as for quantum_term.py. Values are Python literals. Each figure is a geometric mean over
public and generated tables. Check a new value with hard_cases.py, on another --seed.
"""

import argparse
import ast
from pathlib import Path

from hard_cases import chip, mean, outcome, tables
from printing import percent, print_header, print_row

from qdqaem import RuntimeBackend
from qdqaem.measured import fitted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("constant", choices=[name for name in vars(fitted) if name.isupper()])
    parser.add_argument("values", nargs="+", type=ast.literal_eval)
    parser.add_argument("--gamma", type=float, default=1.2)
    parser.add_argument("--error-scale", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    groups = {"K = 2": [2], "K = 3": [3], "K = 4": [4], "K = 5 and 7": [5, 7]}
    print_header(arguments.constant, *groups)
    for value in arguments.values:
        setattr(fitted, arguments.constant, value)
        backend = RuntimeBackend(chip("fake:fez"), seed=0, error_scale=arguments.error_scale)
        backend._executor._compiled = {}  # Some constants change how circuits are compiled.
        found = (
            [outcome(case, backend, gamma=arguments.gamma) for case in tables(arguments, sizes)]
            for sizes in groups.values()
        )
        print_row(str(value), *percent(*map(mean, found)))


if __name__ == "__main__":
    main()
