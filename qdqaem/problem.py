"""One pass over the rows: energies, weights and sufficient statistics, a block at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.base import WeightBackend, member
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import Block, MemoryRows, Rows
from qdqaem.errors import InputError
from qdqaem.estep.weights import Weights
from qdqaem.families.base import Family, Parameters
from qdqaem.kernels.momentum import carried_on
from qdqaem.mixers import Mixer

#: The diagnostics that are counts, and so add up over blocks and iterations.
COUNTS = ("circuits", "shots", "kept_shots", "empty_points", "jobs", "device_seconds")


class Sweep(NamedTuple):
    """The totals of a pass. `log_partition` is Σ_i w_i ln Z_i."""

    statistics: Array
    log_partition: float
    diagnostics: Mapping[str, float]

    def __add__(self, other: "Sweep") -> "Sweep":  # type: ignore[override]
        if np.shape(self.statistics) != np.shape(other.statistics):
            raise InputError(
                "the family's statistics differ in shape from one block of rows to the next; "
                "sum them over the rows"
            )
        diagnostics = dict(self.diagnostics)
        for name, value in other.diagnostics.items():
            known = diagnostics.get(name)
            combine = sum if name in (*COUNTS, "resource_units") else max
            diagnostics[name] = value if known is None else combine((known, value))
        return Sweep(
            self.statistics + other.statistics,
            self.log_partition + other.log_partition,
            diagnostics,
        )


class Momentum:
    """Asks a pass to go on by `strength` times the way that it has come from `earlier`.

    It belongs to one run, which sets both before each pass.
    """

    def __init__(self) -> None:
        self.strength = 0.0
        self.earlier: Parameters = {}
        # The last call's block, parameters and energies, which a table of one block needs again.
        self._seen: tuple[Block, Parameters, Array] | None = None

    def applied(
        self, family: Family, block: Block, parameters: Parameters, energies: Array, shares: Array
    ) -> Array:
        """The responsibilities `shares` (N, K), which belong to `energies`, carried further."""
        if not self.strength:
            return shares
        seen, self._seen = self._seen, (block, parameters, energies)
        if seen is not None and seen[0] is block and seen[1] is self.earlier:
            earlier = seen[2]
        else:
            earlier = checked_energies(family, block.values, self.earlier)
        return carried_on(shares, energies, earlier, self.strength)


@dataclass(frozen=True)
class Problem:
    """Rows, a family prepared for them, and the backend and mixer of the E step.

    `momentum` changes only a pass's statistics. Its ln Z is still that of the given parameters.
    """

    rows: Rows
    family: Family
    backend: WeightBackend
    mixer: Mixer = "ring"
    momentum: Momentum | None = None

    def sweep(self, parameters: Parameters, beta: float = 1.0, gamma: float = 0.0) -> Sweep:
        """Take the E step at `parameters` and gather what the M step needs."""
        blockwise = member(self.backend, "blockwise")
        # The function holds no rows, since it may be sent to other processes.
        visit = partial(
            _sweep_block,
            self.family,
            self.backend,
            self.mixer,
            self.momentum,
            parameters,
            beta,
            gamma,
        )
        return self.rows.reduce(visit, len(parameters["weights"]) if blockwise else None)

    def iterate(
        self, parameters: Parameters, beta: float, gamma: float
    ) -> tuple[float, Mapping[str, float], Parameters]:
        """One E and M step: Σ ln Z at `parameters`, the backend's report and the new parameters."""
        sweep = self.sweep(parameters, beta, gamma)
        updated = checked_update(self.family, sweep.statistics, parameters)
        return sweep.log_partition, sweep.diagnostics, updated

    def recorded(self, before: Parameters, after: Parameters) -> Parameters:
        """Add an iteration on circuits to the backend's record, which may have its outcome."""
        run = member(self.backend, "last_run")
        if run is None or not run.journal.reached:
            return after
        return run.journal.after_m_step(before, after)

    def log_likelihood(self, parameters: Parameters) -> float:
        return self.sweep(parameters).log_partition

    def energies(self, parameters: Parameters) -> Array:
        """(N, K), for rows in memory."""
        return checked_energies(self.family, self._whole().values, parameters)

    def m_step(self, responsibilities: Array, near: Parameters) -> Parameters:
        """For rows in memory and their responsibilities (N, K). Sums are centred on `near`."""
        values, weighted = self._whole().values, self._whole().weighted(responsibilities)
        return checked_update(self.family, self.family.statistics(values, weighted, near), near)

    def _whole(self) -> Block:
        assert isinstance(self.rows, MemoryRows)
        return self.rows.whole


def _sweep_block(
    family: Family,
    backend: WeightBackend,
    mixer: Mixer,
    momentum: Momentum | None,
    parameters: Parameters,
    beta: float,
    gamma: float,
    block: Block,
) -> Sweep:
    energies = checked_energies(family, block.values, parameters)
    weights = checked_weights(backend, energies, beta, gamma, mixer)
    shares = weights.responsibilities
    if momentum is not None:
        shares = momentum.applied(family, block, parameters, energies, shares)
    return Sweep(
        family.statistics(block.values, block.weighted(shares), parameters),
        block.total(weights.log_partition),
        weights.diagnostics,
    )


def checked_energies(family: Family, rows: Array, parameters: Parameters) -> Array:
    """`family.energies`, refused unless it is (N, K). Kernels trust the shapes they are given."""
    energies = np.asarray(family.energies(rows, parameters))
    if energies.shape != (shape := (len(rows), len(parameters["weights"]))):
        raise InputError(
            f"the {family.name} family's energies have shape {energies.shape}; return {shape}, "
            "a row for each sample and a column for each component"
        )
    return energies


def checked_update(family: Family, statistics: Array, parameters: Parameters) -> Parameters:
    """`family.update`, refused unless every parameter keeps its shape."""
    updated = family.update(statistics, parameters)
    returned = updated if isinstance(updated, dict) else {}
    for name, values in parameters.items():
        new, shape = returned.get(name), getattr(values, "shape", ())
        if new is None or getattr(new, "shape", ()) != shape:
            raise InputError(
                f"the {family.name} family's update does not return {name!r} as an array of shape "
                f"{shape}; return a dict with the names and shapes that `initial` gives"
            )
    return updated


def checked_weights(
    backend: WeightBackend, energies: Array, beta: float, gamma: float, mixer: Mixer
) -> Weights:
    """`backend.weights`. A faulty backend is caught here, where the cause can still be named."""
    weights, shape = backend.weights(energies, beta=beta, gamma=gamma, mixer=mixer), energies.shape
    if type(backend) is ExactBackend:
        return weights
    responsibilities = np.asarray(getattr(weights, "responsibilities", ()), dtype=np.float64)
    log_partition = np.asarray(getattr(weights, "log_partition", ()), dtype=np.float64)
    if responsibilities.shape != shape or log_partition.shape != shape[:1]:
        raise InputError(
            f"the backend's result does not fit energies of shape {shape}; "
            "return qdqaem.Weights with responsibilities (N, K) and log_partition (N,)"
        )
    if not (np.isfinite(responsibilities).all() and np.isfinite(log_partition).all()):
        raise InputError(
            "the backend returned NaN or infinity; shift each row of energies by its minimum "
            "before exponentiating"
        )
    stderr, diagnostics = getattr(weights, "stderr", None), getattr(weights, "diagnostics", {})
    return Weights(responsibilities, log_partition, stderr, diagnostics)
