"""Which circuits an E step runs, and how often. Nothing here runs any."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.bases import basis_names, outcome_shares
from qdqaem.circuits.evolution import evolution_for
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixer_forms import leaks_into_padding, register_width
from qdqaem.errors import InputError
from qdqaem.estep.accuracy import leverage, m_step_errors
from qdqaem.estep.product import kept_shares, product_formula
from qdqaem.estep.question import Question
from qdqaem.measured import fitted
from qdqaem.measured.cost import Allowance, Cost, Placement
from qdqaem.measured.depth import Depth
from qdqaem.measured.grouping import Groups, form_groups, sums_by
from qdqaem.measured.recipe import Recipe

# The reference keeps nearly all of its shots and has fewer stray ones, so it needs fewer.
_RUNS_PER_REFERENCE = 3
# A row gets at most this many times the shots asked for, on top of them.
_MAX_EXTRA = 7
_ROWS_TRIED = 1024


@dataclass(frozen=True, eq=False)
class Plan:
    """One E step's circuits, with all that decoding their counts takes.

    A circuit is one group's in one basis. They are numbered by group and, within it, by basis, and
    any references follow in the same order. Their states are diagonal, so they all take the
    first basis.

    Attributes:
        beta: The circuits' own, which is the E step's divided by the `power`.
        decoder: The name of what turns the counts into weights.
        labels: (K,), the value of the register that stands for each state.
        log_norm: ln of what the mixer's factors were divided by, twice over.
        leaks: Whether the mixer discards shots into a padding state, and not by an ancilla.
        strays: The kept shots at Γ = 0 that gate errors scatter, for each that they do not. It is
            a forecast until the references have run.
        runs: How often each circuit at Γ > 0 runs.
        shots: Of each run, or None for exact probabilities.
        repeats: Above 0, a run is that many circuits and then the reference, at Γ = 0.
        extra: The runs of a second round, once the first has shown what is lacking.
    """

    beta: float
    gamma: float
    power: float
    mixer: Array
    placement: Placement
    groups: Groups
    decoder: str
    labels: np.ndarray
    log_norm: float
    leaks: bool
    strays: float
    runs: np.ndarray
    shots: int | None = None
    repeats: int = 0
    extra: np.ndarray | None = None

    @property
    def formula(self) -> ProductFormula:
        return self.placement.formula

    @property
    def width(self) -> int:
        return register_width(len(self.labels))

    @property
    def outcomes(self) -> np.ndarray:
        """The register's values that are counted. In a turned basis, padding has no meaning."""
        return np.arange(2**self.width) if self.placement.turned else self.labels

    @property
    def n_bases(self) -> int:
        """In how many bases each group is measured."""
        return len(self.runs) // len(self.groups)

    @property
    def n_circuits(self) -> int:
        return len(self.runs) * (2 if self.repeats else 1)

    def angles(self) -> Array:
        """(n_circuits, P), what each is bound with."""
        if self.groups.angles is not None:
            return self.groups.angles
        evolution = evolution_for(self.mixer, self.formula, turned=self.placement.turned)
        angles = [evolution.bind(self.groups.energies, self.beta, g) for g in self._gammas]
        return np.vstack(angles)[self._measured_as]

    def noiseless_shares(self) -> Array:
        """(n_circuits, outcomes), their probabilities, multiplied out classically."""
        asked = [Question(self.beta, g, self.groups.energies, self.mixer) for g in self._gammas]
        pairs, turned = zip(asked, (self.log_norm, 0.0), strict=False), self.placement.turned
        shares = np.vstack([kept_shares(q, self.formula, norm, whole=turned) for q, norm in pairs])
        if not turned:
            return shares
        return outcome_shares(shares, self.labels, self.width).reshape(self.n_circuits, -1)[
            self._measured_as
        ]

    def noisy_shares(self, unevenness: Array | float = 1.0) -> Array:
        """A rough forecast of the same on the device.

        Most errors are harmless or get their shot discarded. The others are taken to land anywhere,
        at Γ > 0 in proportion to the `unevenness`.
        """
        shares, clean = self.noiseless_shares(), self.placement.error_free_share
        kept = np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        gains = (
            1
            + fitted.REVIVED[self.leaks]
            * (1 / kept - 1)
            * (np.arange(len(kept)) < len(self.runs))[:, None]
        )
        strays = 1 / (1 + 1 / (self.strays * gains + 1e-300))
        landing = np.ones(shares.shape) * shares.mean(axis=1, keepdims=True)
        landing[: len(self.runs)] *= unevenness
        return clean ** (1 / 3) * ((1 - strays) * shares + strays * landing)

    def useful(self, counts: Array, energies: Array) -> Array:
        """(N,), how much of its group's `counts` is left to each row by its last data factor."""
        per_group = counts[: len(self.runs)].reshape(len(self.groups), -1, counts.shape[1])
        diagonal = per_group[:, 0, self.labels] if self.placement.turned else per_group[:, 0]
        factors = self.formula.at_zero_gamma(energies, self.beta)[1]
        return (self.groups.spread(diagonal).clip(min=0) * factors).sum(axis=1) * self.n_bases

    def deal(self, runs: np.ndarray) -> list[np.ndarray]:
        """For each job, the (circuits, patches) numbers of the circuits that give these runs."""
        return self.placement.deal(runs, self.repeats, self.shots or 1)

    def price(self, jobs: list[np.ndarray]) -> Cost:
        return self.placement.price(jobs, self.shots or 0)

    @property
    def _measured_as(self) -> np.ndarray:
        circuits = np.arange(self.n_circuits)
        return np.where(circuits < len(self.runs), circuits, circuits - circuits % self.n_bases)

    @property
    def _gammas(self) -> tuple[float, ...]:
        return (self.gamma, 0.0) if self.repeats else (self.gamma,)


