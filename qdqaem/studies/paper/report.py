"""Running both experiments, and telling their results as text, tables and files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qdqaem.atomic import atomic_path, write_atomically
from qdqaem.studies.html import Page
from qdqaem.studies.paper import protocol, seven_gaussians, two_means
from qdqaem.studies.paper.figures import CAPTIONS, make_figures
from qdqaem.studies.paper.seven_gaussians import DQAEM_DEFAULT, DQAEM_PRINTED, Draw
from qdqaem.studies.tabular import text_table

_FORMAT_VERSION = 1
_IMAGE_FORMATS = ("png", "svg")


class Scale(NamedTuple):
    """How many draws of the data, starts on each, and starts repeated on Aer."""

    draws: int
    starts: int
    aer_starts: int


FULL, QUICK = Scale(10, 1000, 10), Scale(4, 25, 1)


class _Section(NamedTuple):
    title: str
    text: str
    header: list[str]
    rows: list[list[Any]]
    figures: tuple[str, ...] = ()


def reproduce(scale: Scale, seed: int) -> tuple[dict[str, Any], Draw]:
    """The results, as plain values, and the first draw, which the figures show."""
    draws = seven_gaussians.run_draws(seed, scale.draws, scale.starts)
    # A quick run has time for circuits only on the shorter schedule.
    on_aer = [DQAEM_PRINTED] if scale == QUICK else [DQAEM_PRINTED, DQAEM_DEFAULT]
    results = {
        "format_version": _FORMAT_VERSION,
        "seed": seed,
        "draws": scale.draws,
        "starts": scale.starts,
        "iterations": protocol.ITERATIONS,
        "best_log_likelihoods": [draw.best for draw in draws],
        "rates": seven_gaussians.success_rates(draws),
        "aer": [seven_gaussians.aer_agreement(draws[0], m, scale.aer_starts) for m in on_aer],
        "two_means": two_means.summary(),
    }
    return results, draws[0]


def as_text(results: Mapping[str, Any]) -> str:
    """The results for a terminal."""
    return "\n\n".join(
        f"{section.title}\n{section.text}\n\n{text_table(section.header, section.rows)}"
        for section in _sections(results)
    )


def output_paths(folder: Path) -> list[Path]:
    """Every file that `write_outputs` makes."""
    images = [f"{name}.{suffix}" for name in CAPTIONS for suffix in _IMAGE_FORMATS]
    return [folder / name for name in ("results.json", "report.html", *images)]


def write_outputs(folder: Path, results: Mapping[str, Any], draw: Draw) -> None:
    """Write the results, each figure on its own, and a page with all of them."""
    results_path, page_path, *images = output_paths(folder)
    write_atomically(results_path, json.dumps(results, indent=1, allow_nan=False))
    figures = make_figures(draw, results)
    for path in images:
        with atomic_path(path) as temporary:
            figures[path.stem].savefig(temporary, dpi=200)
        # The layout is found by drawing the figure twice more, and need be found only once.
        figures[path.stem].set_layout_engine("none")
    page = Page("The experiments of the DQAEM paper")
    for section in _sections(results):
        page.heading(section.title)
        page.paragraph(section.text)
        page.table(section.header, section.rows)
        for name in section.figures:
            page.figure(figures[name], CAPTIONS[name])
    page.write(page_path)


def _interval(interval: Mapping[str, float], sign: str = "") -> str:
    value, low, high = (f"{100 * interval[key]:{sign}.1f}" for key in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _sections(results: Mapping[str, Any]) -> list[_Section]:
    rates = results["rates"]
    overall = _Section(
        "Seven Gaussians",
        f"{results['draws']} draws of the data, {results['starts']} shared starts on each, at most "
        f"{results['iterations']} iterations a run.\nIntervals are 95 %, over the draws. The "
        "paper's own data are not published.",
        ["algorithm, schedule", "annealed iterations", "success %", "gain over EM", "published %"],
        [
            [
                rate["method"],
                rate["annealed_iterations"],
                _interval(rate["rate"]),
                _interval(rate["gain_over_em"], "+") if index else None,
                rate["published"] and 100 * rate["published"],
            ]
            for index, rate in enumerate(rates)
        ],
        ("rates", "data", "runs"),
    )
    by_draw = _Section(
        "Every draw",
        "Success in %, with Wilson's 95 % interval over the starts.",
        ["draw", *(rate["method"] for rate in rates)],
        [
            [draw + 1, *(_interval(rate["draws"][draw]) for rate in rates)]
            for draw in range(results["draws"])
        ],
    )
    keys = ("method", "steps", "circuits", "starts", "same_optimum")
    aer = _Section(
        "On Aer",
        "The first draw's first starts again, on simulated circuits without shot noise.",
        ["algorithm, schedule", "steps", "circuits run", "starts", "at the exact run's optimum"],
        [[entry[key] for key in keys] for entry in results["aer"]],
    )
    return [overall, by_draw, aer, _two_means_section(results["two_means"])]


def _two_means_section(found: Mapping[str, Any]) -> _Section:
    models = [cell["escaped"] for cell in found["by_model"]]
    return _Section(
        "Two means",
        f"Weights {found['weights']}, standard deviations {found['standard_deviations']}, start "
        f"{list(two_means.START)}.\nDQAEM starts at Γ = {found['gamma']:g} and DSAEM at "
        f"β = {found['beta']:g}, with a time constant of {found['time_constant']:g}.\nOf "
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
        ("quantum-surfaces", "thermal-surfaces", "paths", "escapes"),
    )
