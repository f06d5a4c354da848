"""Large tables, beside scikit-learn. Linux only, for the memory figures.

Run it as `python benchmarks/scale.py`.
"""

import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from contenders import our_dqaem, our_em
from iteration import draw_problem, iteration_seconds
from sklearn import mixture

import qdqaem
from qdqaem.arrays import Array


def draw_blobs(n_rows: int, n_columns: int, n_components: int, spread: float) -> Array:
    """Unit Gaussians whose centres have the standard deviation `spread`."""
    random = np.random.default_rng(1)
    centres = spread * random.normal(size=(n_components, n_columns))
    rows = random.normal(size=(n_rows, n_columns))
    for start in range(0, n_rows, 100_000):
        piece = rows[start : start + 100_000]
        piece += random.choice(centres, len(piece))
    return rows


def megabytes(field: str) -> float:
    match = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert match
    return int(match[1]) * 1024 / 1e6


def memory_beyond_data(model: Any) -> float:
    """The peak of a fit to 10 million rows, above what the data and a small fit had taken."""
    warnings.simplefilter("ignore")
    rows = draw_blobs(10_000_000, 4, 10, 4)
    model.fit(rows[:1000])
    before = megabytes("VmRSS")
    model.fit(rows)
    return megabytes("VmHWM") - before


def report_growth() -> None:
    for name, contender in (("EM", our_em), ("DQAEM", our_dqaem)):
        small, large = iteration_seconds(
            partial(contender, *draw_problem(n_rows, 4, 10)) for n_rows in (1_000_000, 10_000_000)
        )
        print(f"{name} iteration, 10 million rows over 1 million: ×{large / small:.1f}", flush=True)


def report_memory() -> None:
    models = {
        "ours, default fit": qdqaem.GaussianMixture(10, random_state=0),
        "scikit-learn, 2 iterations": mixture.GaussianMixture(10, max_iter=2, random_state=0),
    }
    for name, model in models.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            extra = fresh.submit(memory_beyond_data, model).result()
        print(f"10 million × 4, K = 10, beyond the data: {extra:,.0f} MB ({name})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report_growth()
    report_memory()
