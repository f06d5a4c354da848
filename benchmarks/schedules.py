"""Which mixer, sign, schedule and starting Γ find the best optimum most often for their cost?

    python benchmarks/schedules.py mixers         # mixer, sign and starting Γ; DSAEM's starting β
    python benchmarks/schedules.py shapes         # the schedule's shape and length
    python benchmarks/schedules.py finalists      # the best of those again, on fresh data
    python benchmarks/schedules.py finalists --public FOLDER

FOLDER holds best-known.csv (data, k, log_likelihood) and benchmarks/NAME.csv. On generated data
a run succeeds if it is sound and as likely as EM started from the true parameters. Intervals are
95 %, over data sets, and differences are paired.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import trials
from scipy.spatial.distance import pdist
from scipy.special import comb
from scipy.stats import loguniform, ortho_group
from search.tables import public_tables

from qdqaem.arrays import Array
from qdqaem.mixers import mixer_matrix
from qdqaem.parallel import single_threaded_blas, thread_limit
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule
from qdqaem.studies.intervals import mean_interval

ITERATIONS = 300
STARTS = {"random": "random_from_data", "k-means": "kmeans"}
# "At equal cost" is the best of as many runs as take the CPU time of this many runs of EM.
EM_RUNS = 3


class Kind(NamedTuple):
    """Centres are uniform in a cube and `apart` at least; `unevenness` is a ratio of sizes."""

    components: int
    columns: int
    points: int
    side: float
    apart: float
    deviations: tuple[float, float]
    unevenness: float


KINDS = {
    "line": Kind(4, 1, 300, 24, 3.5, (0.4, 1.6), 5),
    "three": Kind(3, 2, 300, 8, 2.5, (0.3, 2.0), 8),
    "needles": Kind(5, 2, 400, 12, 2.5, (0.2, 3.0), 3),
    "seven": Kind(7, 2, 490, 20, 4.0, (0.5, 1.5), 1),
    "twelve": Kind(12, 2, 600, 30, 4.5, (0.5, 1.5), 4),
    "wide": Kind(4, 6, 400, 6, 4.0, (0.4, 2.0), 3),
}


class Case(NamedTuple):
    group: str
    problem: Problem
    components: int
    best: float
    starts: int


class Setting(NamedTuple):
    """A leading minus on `mixer` flips its sign. `length` is the exponential's time constant."""

    mixer: str = "ring"
    gamma: float = 0.0
    beta: float = 1.0
    shape: str = "geometric"
    length: float = 60

    def __str__(self) -> str:
        parts = [f"{self.mixer} Γ={self.gamma:g}"] * (self.gamma > 0)
        parts += [f"β={self.beta:g}"] * (self.beta < 1)
        return " ".join([*parts, f"{self.shape} {self.length:g}"]) if parts else "EM"

    def method(self, components: int) -> trials.Method:
        length = "time_constant" if self.shape == "exponential" else "iterations"
        build = getattr(Schedule, self.shape)
        schedule = build(gamma=self.gamma, beta=self.beta, **{length: self.length})
        matrix = mixer_matrix(self.mixer.lstrip("-"), components)
        return trials.Method(str(self), schedule, -matrix if self.mixer[0] == "-" else self.mixer)


# Each study has its own data: (seed, draws of each kind, settings). The hypercube is bipartite,
# so its sign changes no weight.
STUDIES = {
    "mixers": (
        1,
        10,
        [
            *(Setting(m, g) for m in ("ring", "complete") for g in (0.6, 1.2, 2.4, 4.8)),
            Setting("-ring", 1.2),
            *(Setting("-complete", gamma) for gamma in (0.3, 1.2)),
            Setting("hypercube", 1.2),
            *(Setting(beta=beta) for beta in (0.85, 0.7, 0.5, 0.3)),
        ],
    ),
    "shapes": (
        2,
        12,
        [
            *(Setting("ring", 1.2, length=length) for length in (15, 30, 60, 120)),
            *(Setting("ring", 1.2, 1, "linear", length) for length in (10, 20, 40)),
            Setting("ring", 1.2, 1, "exponential", 0.95),
            Setting("ring", 1.8, length=30),
            Setting("ring", 1.2, 0.7, length=30),
            *(Setting("complete", gamma, length=30) for gamma in (1.2, 1.8)),
            Setting("complete", 1.2, 1, "linear", 20),
            *(Setting(beta=beta, length=30) for beta in (0.7, 0.5, 0.3, 0.15)),
            Setting(beta=0.5, shape="linear", length=20),
        ],
    ),
    "finalists": (
        3,
        30,
        [
            *(Setting("ring", 1.2, length=length) for length in (30, 60)),
            Setting("ring", 1.2, 1, "linear", 20),
            Setting("ring", 1.8, length=30),
            *(Setting("complete", gamma, length=30) for gamma in (1.2, 1.8)),
            Setting(beta=0.7),
            *(Setting(beta=beta, length=30) for beta in (0.5, 0.3)),
            Setting(beta=0.5, shape="linear", length=20),
        ],
    ),
}


