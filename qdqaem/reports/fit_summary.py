"""Everything that is told about a fit: as JSON, and as text for a terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qdqaem.estimators import presentation
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe
from qdqaem.estimators.predictions import Scores
from qdqaem.estimators.provenance import provenance
from qdqaem.estimators.selection import Selection
from qdqaem.estimators.verdict import largest_differences, reported
from qdqaem.families.column_kinds import COLUMN_KINDS
from qdqaem.messages import counted, listed
from qdqaem.reports.fit_tables import (
    Listing,
    component_listing,
    handover_listings,
    selection_listing,
)
from qdqaem.reports.tabular import text_table
from qdqaem.search.display import rival_in_words
from qdqaem.search.result import SEARCH_LABELS, FitResult
from qdqaem.studies.handover import HandoverCheck

if TYPE_CHECKING:
    from qdqaem.studies.stability import Stability

# How many quantities a terminal has room for, down the screen and across it.
_MOST_DOWN, _MOST_ACROSS = 40, 6
_ENDINGS = {
    "converged": "converged",
    "max_iter": "stopped at the limit without converging",
    "budget": "the budget cut the annealing short; finished classically",
    "noise": "the device added nothing; finished classically",
    "time_limit": "the best fit within the time limit",
    "interrupted": "interrupted; the best fit so far",
}


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    """A fitted model, and what is known of the run that made it.

    Attributes:
        n_samples: The number of rows, whatever their weights.
        scores: The model's, on those rows.
        notices: What the table's reader left out or guessed.
        warnings: Those that the fit gave.
    """

    model: BaseMixture
    n_samples: int
    scores: Scores
    notices: Sequence[str]
    warnings: Sequence[str]
    selection: Selection | None
    handover: HandoverCheck | None
    stability: "Stability | None" = None

    def document(self) -> dict[str, Any]:
        """The object that `fit --json` prints. docs/reference/cli.md describes its keys."""
        model, result, selection = self.model, self.model.result_, self.selection
        fitted = describe(model)
        return {
            "verdict": result.verdict and str(result.verdict),
            "n_samples": self.n_samples,
            "columns": fitted.columns,
            "family": fitted.family.name,
            "n_components": model.n_components,
            "n_components_used": len(fitted.used),
            "covariance_type": getattr(model, "covariance_type", None),
            "noise_weight": fitted.noise_weight,
            "log_likelihood": model.log_likelihood_,
            "evidence_bound": result.objective
            if presentation.has_evidence_bound(fitted.family)
            else None,
            "n_parameters": self.scores.n_parameters,
            "bic": self.scores.bic,
            "icl": self.scores.icl,
            "entropy": self.scores.entropy,
            "relative_entropy": self._relative_entropy(),
            "weights": None,
            "means": None,
            "covariances": None,
            **reported(fitted.parameters),
            "categories": getattr(model, "categories_", None),
            "kinds": getattr(model, "kinds_", None),
            "converged": model.converged_,
            "stop_reason": result.stop_reason,
            "iterations": model.n_iter_,
            "sound": result.flaw is None,
            "flaw": result.flaw,
            "algorithm": model.algorithm,
            "backend": model.backend_name_,
            "seed": model.random_state,
            "usage": result.usage,
            "provenance": self.provenance(),
            "handover": self.handover and _handover_document(self.handover),
            "strategy": result.strategy,
            "search": result.search,
            "selection": selection and {"criterion": selection.criterion, "rows": selection.rows},
            "stability": self._stability_document(),
            "notices": self.notices,
            "warnings": self.warnings,
        }

    def provenance(self) -> dict[str, Any]:
        record = self.model.result_.record
        return record.provenance if record else provenance(self.model, self.model.backend)

    def provenance_facts(self) -> list[tuple[str, str]]:
        """Labelled lines that say what it takes to repeat the fit."""
        known = self.provenance()
        versions = ", ".join(f"{name} {number}" for name, number in known["versions"].items())
        schedule = ", ".join(f"({beta:.4g}, {gamma:.4g})" for beta, gamma in known["schedule"])
        facts = [("mixer", str(known["mixer"])), ("schedule of (β, Γ)", schedule or "none")]
        return [*facts, ("versions", versions)]

    def _stability_document(self) -> dict[str, Any] | None:
        if self.stability is None:
            return None
        from qdqaem.reports.stability import stability_document

        return stability_document(self.stability)

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines that say what was fitted, how, and how well."""
        model, result, scores = self.model, self.model.result_, self.scores
        fitted = describe(model)
        names = fitted.columns
        size = f"{counted(self.n_samples, 'row')}, {counted(len(names), 'column')}"
        ending = _ENDINGS.get(result.stop_reason, result.stop_reason)
        facts = [
            ("model", _kind(model)),
            *_data_facts(model, size),
            ("log-likelihood", f"{model.log_likelihood_:.2f}"),
            ("BIC", f"{scores.bic:.2f} with {counted(scores.n_parameters, 'parameter')}"),
            *self._entropy_facts(),
            *presentation.facts(fitted.family, fitted.parameters, result.objective),
            ("algorithm", f"{model.algorithm.upper()}, seed {model.random_state}"),
            ("backend", model.backend_name_ + _circuit_usage(result.usage)),
            *_formula_facts(self.provenance()),
            ("outcome", f"{ending} ({counted(model.n_iter_, 'iteration')})"),
        ]
        facts += _search_facts(result)
        if result.flaw is not None:
            facts.append(("degenerate", result.flaw.partition(";")[0]))
        return facts

    def _relative_entropy(self) -> float | None:
        """1 - E / (N ln K), as latent class analysis reports it. None for a single component."""
        fitted, scores = describe(self.model), self.scores
        n_states = len(fitted.used) + (fitted.noise_weight is not None)
        if n_states < 2:
            return None
        return max(1 - scores.entropy / (scores.total_weight * math.log(n_states)), 0.0)

    def _entropy_facts(self) -> list[tuple[str, str]]:
        if (relative := self._relative_entropy()) is None:
            return []
        scale = "1 if every label is certain, 0 if none is"
        return [("entropy", f"{self.scores.entropy:.2f}; relative {relative:.3f} ({scale})")]

    def text(self) -> str:
        """The facts and the tables, for a terminal."""
        facts = self.facts()
        width = max(len(label) for label, _ in facts)
        most = _MOST_DOWN if len(describe(self.model).used) <= _MOST_ACROSS else _MOST_ACROSS
        listings = [component_listing(self.model, most)]
        if self.handover is not None:
            listings += handover_listings(self.model, self.handover, _MOST_DOWN)
        parts = ["\n".join(f"{label:{width}}  {fact}" for label, fact in facts)]
        parts += map(listing_text, listings)
        if self.stability is not None:
            from qdqaem.reports.stability import stability_text

            parts.append(stability_text(self.model, self.stability))
        if self.selection is not None:
            # First, since it is long and would push the result off the screen.
            parts.insert(0, listing_text(selection_listing(self.selection)))
        if (verdict := self.model.result_.verdict) is not None:
            parts.insert(0, str(verdict))
        return "\n\n".join(parts)


