"""All that an E step needs before a job is sent. A dry run stops here."""

import warnings
from dataclasses import dataclass

from qdqaem.arrays import Array
from qdqaem.backends.hardware.allocation import Groups, group_points
from qdqaem.backends.hardware.cost import JobPlanner
from qdqaem.backends.hardware.layout import Layout, lay_out
from qdqaem.backends.hardware.options import HardwareOptions
from qdqaem.backends.hardware.services import Service
from qdqaem.backends.product import noiseless_run
from qdqaem.backends.step_count import resolve_steps
from qdqaem.circuits.evolution import Binding, EvolutionCircuit
from qdqaem.errors import FitWarning

# A circuit is too deep if fewer of its shots than these are free of errors, or also kept.
_LEAST_ERROR_FREE_SHARE = 0.35
_LEAST_USEFUL_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class PreparedStep:
    """One E step, ready to be dealt out to jobs.

    Attributes:
        planner: With the compiled circuit.
        binding: Each point's angles and factors.
        groups: The points that share a circuit.
        min_kept: The kept shots below which a point gets more.
        kept_shares: (N,), the share of each point's shots that a noiseless device keeps.
        useful_shares: (N,), the same, weighted by the last data factor.
    """

    planner: JobPlanner
    binding: Binding
    groups: Groups
    min_kept: int
    kept_shares: Array
    useful_shares: Array


class Preparer:
    """Compiles each circuit that a backend needs once."""

    def __init__(self, options: HardwareOptions, service: Service) -> None:
        self._options, self.service = options, service
        self._layouts: dict[tuple[object, ...], Layout] = {}

    def prepare(self, energies: Array, beta: float, gamma: float, mixer: Array) -> PreparedStep:
        """Prepare the E step for arguments that have passed `check_step`."""
        options = self._options
        steps = resolve_steps(
            options.steps, energies, beta, gamma, mixer,
            order=options.order, tolerance=options.tolerance,
        )  # fmt: skip
        limit = options.max_patches if self.service.packs else 1
        key = (mixer.tobytes(), steps, options.order, options.ancillas, limit)
        new = key not in self._layouts
        if new:
            self._layouts[key] = self._lay_out(mixer, steps, limit)
        layout = self._layouts[key]
        binding, shares = noiseless_run(layout.evolution, energies, beta, gamma)
        useful_shares = (shares * binding.state_factors).sum(axis=1)
        if new:
            _warn_if_too_deep(layout, float(useful_shares.mean()))
        return PreparedStep(
            planner=JobPlanner(
                layout, options.shots, self.service.shot_multiple, calibrate=options.mitigation
            ),
            binding=binding,
            groups=group_points(binding.angles, options.share_tolerance),
            min_kept=options.shots // 10 if options.min_kept is None else options.min_kept,
            kept_shares=shares.sum(axis=1),
            useful_shares=useful_shares,
        )

    def _lay_out(self, mixer: Array, steps: int, limit: int | None) -> Layout:
        device, order, mode = self.service.device, self._options.order, self._options.ancillas
        if mode != "auto":
            return lay_out(
                EvolutionCircuit(mixer, steps, order=order, ancillas=mode), device, limit
            )
        fresh, reuse = (
            EvolutionCircuit(mixer, steps, order=order, ancillas=m) for m in ("fresh", "reuse")
        )
        if device is None or fresh.circuit.num_qubits == reuse.circuit.num_qubits:
            return lay_out(fresh, device, limit)
        candidates = [fresh, reuse] if fresh.circuit.num_qubits <= device.num_qubits else [reuse]
        layouts = [lay_out(circuit, device, limit) for circuit in candidates]
        # Measuring in mid-circuit is slow, so a tie goes to fresh ancillas.
        return min(layouts, key=lambda layout: layout.resources.two_qubit_gates)


def _warn_if_too_deep(layout: Layout, useful_share: float) -> None:
    clean = layout.error_free_share
    if clean < _LEAST_ERROR_FREE_SHARE or clean * useful_share < _LEAST_USEFUL_SHARE:
        warnings.warn(
            f"the circuit is too deep to carry much signal: with "
            f"{layout.resources.two_qubit_gates} two-qubit gates, about {100 * clean:.2g} % of "
            f"shots run without an error and {100 * useful_share:.2g} % of those are kept; "
            "take fewer steps or components, or a lower gamma",
            FitWarning,
            stacklevel=2,
        )
