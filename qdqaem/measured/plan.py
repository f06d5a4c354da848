"""Which circuits an E step runs, and how often. Nothing here runs any."""

from dataclasses import dataclass, replace

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import evolution_for
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixer_forms import register_width
from qdqaem.estep.accuracy import leverage
from qdqaem.estep.checks import Question
from qdqaem.estep.product import kept_shares
from qdqaem.measured import fitted
from qdqaem.measured.cost import Allowance, Cost, Placement
from qdqaem.measured.grouping import Groups, form_groups, sums_by
from qdqaem.measured.recipe import Recipe

# The reference keeps nearly all of its shots and has fewer stray ones, so it needs fewer.
_RUNS_PER_REFERENCE = 3
# A row gets at most this many times the shots asked for, on top of them.
_MAX_EXTRA = 7


@dataclass(frozen=True, eq=False)
class Plan:
    """One E step's circuits, with all that decoding their counts takes.

    Attributes:
        decoder: The name of what turns the counts into weights.
        outcomes: (K,), the value of the register that stands for each state.
        log_norm: ln of what the mixer's factors were divided by, twice over.
        noise_gain: The share of stray counts at this Γ, divided by that at Γ = 0.
        runs: (G,), how often each group's circuit runs.
        shots: Of each run, or None for exact probabilities.
        repeats: Above 0, a run is that many circuits and then the reference, at Γ = 0.
        extra: (G,), the runs of a second round, once the first has shown what is lacking.
    """

    beta: float
    gamma: float
    mixer: Array
    placement: Placement
    groups: Groups
    decoder: str
    outcomes: np.ndarray
    log_norm: float
    noise_gain: float
    runs: np.ndarray
    shots: int | None = None
    repeats: int = 0
    extra: np.ndarray | None = None

    @property
    def formula(self) -> ProductFormula:
        return self.placement.formula

    @property
    def n_circuits(self) -> int:
        """The number of different circuits: one for each group, and then the references."""
        return len(self.groups) * (2 if self.repeats else 1)

    def angles(self) -> Array:
        """(n_circuits, P), what each is bound with."""
        if self.groups.angles is not None:
            return self.groups.angles
        evolution, energies = evolution_for(self.mixer, self.formula), self.groups.energies
        return np.vstack([evolution.bind(energies, self.beta, g) for g in self._gammas])

    def noiseless_shares(self) -> Array:
        """(n_circuits, K), the probabilities of the kept outcomes, multiplied out classically."""
        asked = [Question(self.beta, g, self.groups.energies, self.mixer) for g in self._gammas]
        pairs = zip(asked, (self.log_norm, 0.0), strict=False)
        return np.vstack([kept_shares(each, self.formula, norm) for each, norm in pairs])

    def noisy_shares(self, unevenness: Array | float = 1.0) -> Array:
        """A rough forecast of the same on the device.

        Most errors are harmless or get their shot discarded. The others are taken to land anywhere,
        at Γ > 0 in proportion to the (G, K) `unevenness`.
        """
        shares, clean = self.noiseless_shares(), self.placement.error_free_share
        gains = np.repeat([self.noise_gain, 1.0], len(self.groups))[: len(shares), None]
        strays = np.minimum(fitted.STRAY_SHARE * (1 - clean) * gains, 1.0)
        landing = np.ones(shares.shape) * shares.mean(axis=1, keepdims=True)
        landing[: len(self.groups)] *= unevenness
        return clean ** (1 / 3) * ((1 - strays) * shares + strays * landing)

    def deal(self, runs: np.ndarray) -> list[np.ndarray]:
        """For each job, the (circuits, patches) numbers of the circuits that give these runs."""
        return self.placement.deal(runs, self.repeats, self.shots or 1)

    def price(self, jobs: list[np.ndarray]) -> Cost:
        return self.placement.price(jobs, self.shots or 0)

    @property
    def _gammas(self) -> tuple[float, ...]:
        return (self.gamma, 0.0) if self.repeats else (self.gamma,)


def plan_step(recipe: Recipe, asked: Question, placement: Placement, allowance: Allowance) -> Plan:
    """Plan an E step. It spends the `allowance`, unless the recipe names the shots."""
    groups, decoder = form_groups(recipe, asked, placement.formula)
    evolution = evolution_for(asked.mixer, placement.formula)
    # Without ancillas of its own, the mixer discards shots into a padding state.
    leaks = (
        evolution.circuit.num_clbits < register_width(len(asked.mixer)) + 2 * evolution.steps - 1
    )
    revival = fitted.REVIVED_FROM_PADDING if leaks else fitted.REVIVED_FLAGGED
    plan = Plan(
        beta=asked.beta,
        gamma=asked.gamma,
        mixer=asked.mixer,
        placement=placement,
        groups=groups,
        decoder=decoder,
        outcomes=evolution.kept_outcomes,
        log_norm=evolution.log_norm(asked.beta, asked.gamma),
        noise_gain=1 + revival * evolution.discarded_per_kept(asked.beta, asked.gamma),
        runs=np.ones(len(groups), dtype=np.int64),
        repeats=int(recipe.reference and placement.noisy),
    )
    if recipe.shots is not None:
        runs, shots = placement.split(recipe.shots)
        return replace(plan, runs=runs * plan.runs, shots=shots)
    if placement.resources is None:
        return plan
    roomy = placement.patches >= _RUNS_PER_REFERENCE
    circuits = -(-len(groups) * (3 if roomy else 2) // placement.patches)
    all_runs = best_runs(_m_step_variances(plan, asked), circuits * placement.patches)
    repeats = plan.repeats * (_RUNS_PER_REFERENCE if roomy else 1)
    shots = placement.most_shots(all_runs, repeats, allowance, len(asked.energies))
    return replace(plan, runs=all_runs, shots=shots, repeats=repeats)


def topped_up(plan: Plan, counts: Array, energies: Array, min_kept: int) -> Plan:
    """Add a second round for rows that keep too few shots, given the first's (G, K) counts."""
    factors = plan.formula.at_zero_gamma(energies, plan.beta)[1]
    kept = (plan.groups.spread(counts).clip(min=0) * factors).sum(axis=1)
    fewest = np.full(len(plan.groups), np.inf)
    np.minimum.at(fewest, plan.groups.spread(np.arange(len(fewest))), kept)
    times = np.clip(np.ceil(min_kept / np.maximum(fewest, 1e-3)) - 1, 0, _MAX_EXTRA)
    return replace(plan, extra=plan.runs * times.astype(np.int64))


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
    """(G,), the variance that one shot of each circuit would leave in the components' variances."""
    own, factors = plan.formula.at_zero_gamma(asked.energies, plan.beta)
    of_row = plan.groups.spread(np.arange(len(plan.groups)))
    effects = sums_by(of_row, leverage(asked.energies, asked.beta) * factors * (1 - own))
    noisy = plan.noisy_shares()[: len(plan.groups)]
    kept = np.maximum(noisy.sum(axis=1, keepdims=True), 1e-12)
    return (effects**2 * noisy * (kept - noisy) / kept**3).sum(axis=1)
