"""Print the results of run.py as Markdown: python benchmarks/search/report.py RESULTS.jsonl"""

import sys
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean, mean, median

import numpy as np
from run import ALGORITHMS, SKLEARN_STARTS, STREAMS, Record, Results

Methods = dict[str, list[Record]]

_HEADER = ("Table", "Seconds", "Default", "scikit-learn", "Random swap", "Whole search", "Γ = 0")
_HEADER_END = ("Thermal", "Annealing alone")
_TIMED = ("random swap", *ALGORITHMS, "annealing alone")


def restart_rate(runs: list[list[float]], target: float, budget: float) -> float:
    """The chance of the target within the budget, by resampling timed restarts.

    The restart that is under way when the budget ends gets to finish.
    """
    seconds, scores = np.array(runs).T
    draws = np.random.default_rng(0).integers(len(runs), size=(2000, 3 * len(runs)))
    begun_in_time = np.cumsum(seconds[draws], axis=1) - seconds[draws] < budget
    return float((begun_in_time & (scores[draws] >= target)).any(axis=1).mean())


def budget_of(methods: Methods) -> float:
    return median(run["seconds"] for run in methods["default"])


def rates(methods: Methods) -> list[float]:
    """The success rates, in the order of the header."""
    reference, budget = methods["reference"][0], budget_of(methods)
    target = reference["score"] - reference["tolerance"]
    # A stream's seconds are finite only if it was in time, or finishing the fit it had begun.
    limits = dict.fromkeys(ALGORITHMS, budget) | dict.fromkeys(STREAMS, np.inf)
    return [
        mean(run["score"] >= target for run in methods["default"]),
        max(restart_rate(methods[start][0]["runs"], target, budget) for start in SKLEARN_STARTS),
        *(mean(run["seconds"] < limits[name] for run in methods[name]) for name in _TIMED),
    ]


def print_table(header: tuple[str, ...], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def success_rows(title: str, tables: dict[str, Methods]) -> list[list[str]]:
    shares = {name: 100 * np.array(rates(methods)) for name, methods in tables.items()}
    rows = [
        [name, f"{budget_of(methods):.2f}", *(f"{share:.0f}" for share in shares[name])]
        for name, methods in tables.items()
    ]
    overall = np.mean(list(shares.values()), axis=0)
    return [*rows, [f"**{title}**", "", *(f"**{share:.1f}**" for share in overall)]]


def print_ablation(tables: dict[str, Methods]) -> None:
    """Time to the target over the whole search's, as a geometric mean with a bootstrap interval."""
    rng = np.random.default_rng(0)

    def capped(methods: Methods, name: str) -> list[float]:
        return [min(run["seconds"], 2 * budget_of(methods)) for run in methods[name]]

    for name in ALGORITHMS[1:]:
        ratios = np.array(
            [
                geometric_mean(capped(methods, name)) / geometric_mean(capped(methods, "dqaem"))
                for methods in tables.values()
            ]
        )
        resampled = np.exp(np.log(rng.choice(ratios, (2000, len(ratios)))).mean(axis=1))
        low, high = np.quantile(resampled, [0.025, 0.975])
        print(f"{name} over dqaem: ×{geometric_mean(ratios):.2f} ({low:.2f} to {high:.2f})")
        print("  " + "; ".join(f"{t} ×{r:.2f}" for t, r in zip(tables, ratios, strict=True)))


def generalisation_row(name: str, methods: Methods) -> list[str]:
    reference, fits = methods["reference"][0], ("default", "scikit-learn default")
    highest = max(reference["score"], *(run["score"] for run in methods["default"]))
    top = mean(run["score"] >= highest - reference["tolerance"] for run in methods["default"])
    losses = (mean(run["held_out"] for run in methods[fit]) - reference["held_out"] for fit in fits)
    indices = (mean(run["ari"] for run in methods[fit]) for fit in (*fits, "reference"))
    cells = [f"{loss:.3f}" for loss in losses] + [f"{index:.2f}" for index in indices]
    return [name, f"{100 * top:.0f}", *cells]


def main() -> None:
    tables: dict[str, Methods] = defaultdict(lambda: defaultdict(list))
    for (table, method, _), record in Results(Path(sys.argv[1])).records.items():
        tables[table][method].append(record)
    finished = {name: methods for name, methods in tables.items() if SKLEARN_STARTS[-1] in methods}
    generated = {name: each for name, each in finished.items() if "ari" in each["reference"][0]}
    public = {name: each for name, each in finished.items() if name not in generated}
    groups = {"All public": public, "All generated": generated}
    rows = [row for title, group in groups.items() if group for row in success_rows(title, group)]
    print_table(_HEADER + _HEADER_END, rows)
    header = ("Table", "Highest seen", "Held-out", "Held-out, scikit-learn")
    print_table(
        (*header, "ARI", "ARI, scikit-learn", "ARI, truth"),
        [generalisation_row(name, methods) for name, methods in generated.items()],
    )
    print_ablation(finished)
    for title, small in (("under 1,000 rows", True), ("others", False)):
        group = [
            each for each in finished.values() if (each["reference"][0]["rows"] < 1000) == small
        ]
        slowest = max((run["seconds"] for each in group for run in each["default"]), default=0)
        print(f"slowest default fit, {title}: {slowest:.2f} s")


if __name__ == "__main__":
    main()
