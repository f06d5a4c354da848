"""Time `read_table` against pandas' `read_csv`, on a million rows of four columns."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from qdqaem.io.tables import read_table

ROWS, COLUMNS, REPEATS = 1_000_000, 4, 3


def cpu_seconds(read: Callable[[], object]) -> float:
    """The least CPU time, over all threads, of a few calls."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        read()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    """Print one line for each way of saving the table."""
    values = np.random.default_rng(0).normal(size=(ROWS, COLUMNS))
    clean = pd.DataFrame(values).add_prefix("x").to_csv(index=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, delimiter, decimal in (
            ("commas", ",", "."),
            ("spaces", " ", "."),
            ("semicolons, decimal commas", ";", ","),
        ):
            path.write_text(clean.replace(",", delimiter).replace(".", decimal))
            exact = np.array_equal(read_table(path).values, values)
            ours = cpu_seconds(partial(read_table, path))
            peer = cpu_seconds(partial(pd.read_csv, path, sep=delimiter, decimal=decimal))
            print(f"{name}: {ours:.2f} s, {ours / peer:.2f} times pandas' time; exact: {exact}")


if __name__ == "__main__":
    main()
