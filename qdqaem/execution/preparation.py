"""All that an E step needs before a job is sent. A dry run stops here."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import Binding
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import FitWarning
from qdqaem.estep.accuracy import leverage
from qdqaem.estep.product import noiseless_run
from qdqaem.estep.sharing import Sharing, group_by, share_circuits
from qdqaem.execution.allocation import Groups, best_runs, group_points
from qdqaem.execution.checkpoint import StepPlan, StepRecord
from qdqaem.execution.compilation import Compiler, Routed
from qdqaem.execution.cost import Budget, Cost, JobPlanner, affordable_shots
from qdqaem.execution.layout import Layout, lay_out
from qdqaem.execution.services import Service
from qdqaem.execution.settings import Settings
from qdqaem.messages import counted

# A circuit is too deep if fewer of its shots than these are free of errors, or also kept.
_LEAST_ERROR_FREE_SHARE = 0.25
_LEAST_USEFUL_SHARE = 1e-3
_GROUPS_PER_STATE, _MOST_GROUPS = 12, 64
# The reference keeps nearly all of its shots and has fewer stray ones, so it needs fewer.
_RUNS_PER_REFERENCE = 3
_LEAST_SHOTS = 16
# The share of the shots with a gate error that are kept in a random state.
_STRAY_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class PreparedStep:
    """One E step, ready to be dealt out to jobs.

    Attributes:
        asked: Its energies, β, Γ and mixer.
        planner: With the compiled circuit.
        groups: The points that share a circuit. References come after the G circuits.
        runs: (G,), how often each circuit runs.
        min_kept: The kept shots below which a point gets more.
        sharing: What each circuit stands for, or None if its points are taken to be the same.
        binding: Of the circuits, or without `sharing` of the points.
        shares: The noiseless probabilities of the kept outcomes, for each row of `binding`.
    """

    asked: StepRecord
    planner: JobPlanner
    groups: Groups
    runs: np.ndarray
    min_kept: int
    sharing: Sharing | None
    binding: Binding
    shares: Array

    @property
    def formula(self) -> ProductFormula:
        return self.planner.layout.evolution.product

    @cached_property
    def point_shares(self) -> Array:
        """(N, K), the noiseless probabilities of the kept outcomes in each point's circuit."""
        return self.shares if self.sharing is None else self.shares[self.groups.of_point]

    @cached_property
    def state_factors(self) -> Array:
        """(N, K), what multiplies each point's counts."""
        return self.formula.at_zero_gamma(self.asked.energies, self.asked.beta)[1]

    def plan(self) -> StepPlan | None:
        """What a resumed fit needs to prepare the step in the same way."""
        if self.sharing is None:
            return None
        shots = self.planner.shots * self.planner.runs_per_point
        return StepPlan(
            self.formula.steps, shots, self.planner.repeats, self.runs, self.sharing.energies
        )