def generated_cases(seed: int, draws: int) -> Iterator[Case]:
    for number, (name, kind) in enumerate(KINDS.items()):
        for draw in range(draws):
            rng = np.random.default_rng([seed, number, draw])
            shape = (kind.components, kind.columns)
            while pdist(means := rng.uniform(0, kind.side, shape)).min() < kind.apart:
                pass
            weights = rng.permutation(np.geomspace(1, kind.unevenness, kind.components))
            weights /= weights.sum()
            deviations = loguniform.rvs(*kind.deviations, size=shape, random_state=rng)
            turns = ortho_group.rvs(kind.columns, kind.components, rng)
            roots = turns * deviations[:, None, :]
            labels = rng.choice(kind.components, kind.points, p=weights)
            noise = rng.standard_normal((kind.points, kind.columns))
            problem = trials.gaussian_problem(means[labels] + np.matvec(roots[labels], noise))
            start = problem.family.assemble(weights, means, roots @ roots.mT)
            best = Setting().method(kind.components).run(problem, start, ITERATIONS)
            yield Case(name, problem, kind.components, best.log_likelihood, starts=5)


def public_cases(folder: Path) -> Iterator[Case]:
    for table in public_tables(folder):
        assert table.best_known is not None
        problem = trials.gaussian_problem(table.values)
        starts = 40 if len(table.values) < 1000 else 6
        yield Case(table.name, problem, table.n_components, table.best_known, starts)


def best_of(runs: float, successes: int, tried: int) -> float:
    """An unbiased estimate of the chance of a success in so many runs, linear in between."""
    counts = np.arange(tried + 1)
    return float(np.interp(runs, counts, 1 - comb(tried - successes, counts) / comb(tried, counts)))


def measure(case: Case, number: int, settings: list[Setting]) -> Array:
    """(start kinds, settings, 4): success, the same at equal cost, time over EM's, unsound."""
    problem, results = case.problem, np.empty((len(STARTS), len(settings), 4))
    for row, kind in zip(results, STARTS.values(), strict=True):
        seeds = [(number, start) for start in range(case.starts)]
        drawn = trials.draw_starts(problem, kind, case.components, seeds)
        # As the estimator does. The order decides which components the ring joins.
        starts = [problem.family.in_standard_order(start) for start in drawn]
        seconds = []
        for cell, setting in zip(row, settings, strict=True):
            method = setting.method(case.components)
            method.run(problem, starts[0], 2)  # Loads the kernels.
            began = time.process_time()
            runs = [method.run(problem, start, ITERATIONS) for start in starts]
            seconds.append(time.process_time() - began)
            likelihoods = [trials.sound_likelihood(problem, run) for run in runs]
            hits = trials.reached(likelihoods, case.best, problem.rows.shape[0])
            cost = seconds[-1] / seconds[0]
            equal = best_of(EM_RUNS / cost, hits.sum(), len(hits))
            cell[:] = hits.mean(), equal, cost, np.isinf(likelihoods).mean()
    return results


def report(groups: list[str], settings: list[Setting], results: Array, against: int) -> None:
    def gain(values: Array, column: int) -> str:
        mean, _, high = mean_interval(100 * (values[:, column] - values[:, against]))
        return f"{100 * values[:, column].mean():5.1f} ({mean:+5.1f} ± {high - mean:4.1f})"

    names = list(dict.fromkeys(groups))
    for index, start in enumerate(STARTS):
        single, equal, cost, unsound = results[:, index].transpose(2, 0, 1)
        print(f"\n{start} starts; % success (gain over {settings[against]}); {', '.join(names)}")
        print(f"{'':36}{'one run':22}{'at equal cost':22}time  unsound  by data")
        for column, setting in enumerate(settings):
            by_group = (single[np.equal(groups, name), column].mean() for name in names)
            print(
                f"{setting!s:36}{gain(single, column):22}{gain(equal, column):22}"
                f"{np.median(cost[:, column]):4.1f}{100 * unsound[:, column].mean():9.1f} ",
                *(f"{100 * share:3.0f}" for share in by_group),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--public", type=Path, metavar="FOLDER", help="use these data instead")
    arguments = parser.parse_args()
    seed, draws, rivals = STUDIES[arguments.study]
    settings = [Setting(), *rivals]
    with thread_limit(1), single_threaded_blas():
        folder = arguments.public
        cases = list(public_cases(folder) if folder else generated_cases(seed, draws))
        results = np.array([measure(case, n, settings) for n, case in enumerate(cases)])
    # The finalists are also held against the first of them, with the same pairing.
    for against in range(2 if arguments.study == "finalists" else 1):
        report([case.group for case in cases], settings, results, against)


if __name__ == "__main__":
    main()
