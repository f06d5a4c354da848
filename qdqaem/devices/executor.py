"""Running a plan as jobs of compiled circuits. Subclasses say where a job goes."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.devices.chips import is_fake
from qdqaem.devices.compilation import Compiler
from qdqaem.devices.packing import Packed, pack, register_names
from qdqaem.devices.retries import describe, with_retries
from qdqaem.devices.vendors import JobPart, joined, pieces, run_piece
from qdqaem.errors import BudgetExhaustedError, DeviceError
from qdqaem.measured.cost import Allowance, Placement
from qdqaem.measured.counts import Counts
from qdqaem.measured.depth import Depth
from qdqaem.measured.journal import JobRecord, Journal
from qdqaem.measured.plan import Plan
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.session import Executor

#: Which E step, which of its jobs and, after the first, which piece of that. It seeds simulations.
Position = tuple[int, ...]

# Among so many shots, even a noiseless circuit discards some or finds another state.
_TOO_MANY_ZEROS = 1000


@dataclass(frozen=True, eq=False)
class Work:
    """The jobs of the journal's current E step, which may hold those of an earlier attempt."""

    recipe: Recipe
    plan: Plan
    packed: Packed
    journal: Journal

    @property
    def jobs(self) -> list[JobRecord]:
        return self.journal.current.jobs

    @property
    def remedy(self) -> str:
        """How to go on after a fault."""
        if self.journal.path is not None:
            return f"the same command resumes from {self.journal.path}"
        if self.plan.placement.shot_seconds:
            return "run again, with a checkpoint to keep finished jobs"
        return "check that the simulator supports this circuit and its own options"

    def missing(self) -> list[np.ndarray]:
        """The slots of the jobs that the plan's latest round still lacks."""
        runs = (self.plan.runs if self.plan.extra is None else self.plan.extra).copy()
        for job in self.jobs:
            if job.round == self._round and not job.failed:
                np.subtract.at(runs, job.slots[:: self.plan.repeats + 1], 1)
        return self.plan.deal(runs.clip(min=0))

    def check_budget(self, jobs: list[np.ndarray]) -> None:
        cost = self.plan.price(jobs)
        if shortfall := Allowance.of(self.recipe).shortfall(self.journal.spent, cost):
            raise BudgetExhaustedError(f"{shortfall}; raise it to anneal further")

    def announce(self, slots: np.ndarray, **more: Any) -> tuple[JobRecord, list[Any]]:
        """Record a job that is about to be sent, and return it with its pubs."""
        cost, placement = self.plan.price([slots]), self.plan.placement
        tag, bits = f"qdqaem-{uuid.uuid4().hex}", placement.calibration_bits
        more |= {"qubits": placement.qubits, "estimated_seconds": cost.device_seconds}
        self.jobs.append(record := JobRecord(tag, self._round, slots, bits, cost, **more))
        self.journal.save()
        return record, self.packed.pubs(self._angles[slots], calibrate=bits is not None)

    @property
    def _round(self) -> int:
        return int(self.plan.extra is not None)

    @cached_property
    def _angles(self) -> Array:
        return self.plan.angles()