def _kind(model: BaseMixture) -> str:
    fitted = describe(model)
    kind = counted(len(fitted.used), f"{presentation.title(fitted.family)} component")
    if fitted.family.mixing.prunes:
        kind += f" (of at most {model.n_components})"
    if covariance_type := getattr(model, "covariance_type", None):
        kind += f", {covariance_type} covariances"
    return kind if fitted.noise_weight is None else f"{kind}, and noise"


def _data_facts(model: BaseMixture, size: str) -> list[tuple[str, str]]:
    if (kinds := getattr(model, "kinds_", None)) is None:
        return [("data", f"{size}: {listed(describe(model).columns)}")]
    groups = {kind: [name for name in kinds if kinds[name] == kind] for kind in COLUMN_KINDS}
    lines = [(kind, listed(names)) for kind, names in groups.items() if names]
    return [("data", f"{size}, of these kinds (--kinds changes them)"), *lines]


def _formula_facts(known: dict[str, Any]) -> list[tuple[str, str]]:
    def span(values: list[float]) -> str:
        return " to ".join(f"{value:g}" for value in sorted({values[0], values[-1]}))

    if not known["steps"]:
        return []
    steps, power = known["steps"], known["power"]
    parts = [f"{known['formula']} formula"] if known["formula"] else []
    parts += [f"{span(steps)} step{'s' * (steps != [1])}", f"power {span(power)}"]
    if power[-1] > 1:
        parts[-1] += " (circuits do 1/power of the cooling; the rest is classical)"
    if known["mitigation"] is not None:
        parts.append(f"mitigation {'on' if known['mitigation'] else 'off'}")
    if known["simulated"]:
        scale = known["error_scale"]
        parts.append(
            "simulated" + (f" with {scale:g} times the errors" if scale not in (None, 1) else "")
        )
    return [("E step", ", ".join(parts))]


def _search_facts(result: FitResult) -> list[tuple[str, str]]:
    if (search := result.search) is None:
        return [("search", "none; this is a single run")]
    found = (f"{label}: {search[key]}" for key, label in SEARCH_LABELS.items() if key in search)
    facts = [("search", "; ".join(found))]
    if rival := search.get("rival"):
        facts.append(("ambiguous", rival_in_words(rival)))
    return facts


def listing_text(listing: Listing) -> str:
    return f"{listing.title}\n{text_table(listing.header, listing.rows)}"


def _circuit_usage(usage: dict[str, float]) -> str:
    if not usage["circuit_e_steps"]:
        return ""
    spent = [counted(usage["circuits"], "circuit", ",.0f")]
    if usage["shots"]:
        spent.append(f"{counted(usage['shots'], 'shot', ',.0f')}, {usage['kept_shots']:,.0f} kept")
    if usage["jobs"]:
        spent.append(counted(int(usage["jobs"]), "job"))
    if usage["device_seconds"]:
        spent.append(f"about {usage['device_seconds']:,.0f} s of device time")
    if units := usage.get("resource_units"):
        spent.append(f"{round(units, 3):,.10g} RU")
    steps = f"{usage['circuit_e_steps']} of {counted(usage['e_steps'], 'E step')} on circuits"
    return f"; {steps} ({', '.join(spent)})"


def _handover_document(check: HandoverCheck) -> dict[str, Any]:
    return {
        "iteration": check.iteration,
        "circuits": reported(check.circuits),
        "exact": reported(check.exact),
        "differences": largest_differences(check.circuits, check.exact),
        "stderr": check.stderr,
        "iterations": [
            {"iteration": step.iteration, "error": error, "classical_error": classical}
            for step, error, classical in check.iterations
        ],
        "classical_differences": largest_differences(check.classical, check.exact),
    }
