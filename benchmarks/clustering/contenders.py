"""The methods to compare. Each takes training rows, held-out rows, K and a seed."""

import io
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import mixture

import qdqaem

# Some of mclust's models iterate for many minutes on columns of very different scales.
MOST_SECONDS = 120


class Outcome(NamedTuple):
    labels: np.ndarray | None
    held_out: float
    seconds: float


Method = Callable[[np.ndarray, np.ndarray, int, int], Outcome]


def estimator(make: Callable[..., Any], **settings: Any) -> Method:
    """A method from a class with scikit-learn's interface."""

    def method(train: np.ndarray, test: np.ndarray, k: int, seed: int) -> Outcome:
        began = time.process_time()
        model = make(n_components=k, random_state=seed, **settings).fit(train)
        seconds = time.process_time() - began
        return Outcome(model.predict(train), model.score(test), seconds)

    return method


def scikit_learn_by_bic(train: np.ndarray, test: np.ndarray, k: int, seed: int) -> Outcome:
    began = time.process_time()
    models = [
        mixture.GaussianMixture(size, covariance_type=kind, random_state=seed).fit(train)
        for size in range(1, k + 1)
        for kind in ("full", "tied", "diag", "spherical")
    ]
    best = min(models, key=lambda model: model.bic(train))
    return Outcome(best.predict(train), best.score(test), time.process_time() - began)


def mclust(*, choose: bool = False, noise: bool = False) -> Method:
    """mclust with its defaults. It draws no random numbers here, so equal jobs are run once."""

    def method(train: np.ndarray, test: np.ndarray, k: int, seed: int) -> Outcome:
        return _run_mclust(_csv(train), _csv(test), k, choose, noise)

    return method


def _csv(rows: np.ndarray) -> str:
    np.savetxt(text := io.StringIO(), rows, delimiter=",")
    return text.getvalue()


@cache
def _run_mclust(train: str, test: str, *arguments: object) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "train.csv").write_text(train)
        Path(folder, "test.csv").write_text(test)
        command = ["Rscript", Path(__file__).with_name("mclust.R"), folder, *map(str, arguments)]
        try:
            output = subprocess.check_output(command, timeout=MOST_SECONDS)
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            return Outcome(None, np.nan, np.nan)
    seconds, held_out, *labels = map(float, output.split())
    return Outcome(np.array(labels), held_out, seconds)


def has_mclust() -> bool:
    probe = ["Rscript", "-e", "library(mclust)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


bayesian = partial(estimator, qdqaem.BayesianGaussianMixture)
likeliest = partial(estimator, qdqaem.GaussianMixture)

#: The methods for each measure.
METHODS: dict[str, dict[str, Method]] = {
    "given": {
        "BayesianGaussianMixture": bayesian(),
        "prune=False": bayesian(prune=False),
        "GaussianMixture": likeliest(),
        "scikit-learn": estimator(mixture.GaussianMixture),
        "mclust": mclust(),
    },
    "chosen": {
        "BayesianGaussianMixture": bayesian(),
        "scikit-learn, by BIC": scikit_learn_by_bic,
        "scikit-learn's Bayesian class": estimator(mixture.BayesianGaussianMixture),
        "mclust": mclust(choose=True),
    },
    "outliers": {
        "BayesianGaussianMixture(noise=True)": bayesian(noise=True),
        "GaussianMixture(noise=True)": likeliest(noise=True),
        "GaussianMixture": likeliest(),
        "scikit-learn": estimator(mixture.GaussianMixture),
        "mclust with noise": mclust(noise=True),
    },
    "tails": {
        'Mixture(family="student")': estimator(qdqaem.Mixture, family="student"),
        "BayesianGaussianMixture(noise=True)": bayesian(noise=True),
        "GaussianMixture": likeliest(),
        "scikit-learn": estimator(mixture.GaussianMixture),
        "mclust with noise": mclust(noise=True),
    },
}
