"""The HTML report of a fit."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from qdqaem.backends.base import member
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe
from qdqaem.estimators.presentation import has_evidence_bound
from qdqaem.plots import plot_mixture, plot_profiles, plot_selection, plot_trace
from qdqaem.plots.canvas import new_figure
from qdqaem.plots.circuit import circuit_figure
from qdqaem.plots.mixture import MOST_POINTS, can_draw
from qdqaem.plots.profiles import MOST_LABELS
from qdqaem.reports.fit_summary import FitSummary
from qdqaem.reports.fit_tables import (
    Listing,
    component_listing,
    handover_listings,
    iteration_listing,
    selection_listing,
)
from qdqaem.reports.html import Page
from qdqaem.studies.handover import HandoverCheck

_MOST_QUANTITIES = 500
_MOST_STEPS_DRAWN, _MOST_GATES_DRAWN = 2, 150


def fit_report(
    summary: FitSummary, title: str, X: ArrayLike, sample_weight: ArrayLike | None
) -> Page:
    """Describe a fit on one page. X (N, D) holds the rows to draw: the table's, or a sample."""
    page, model = Page(title), summary.model
    if model.result_.verdict is not None:
        page.paragraph(str(model.result_.verdict))
    for warning in summary.warnings:
        page.warning(warning)
    page.table(["Summary", ""], [*summary.facts(), *(("notice", line) for line in summary.notices)])

    page.heading("The components")
    _add_picture(page, summary, X, sample_weight)
    _add_listing(page, component_listing(model, _MOST_QUANTITIES))

    if summary.stability is not None:
        from qdqaem.reports.stability import add_stability

        add_stability(page, model, summary.stability)

    if summary.selection is not None:
        page.heading("The choice of model")
        caption = "The criterion for each number of components."
        _add_plot(page, caption, plot_selection, summary.selection)
        _add_listing(page, selection_listing(summary.selection))

    if model.history_:
        page.heading("The annealing trace")
        goal = "evidence bound" if has_evidence_bound(describe(model).family) else "log-likelihood"
        caption = (
            "The run that gave this fit. G depends on Γ and β, so it may fall while they change; "
            f"at Γ = 0, β = 1 it is the {goal}."
        )
        if model.result_.search is not None and all(step.gamma == 0 for step in model.history_):
            caption += " This run, one of the search's many, had no quantum term."
        if any(step.diagnostics.get("free_energy_doubtful") for step in model.history_):
            caption += " Where it is marked, G is too far from the exact value to be trusted."
        _add_plot(page, caption, plot_trace, model)

    if summary.handover is not None:
        _add_circuits(page, model, summary.handover)
        page.heading("The circuits against the exact backend")
        page.paragraph(
            "Every fit ends with classical iterations, which could hide a faulty run on circuits. "
            "These are the parameters before them."
        )
        for listing in handover_listings(model, summary.handover, _MOST_QUANTITIES):
            _add_listing(page, listing)
    page.table(["Provenance", ""], summary.provenance_facts())
    return page


def _add_circuits(page: Page, model: BaseMixture, check: HandoverCheck) -> None:
    from qdqaem.backends.circuit import EStepCircuit

    def circuit(steps: int) -> Any:
        n_states, formula = len(check.exact["weights"]), member(model.backend, "formula")
        order = member(model.backend, "order") or 2
        return EStepCircuit(
            n_states, steps, formula or "filtered", model.mixer, order=order, ancillas="reuse"
        ).circuit

    page.heading("The circuit")
    steps = max(
        (int(each.step.diagnostics.get("steps", 0)) for each in check.iterations), default=0
    )
    if steps and (drawn := circuit(min(steps, _MOST_STEPS_DRAWN))).size() <= _MOST_GATES_DRAWN:
        caption = "The circuit of one E step before compilation, drawn with a single ancilla."
        if steps > _MOST_STEPS_DRAWN:
            caption += (
                f" It shows {_MOST_STEPS_DRAWN} of {steps} steps; the others repeat the last."
            )
        page.figure(circuit_figure(drawn), caption)
    _add_listing(page, iteration_listing(check, cache(lambda steps: circuit(steps).num_qubits)))


def _add_picture(
    page: Page, summary: FitSummary, X: ArrayLike, sample_weight: ArrayLike | None
) -> None:
    model = summary.model
    n_columns = model.n_features_in_
    if not can_draw(describe(model), n_columns):
        _add_profiles(page, model)
        return
    caption = "The data's histogram, each component's weighted density, and their sum."
    if n_columns > 1:
        caption = "The rows, coloured by their labels, and each component's 95 % ellipse"
        plane = f", in the plane of the {n_columns} columns that best separates the components"
        caption += plane + "." if n_columns > 2 else "."
        if describe(model).noise_weight is not None:
            caption += " Noise rows are grey triangles."
        if summary.n_samples > MOST_POINTS:
            caption += f" At most {MOST_POINTS:,} rows are drawn, chosen at random."
    _add_plot(page, caption, plot_mixture, model, X, sample_weight=sample_weight)


def _add_profiles(page: Page, model: BaseMixture) -> None:
    if (described := describe(model).profiles()) is not None:
        height = 1.6 + 0.25 * min(len(described.labels), MOST_LABELS)
        caption = f"Each component's {described.quantity}. Darker is larger."
        _add_plot(page, caption, plot_profiles, model, height=height)


def _add_plot(
    page: Page,
    caption: str,
    plot: Callable[..., object],
    *arguments: Any,
    height: float = 4.5,
    **options: Any,
) -> None:
    figure = new_figure(height=height)
    plot(*arguments, ax=figure.add_subplot(), **options)
    page.figure(figure, caption)


def _add_listing(page: Page, listing: Listing) -> None:
    page.table(listing.header, listing.rows, caption=f"{listing.title}.", marked=listing.marked)
