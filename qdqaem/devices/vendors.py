"""Another vendor's `BackendV2`: keeping to its limits, and running on it from counts alone."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qdqaem.devices.chips import is_foreign
from qdqaem.measured.counts import Counts


class JobPart(NamedTuple):
    """As much of a job as the device takes at once, from its circuit number `first` on."""

    first: int
    pubs: list[Any]
    shots: int


def pieces(pubs: list[Any], shots: int, limits: tuple[int | None, int | None]) -> Iterator[JobPart]:
    """Split a job to fit `job_limits`."""
    most_circuits, most_shots = limits
    if most_circuits is not None:
        (circuit, rows), *calibration = pubs
        pubs = [*((circuit, row) for row in rows), *calibration]
    size, parts = most_circuits or len(pubs), -(-shots // (most_shots or shots))
    for part in range(parts):
        for first in range(0, len(pubs), size):
            yield JobPart(first, pubs[first : first + size], (shots + part) // parts)


def joined(parts: list[JobPart], found: list[Counts]) -> Counts:
    """The counts of a whole job, from those of its pieces."""
    if len(parts) == 1:
        return found[0]
    _, patch, bits, times = (
        np.concatenate([getattr(counts, field.name) for counts in found])
        for field in fields(Counts)
    )
    circuit = np.concatenate([a.first + b.circuit for a, b in zip(parts, found, strict=True)])
    keys, of_entry = np.unique(np.column_stack([circuit, patch, bits]), axis=0, return_inverse=True)
    totals = np.bincount(of_entry.ravel(), times).astype(times.dtype)
    return Counts(keys[:, 0], keys[:, 1], keys[:, 2:].astype(bits.dtype), totals)


def run_piece(sampler: Any, piece: JobPart, number: int) -> Any:
    """Submit a job's piece of this number, and return a sampler's job.

    `BackendSamplerV2` reads every shot as 0 on a device that returns only counts. So its device is
    run directly, with its options.
    """
    if type(sampler) is not BackendSamplerV2 or not is_foreign(device := sampler.backend):
        return sampler.run(piece.pubs, shots=piece.shots)
    options, seed = dict(sampler.options.run_options or {}), sampler.options.seed_simulator
    if seed is not None and number:  # The same seed would give the same shots again.
        seed = int(np.random.default_rng([seed, number]).integers(2**31))
    if seed is not None or "seed_simulator" in device.options:
        options["seed_simulator"] = seed
    pubs = map(SamplerPub.coerce, piece.pubs)
    circuits = [each for pub in pubs for each in pub.parameter_values.bind_all(pub.circuit).flat]
    return _CountedJob(device.run(circuits, shots=piece.shots, **options), circuits)


class _CountedJob:
    """A device's job, with the result of a sampler's that had a pub for each circuit."""

    def __init__(self, job: Any, circuits: list[QuantumCircuit]) -> None:
        self._job, self._circuits = job, circuits
        self.job_id, self.status = job.job_id, job.status

    def result(self) -> list[SamplerPubResult]:
        result, pubs = self._job.result(), []
        for index, circuit in enumerate(self._circuits):
            (register,) = circuit.cregs
            bits = BitArray.from_counts(result.get_counts(index), register.size)
            pubs.append(SamplerPubResult(DataBin(**{register.name: bits})))
        return pubs
