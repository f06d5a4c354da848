"""Telling the results of the paper's experiments as text, tables and files."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qdqaem.atomic import all_or_nothing, write_atomically
from qdqaem.messages import counted
from qdqaem.reports.figure_files import figure_paths, write_figures
from qdqaem.reports.html import Page
from qdqaem.reports.paper_figures import CAPTIONS, make_figures
from qdqaem.reports.tabular import text_table
from qdqaem.studies.paper import two_means
from qdqaem.studies.paper.runs import DEVICE_LIMITS, Draw
from qdqaem.studies.paper.seven_gaussians import HOT_BETA
from qdqaem.studies.paper.two_means_circuits import AER_SHOTS


class _Section(NamedTuple):
    title: str
    text: str
    header: list[str]
    rows: list[list[Any]]
    figures: tuple[str, ...] = ()


def as_text(results: Mapping[str, Any]) -> str:
    """The results for a terminal."""
    blocks = [textwrap.fill(paragraph, 100) for paragraph in _opening(results)]
    for title, text, header, rows, _ in _sections(results):
        blocks += [f"{title}\n{textwrap.fill(text, 100)}", text_table(header, rows)]
    return "\n\n".join(blocks)


def output_paths(folder: Path) -> list[Path]:
    """Every file that `write_outputs` makes."""
    return [folder / "results.json", folder / "report.html", *figure_paths(folder, CAPTIONS)]


def write_outputs(folder: Path, results: Mapping[str, Any], draw: Draw) -> None:
    """Write the results, each figure on its own, and a page with all of them."""
    results_path, page_path, *_ = output_paths(folder)
    figures = make_figures(draw, results)
    with all_or_nothing():
        write_atomically(results_path, json.dumps(results, indent=1, allow_nan=False))
        write_figures(folder, figures)
        page = Page("The experiments of the DQAEM paper")
        findings, method = _opening(results)
        page.answer(findings, [])
        page.paragraph(method)
        for section in _sections(results):
            page.heading(section.title)
            page.paragraph(section.text)
            page.table(section.header, section.rows)
            for name in section.figures:
                page.figure(figures[name], CAPTIONS[name])
        page.write(page_path)


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


def _interval(interval: Mapping[str, float] | None, sign: str = "") -> str | None:
    if interval is None:
        return None
    value, low, high = (f"{100 * interval[key]:{sign}.1f}" for key in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _opening(results: Mapping[str, Any]) -> tuple[str, str]:
    """The main findings, and how to read the tables."""

    def printed(rates: Sequence[Mapping[str, Any]]) -> str:
        return "EM {} %, DSAEM {} % and DQAEM {} %".format(
            *(_percent(rate["rate"]["value"]) for rate in rates[:3])
        )

    hot, _, seeded = (_percent(control["rate"]["value"]) for control in results["controls"])
    findings = (
        "With the paper's printed schedules, the shares of runs that reach the best optimum are "
        f"{printed(results['box_rates'])} from the box start. From random rows they are "
        f"{printed(results['rates'])}. Two classical controls reach {hot} % (DSAEM with a hot "
        f"first step) and {seeded} % (EM from k-means++)."
    )
    method = (
        f"The data are {counted(results['draws'], 'draw')} of seven Gaussians, since the paper's "
        "own are not published. On each draw all algorithms share "
        f"{counted(results['starts'], 'start')} of each kind, and make single runs of at most "
        f"{counted(results['iterations'], 'iteration')}. Differences are in "
        "percentage points and paired by start. Brackets hold 95 % intervals over the draws. A "
        "degenerate run is one that ends with an empty or collapsed component."
    )
    return findings, method


def _sections(results: Mapping[str, Any]) -> Iterator[_Section]:
    yield _Section(
        "Seven Gaussians, from the box start",
        "The means start uniform in the data's bounding box, with unit covariances and equal "
        f"weights. {results['box_start_note']}",
        *_rates_table(results["box_rates"]),
    )
    yield _Section(
        "Seven Gaussians, from random rows",
        "Each component starts as the Gaussian of the points nearest to a randomly chosen row.",
        *_rates_table(results["rates"]),
        ("rates", "data", "runs"),
    )
    yield _Section(
        "Classical controls",
        f"A hot first step is one iteration at β = {HOT_BETA:g} before the schedule, from the box "
        "start. DQAEM runs from the box start too. Where its lead is negative, the control wins.",
        ["control", "success %", "set against", "lead of DQAEM"],
        [
            [row["method"], _interval(row["rate"]), row["against"], _interval(row["lead"], "+")]
            for row in results["controls"]
        ],
    )
    yield _circuits_section(results["circuits"])
    yield _two_means_section(results["two_means"])
    yield _two_means_on_circuits(results["two_means"]["on_circuits"])


def _rates_table(rates: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    header = ["algorithm, schedule", "success %", "gain over EM", "gain over DSAEM"]
    return [*header, "degenerate %", "published %"], [
        [
            rate["method"],
            _interval(rate["rate"]),
            _interval(rate["gain_over_em"], "+") if index else None,
            _interval(rate["gain_over_dsaem"], "+"),
            _percent(rate["unsound"]),
            rate["published"] and _percent(rate["published"]),
        ]
        for index, rate in enumerate(rates)
    ]


def _circuits_section(rows: Sequence[Mapping[str, Any]]) -> _Section:
    on_aer = [row for row in rows if row["backend"] == "aer"]
    same, runs = (sum(row[key] for row in on_aer) for key in ("same_as_trotter", "runs"))
    device = "--device fake:NAME adds a device's noise."
    if rows[-1] not in on_aer:
        device = (
            f"The noise of {rows[-1]['backend']} is simulated by qdqaem, not by Aer. There the "
            f"points share {DEVICE_LIMITS['max_circuits']} circuits, of which "
            f"{DEVICE_LIMITS['max_patches']} run side by side, and the exact E step takes over "
            f"after {counted(rows[-1]['circuit_e_steps'] / rows[-1]['runs'], 'iteration', '.2g')}."
        )
    return _Section(
        "On circuits",
        "DQAEM with the printed schedule, from the box start, with the filtered formula. Aer "
        "simulates a circuit for every point, without shot noise, from each draw's first starts. "
        "The trotter backend multiplies out the same circuits, so it can afford more starts; it "
        f"had the same outcome as Aer in {same} of {counted(runs, 'run')}. {device}",
        ["backend", "steps", "runs", "success %", "gain over EM", "change from exact DQAEM"],
        [
            [
                *(row[key] for key in ("backend", "steps", "runs")),
                _interval(row["rate"]),
                _interval(row["gain_over_em"], "+"),
                _interval(row["gain_over_exact"], "+"),
            ]
            for row in rows
        ],
        ("circuits",),
    )


def _two_means_section(found: Mapping[str, Any]) -> _Section:
    models = [cell["escaped"] for cell in found["by_model"]]
    return _Section(
        "Two means",
        f"Weights {found['weights']}, standard deviations {found['standard_deviations']}, start "
        f"{list(two_means.START)}. DQAEM starts at Γ = {found['gamma']:g} and DSAEM at "
        f"β = {found['beta']:g}, with a time constant of {found['time_constant']:g}. Of "
        f"{len(models)} choices of weights and deviations, only DQAEM escapes in "
        f"{models.count(['DQAEM'])} and no algorithm in {models.count([])}.",
        ["algorithm", "final μ1", "final μ2", "global optimum", "choices in which it escapes"],
        [
            [
                name,
                *(f"{mean:.2f}" for mean in means),
                name in found["escaped"],
                sum(name in escaped for escaped in models),
            ]
            for name, means in found["final_means"].items()
        ],
        ("quantum-surfaces", "thermal-surfaces", "escapes"),
    )


def _two_means_on_circuits(runs: Sequence[Mapping[str, Any]]) -> _Section:
    warned = dict.fromkeys(
        f"On {run['backend']}, {text}." for run in runs for text in run["warnings"]
    )
    same = sum(run["same_optimum"] for run in runs)
    return _Section(
        "Two means on circuits",
        f"DQAEM with simulated circuits and shots ends where the exact run ends in {same} of "
        f"{counted(len(runs), 'run')}. Aer takes {AER_SHOTS:,} shots for each point. With a power "
        "above 1, the circuit cools only to β divided by it, and a classical matrix power does "
        "the rest. The gap is the largest distance between the two runs' means at any iteration. "
        + " ".join(warned),
        ["backend", "Γ", "time constant", "power", "final μ1", "final μ2", "as exact", "gap"],
        [
            [
                *(run[key] for key in ("backend", "gamma", "time_constant")),
                f"{run['power']:.3g}",
                *(f"{mean:.2f}" for mean in run["final_means"]),
                run["same_optimum"],
                f"{run['largest_gap']:.2f}",
            ]
            for run in runs
        ],
        ("paths",),
    )