class JobExecutor(Executor):
    """Compiles each circuit once, and runs jobs that do not outlive the process.

    Attributes:
        packs: Whether it can run a circuit as wide as the chip.
        shot_multiple: What each circuit's shots must be a multiple of.
    """

    packs, shot_multiple = False, 1

    def __init__(self, compiler: Compiler) -> None:
        self._compiler = compiler
        self._compiled = compiler.cache()

    def place(self, recipe: Recipe, mixer: Array, depth: Depth) -> Placement:
        placement = self._packed(recipe, mixer, depth).placement
        bits = placement.calibration_bits if recipe.mitigation else None
        return replace(placement, shot_multiple=self.shot_multiple, calibration_bits=bits)

    def run(self, recipe: Recipe, plan: Plan, journal: Journal) -> None:
        depth = Depth(plan.formula, plan.placement.turned)
        self._complete(Work(recipe, plan, self._packed(recipe, plan.mixer, depth), journal))

    def _packed(self, recipe: Recipe, mixer: Array, depth: Depth) -> Packed:
        compiler, limit = self._compiler.following(recipe), recipe.max_patches
        if not self.packs or (limit is None and compiler.pass_manager is not None):
            limit = 1
        # Behind a user's sampler, a fake device is a local simulation like any other.
        if is_fake(compiler.device) and not (self.packs or recipe.rehearses):
            compiler = replace(compiler, timed=False)
        shape = recipe.ancillas, limit, depth.turned
        key = mixer.tobytes(), recipe.formula, recipe.order, *shape
        more = recipe.placement, compiler.mitigated, compiler.timed, recipe.avoided
        if (key, more, depth.formula) not in self._compiled:
            if depth.formula is None:
                routed = compiler.route_deepest(mixer, recipe.formula, recipe.order, *shape)
            else:
                routed = compiler.route(mixer, depth.formula, *shape)
            packed = self._compiled.get((key, more, routed.evolution.product)) or pack(routed)
            for formula in (depth.formula, routed.evolution.product):
                self._compiled[key, more, formula] = packed
        return self._compiled[key, more, depth.formula]

    def _complete(self, work: Work) -> None:
        work.jobs[:] = [job for job in work.jobs if not job.waiting]
        work.check_budget(missing := work.missing())
        sent, failures = [], []
        for slots in missing:
            position = work.journal.reached - 1, len(work.jobs)
            record, pubs = work.announce(slots)
            sent.append((record, self._submit(work, record, pubs, position)))
        for record, collect in sent:
            try:
                record.counts = collect()
            except DeviceError as error:
                failures.append(error)
            work.journal.save()
        if failures:
            raise failures[0]

    def _submit(
        self, work: Work, record: JobRecord, pubs: list[Any], position: Position
    ) -> Callable[[], Counts]:
        """Send a job, and return what waits for its counts."""
        raise NotImplementedError


class SamplerExecutor(JobExecutor):
    """Jobs on a V2 sampler, which is asked for anew for each."""

    def __init__(self, compiler: Compiler, sampler_for: Callable[[Position], Any]) -> None:
        super().__init__(compiler)
        self._sampler_for = sampler_for

    def _submit(
        self, work: Work, record: JobRecord, pubs: list[Any], position: Position
    ) -> Callable[[], Counts]:
        def send(number: int, piece: JobPart) -> Any:
            sampler = self._sampler_for((*position, number) if number else position)
            return run_piece(sampler, piece, number)

        def fetch(job: Any) -> Counts:
            try:
                result = job.result()
            except Exception as error:
                if not has_failed(job):
                    raise
                record.failed = True
                failure = f"job {job.job_id()} failed ({describe(error)}); {work.remedy}"
                raise DeviceError(failure) from error
            return Counts.of(result, register_names(record.slots.shape[1]))

        def collect() -> Counts:
            fetching = partial(retry, purpose=f"fetch job {record.job_id}")
            counts = joined(parts, [fetching(partial(fetch, job)) for job in jobs])
            if counts.times.sum() >= _TOO_MANY_ZEROS and not counts.bits.any():
                record.failed = True
                raise DeviceError(
                    f"every bit of job {record.job_id} is 0, as when a sampler's device returns "
                    "counts but no memory of each shot; give the device itself as the backend"
                )
            return counts

        retry = partial(with_retries, remedy=work.remedy)
        parts = list(pieces(pubs, work.plan.shots or 0, self._compiler.job_limits))
        jobs = [retry(partial(send, *each), purpose="submit a job") for each in enumerate(parts)]
        record.job_id = jobs[0].job_id()
        return collect


class FakeExecutor(JobExecutor):
    """Jobs on the simulation of a fake device's noise."""

    packs = True

    def __init__(self, compiler: Compiler, seed: int | None, error_scale: float) -> None:
        from qdqaem.simulation.fake_device import PatchSimulator

        super().__init__(compiler)
        assert compiler.device is not None
        self._seed, self._simulator = seed, PatchSimulator(compiler.device.target, error_scale)

    def _submit(
        self, work: Work, record: JobRecord, pubs: list[Any], position: Position
    ) -> Callable[[], Counts]:
        record.job_id = str(uuid.uuid4())
        rng, parts = job_rng(self._seed, position), []
        for first, pub in zip([0, len(record.slots), len(record.slots) + 1], pubs, strict=False):
            for patch, read in enumerate(
                self._simulator.histograms(pub, work.plan.shots or 0, rng)
            ):
                parts.append(
                    (first + read.run, np.full(len(read.run), patch), read.bits, read.times)
                )
        return lambda: Counts(*map(np.concatenate, zip(*parts, strict=True)))


def job_rng(seed: int | None, position: Position) -> np.random.Generator:
    """Random numbers for one simulated job, which a resumed run draws again."""
    return np.random.default_rng(None if seed is None else [seed, *position])


def has_failed(job: Any) -> bool:
    status = job.status()
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")