def best_short_circuit(
    linear: Placement, asked: Question, place: Callable[[Array, Depth], Placement]
) -> Placement:
    """The linear step, unless the components overlap so much that exponentials are worth more."""
    some = asked.thinned(_ROWS_TRIED)

    def error(formula: ProductFormula, clean: float = 1.0) -> float:
        found, classical = m_step_errors([product_formula(some, formula).responsibilities], some)[0]
        return math.hypot(found, fitted.NOISE_LEFT * (1 - clean) * classical)

    if error(linear.formula) < fitted.GOOD_LINEAR_STEP:
        return linear
    placements = [linear]
    for steps in (1, 2):
        with suppress(InputError):  # It may be too wide for the device.
            formula = replace(linear.formula, steps=steps, linear=False)
            placements.append(place(asked.mixer, Depth(formula)))
    return min(placements, key=lambda each: error(each.formula, each.error_free_share))


def plan_step(
    recipe: Recipe, asked: Question, power: float, placement: Placement, allowance: Allowance
) -> Plan:
    """Plan an E step. It spends the `allowance`, unless the recipe names the shots."""
    asked, width = asked.warmer(power), register_width(len(asked.mixer))
    groups, decoder = form_groups(recipe, asked, placement)
    evolution = evolution_for(asked.mixer, placement.formula)
    bases = len(basis_names(width)) if placement.turned else 1
    plan = Plan(
        beta=asked.beta,
        gamma=asked.gamma,
        power=power,
        mixer=asked.mixer,
        placement=placement,
        groups=groups,
        decoder=decoder,
        labels=evolution.kept_outcomes,
        log_norm=evolution.log_norm(asked.beta, asked.gamma),
        leaks=leaks_into_padding(asked.mixer) and not placement.formula.linear,
        strays=fitted.STRAY_SHARE * (1 - placement.error_free_share),
        runs=np.ones(len(groups) * bases, dtype=np.int64),
        repeats=int(recipe.reference and placement.noisy),
    )
    if recipe.shots is not None:
        runs, shots = placement.split(-(-recipe.shots // bases))
        pooled = placement.turned and recipe.max_circuits is None
        rows = np.bincount(groups.spread(np.arange(len(groups)))).repeat(bases) if pooled else 1
        return replace(plan, runs=runs * rows * plan.runs, shots=shots)
    if placement.resources is None:
        return plan
    roomy = placement.patches >= _RUNS_PER_REFERENCE
    circuits = -(-len(groups) * max(3 if roomy else 2, bases) // placement.patches)
    all_runs = best_runs(_m_step_variances(plan, asked), circuits * placement.patches)
    repeats = plan.repeats * (max(_RUNS_PER_REFERENCE if roomy else 1, min(bases, 7)))
    shots = placement.most_shots(all_runs, repeats, allowance, len(asked.energies))
    return replace(plan, runs=all_runs, shots=shots, repeats=repeats)


def topped_up(plan: Plan, counts: Array, energies: Array, min_kept: int) -> np.ndarray:
    """The runs of a second round for rows that keep too few shots, given the first's counts."""
    fewest = np.full(len(plan.groups), np.inf)
    np.minimum.at(fewest, plan.groups.spread(np.arange(len(fewest))), plan.useful(counts, energies))
    times = np.clip(np.ceil(min_kept / np.maximum(fewest, 1e-3)) - 1, 0, _MAX_EXTRA)
    return plan.runs * times.astype(np.int64).repeat(plan.n_bases)


def with_own_circuits(plan: Plan, rows: np.ndarray, energies: Array) -> Plan:
    """Add a second round in which these rows, whose interpolation was poor, get circuits."""
    groups = plan.groups
    assert groups.rows is not None
    groups = Groups(np.vstack([groups.energies, energies[rows]]), rows=np.r_[groups.rows, rows])
    runs = np.pad(plan.runs, (0, len(rows)))
    return replace(plan, groups=groups, runs=runs, extra=1 - runs)


def best_runs(variances: Array, total: int) -> np.ndarray:
    """Share `total` runs among G groups, at least one each, to minimise Σ variance / runs."""
    runs = np.ones(len(variances), dtype=np.int64)
    for _ in range(total - len(runs)):
        runs[np.argmax(variances / (runs * (runs + 1)))] += 1
    return runs


def _m_step_variances(plan: Plan, asked: Question) -> Array:
    """The variance that one shot of each circuit would leave in the components' variances."""
    own, factors = plan.formula.at_zero_gamma(asked.energies, plan.beta)
    of_row = plan.groups.spread(np.arange(len(plan.groups)))
    if plan.placement.turned:
        return np.bincount(of_row).astype(np.float64).repeat(plan.n_bases) ** 2
    effects = sums_by(of_row, leverage(asked.energies, asked.beta) * factors * (1 - own))
    noisy = plan.noisy_shares()[: len(plan.runs)]
    kept = np.maximum(noisy.sum(axis=1, keepdims=True), 1e-12)
    return (effects**2 * noisy * (kept - noisy) / kept**3).sum(axis=1)