class Preparer:
    """Compiles each circuit that a backend needs once."""

    def __init__(self, options: Settings, service: Service, compiler: Compiler) -> None:
        self.options, self.service = options, service
        mitigated = options.mitigation and compiler.noisy and not options.plain_strang
        self.compiler = replace(compiler, mitigated=mitigated)
        self._routed: dict[tuple[object, ...], Routed] = {}
        self._layouts: dict[Routed, Layout] = {}

    def route(self, asked: StepRecord, steps: int | None = None) -> Routed:
        """Return the step's circuit. `steps` overrules the settings, for a fit that has begun."""
        options, mixer = self.options, asked.mixer
        limit = options.max_patches
        if not self.service.packs or (limit is None and options.pass_manager is not None):
            limit = 1
        formula = None
        if steps is not None:
            formula = ProductFormula(options.formula, steps, options.order)
        elif options.steps is not None:
            formula = options.formula_for(asked.energies, asked.beta, asked.gamma, mixer)
        shape = mixer.tobytes(), options.formula, options.ancillas, limit
        if (*shape, formula) not in self._routed:
            if formula is None:
                routed = self.compiler.route_deepest(
                    mixer, options.formula, options.order, options.ancillas, limit
                )
            else:
                routed = self.compiler.route(mixer, formula, options.ancillas, limit)
            routed = self._routed.setdefault((*shape, routed.evolution.product), routed)
            self._routed[*shape, formula] = routed
        return self._routed[*shape, formula]

    def prepare(
        self, asked: StepRecord, routed: Routed, allowance: Budget, plan: StepPlan | None = None
    ) -> PreparedStep:
        """Prepare an E step whose arguments have passed `check_step`.

        Args:
            allowance: What it may spend, unless the settings name the shots.
            plan: That of an earlier attempt, whose jobs were sent.
        """
        if new := routed not in self._layouts:
            self._layouts[routed] = lay_out(routed)
        layout, options = self._layouts[routed], self.options
        if options.plain_strang:
            prepared = self._point_by_point(asked, layout)
        else:
            prepared = self._shared(asked, layout, allowance, plan)
        if new:
            routed.warn_if_noise_is_ignored()
            useful = (prepared.point_shares * prepared.state_factors).sum(axis=1)
            _warn_if_too_deep(layout, float(useful.mean()))
        return prepared

    @property
    def _min_kept(self) -> int:
        shots, named = self.options.shots, self.options.min_kept
        return 0 if shots is None else shots // 10 if named is None else named

    def _planner(self, layout: Layout, shots: int, repeats: int) -> JobPlanner:
        multiple, calibrate = self.service.shot_multiple, self.options.mitigation
        return JobPlanner(layout, shots, multiple, calibrate=calibrate, repeats=repeats)

    def _point_by_point(self, asked: StepRecord, layout: Layout) -> PreparedStep:
        assert self.options.shots is not None
        binding, shares = noiseless_run(layout.evolution, asked.energies, asked.beta, asked.gamma)
        groups = group_points(binding.angles, self.options.share_tolerance)
        planner = self._planner(layout, self.options.shots, repeats=0)
        runs = np.full(len(groups.angles), planner.runs_per_point)
        return PreparedStep(asked, planner, groups, runs, self._min_kept, None, binding, shares)

    def _shared(
        self, asked: StepRecord, layout: Layout, allowance: Budget, plan: StepPlan | None
    ) -> PreparedStep:
        options, evolution, sharing = self.options, layout.evolution, self._sharing(asked, layout)
        binding, shares = noiseless_run(evolution, sharing.energies, asked.beta, asked.gamma)
        repeats = int(self.compiler.mitigated)
        if plan is not None:
            planner, runs = self._planner(layout, plan.shots, plan.repeats), plan.runs
        elif options.shots is not None:
            planner = self._planner(layout, options.shots, repeats)
            runs = np.full(len(shares), planner.runs_per_point)
        else:
            roomy = layout.patches >= _RUNS_PER_REFERENCE
            circuits = -(-len(shares) * (3 if roomy else 2) // layout.patches)
            variances = _m_step_variances(asked, layout, sharing, shares)
            runs = best_runs(variances, circuits * layout.patches)
            repeats *= _RUNS_PER_REFERENCE if roomy else 1
            planner = self._within(allowance, layout, runs, repeats)
        angles = binding.angles
        if planner.repeats:
            angles = np.vstack([angles, evolution.bind(sharing.energies, asked.beta, 0.0).angles])
        groups = Groups(sharing.of_point, angles)
        return PreparedStep(asked, planner, groups, runs, self._min_kept, sharing, binding, shares)

    def _sharing(self, asked: StepRecord, layout: Layout) -> Sharing:
        options, energies, evolution = self.options, asked.energies, layout.evolution
        if options.shots is None or options.max_circuits is not None:
            most = options.max_circuits or min(_GROUPS_PER_STATE * energies.shape[1], _MOST_GROUPS)
            return share_circuits(energies, asked.beta, evolution.product, most)
        angles = evolution.bind(energies, asked.beta, asked.gamma).angles
        labels = group_points(angles, options.share_tolerance).of_point
        return group_by(labels, energies, asked.beta, evolution.product)

    def _within(
        self, allowance: Budget, layout: Layout, runs: np.ndarray, repeats: int
    ) -> JobPlanner:
        """The planner with the most shots a run that the allowance covers, or else the fewest."""
        multiple = self.service.shot_multiple
        planner = self._planner(layout, _LEAST_SHOTS, repeats)
        all_runs = planner.with_references(runs)
        shots = affordable_shots(planner.cost(planner.plan(all_runs)), layout, allowance)
        while (shots := shots // multiple * multiple) > planner.shots:
            larger = self._planner(layout, shots, repeats)
            if not allowance.shortfall(Cost(), larger.cost(larger.plan(all_runs))):
                return larger
            shots = int(0.98 * shots)
        return planner


def with_gate_noise(
    shares: Array, layout: Layout, gamma: float, beta: float, unevenness: Array | float = 1.0
) -> Array:
    """A rough forecast of the (G, K) probabilities of the kept outcomes on the device.

    Most errors are harmless or get their shot discarded. The others are taken to land anywhere,
    in proportion to `unevenness`.
    """
    clean = layout.error_free_share
    strays = min(_STRAY_SHARE * (1 - clean) * layout.evolution.noise_gain(beta, gamma), 1.0)
    kept = clean ** (1 / 3)
    return kept * ((1 - strays) * shares + strays * unevenness * shares.mean(axis=1)[:, None])


def _m_step_variances(asked: StepRecord, layout: Layout, sharing: Sharing, shares: Array) -> Array:
    """(G,), the variance that one shot of each circuit would leave in the components' variances."""
    own, factors = layout.evolution.product.at_zero_gamma(asked.energies, asked.beta)
    effects = sharing.total(leverage(asked.energies, asked.beta) * factors * (1 - own))
    noisy = with_gate_noise(shares, layout, asked.gamma, asked.beta)
    kept = np.maximum(noisy.sum(axis=1, keepdims=True), 1e-12)
    return (effects**2 * noisy * (kept - noisy) / kept**3).sum(axis=1)


def _warn_if_too_deep(layout: Layout, useful_share: float) -> None:
    clean = layout.error_free_share
    if clean < _LEAST_ERROR_FREE_SHARE or clean * useful_share < _LEAST_USEFUL_SHARE:
        warnings.warn(
            f"the circuit is too deep to carry much signal: with "
            f"{counted(layout.resources.two_qubit_gates, 'two-qubit gate')}, about "
            f"{100 * clean:.2g} % of shots run without an error and "
            f"{100 * useful_share:.2g} % of those are kept; "
            "take fewer steps or components, or a lower gamma",
            FitWarning,
            stacklevel=2,
        )
