"""Time `read_table` against pandas' `read_csv`, on a million rows of four columns."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import least_seconds

from qdqaem.io.tables import read_table

ROWS, COLUMNS = 1_000_000, 4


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
            ours = least_seconds(partial(read_table, path))
            peer = least_seconds(partial(pd.read_csv, path, sep=delimiter, decimal=decimal))
            print(f"{name}: {ours:.2f} s, {ours / peer:.2f} times pandas' time; exact: {exact}")


if __name__ == "__main__":
    main()
