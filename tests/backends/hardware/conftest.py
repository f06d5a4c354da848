"""A stand-in for IBM's service. Devices, jobs, options and errors are the client's own classes."""

import zlib
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeManilaV2

from qdqaem import RuntimeBackend
from qdqaem.backends.hardware import cost, retries
from qdqaem.backends.hardware.simulation import PatchSimulator


class Killed(BaseException):
    """Nothing catches this, so the files are left as by a kill."""


class AsItIs:
    is_applicable = staticmethod(lambda result: False)


class StandInService:
    """Keeps jobs as the service would, and breaks on request.

    `faults` maps (event, how many of those came before) to an error to raise there. The events
    are submit, reply (the job is accepted but its id has not arrived), status and result.
    """

    is_local = False
    Killed = Killed

    def __init__(self, snapshots):
        self.devices = {}
        for name, (snapshot, simulator) in snapshots.items():
            configuration = snapshot.configuration()
            api = SimpleNamespace(
                backend_properties=lambda *_, of=snapshot, **__: of.properties().to_dict()
            )
            self.devices[name] = runtime.IBMBackend(configuration, self, api)
            self.devices[name].name, self.devices[name].simulation = name, simulator
        self.idlest = "ibm_one"
        self.accepted, self.faults, self.failing = [], {}, set()
        self.events, self.pauses, self.contexts = Counter(), [], []

    @staticmethod
    def outage(status=-1):
        return RequestsApiError("connection reset", status)

    def _happen(self, event):
        self.events[event] += 1
        if error := self.faults.get((event, self.events[event] - 1)):
            raise error

    def backend(self, name):
        if name not in self.devices:
            raise QiskitBackendNotFoundError("No backend matches the criteria.")
        return self.devices[name]

    def backends(self):
        return list(self.devices.values())

    def least_busy(self, **filters):
        return self.devices[self.idlest]

    def accept(self, sampler, pubs, shots):
        try:
            self._happen("submit")
            work = pubs[0][1].round(9).tobytes()
            rng = np.random.default_rng(zlib.crc32(work))
            self.accepted.append(
                SimpleNamespace(
                    work=work,
                    shots=shots * (len(pubs[0][1]) + len(pubs) - 1),
                    tags=list(sampler.options.environment.job_tags),
                    sampler=sampler,
                    result=sampler.backend().simulation.sample(pubs, shots, rng),
                )
            )
            self._happen("reply")
        except RequestsApiError as error:
            raise runtime.IBMRuntimeError(f"Failed to run program: {error}") from None
        return self.job(str(len(self.accepted) - 1))

    def job(self, job_id):
        if int(job_id) >= len(self.accepted):
            raise runtime.RuntimeJobNotFound(f"Job not found: {job_id}")
        return runtime.RuntimeJobV2(None, self, job_id, "executor", self, result_decoder=AsItIs)

    def jobs(self, limit, job_tags):
        found = [n for n, job in enumerate(self.accepted) if set(job_tags) <= set(job.tags)]
        return [self.job(str(number)) for number in found[:limit]]

    def job_get(self, job_id):
        self._happen("status")
        if int(job_id) in self.failing:
            return {"state": {"status": "Failed", "reason": "the fridge\nwarmed up"}}
        return {"state": {"status": "Completed"}}

    def job_results(self, job_id):
        self._happen("result")
        return "no result" if int(job_id) in self.failing else self.accepted[int(job_id)].result

    def job_metadata(self, job_id):
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": 3}}


@pytest.fixture(scope="session")
def snapshots():
    fakes = {"ibm_one": FakeManilaV2(), "ibm_two": FakeAthensV2()}
    return {name: (fake, PatchSimulator(fake.target)) for name, fake in fakes.items()}


@pytest.fixture
def service(snapshots, monkeypatch, tmp_path):
    """What every account leads to in this test, which runs in an empty folder."""
    stand_in = StandInService(snapshots)
    stand_in.real_sampler = runtime.Sampler

    class Sampler(runtime.Sampler):
        def run(self, pubs, *, shots):
            return stand_in.accept(self, pubs, shots)

    def watched(kind):
        class Watched(kind):
            def __init__(self, backend, max_time):
                super().__init__(backend, max_time)
                self.kind, self.limit, self.closed = kind.__name__, max_time, False
                stand_in.contexts.append(self)

            def close(self):
                self.closed = True

        return Watched

    monkeypatch.setattr(runtime, "QiskitRuntimeService", lambda: stand_in)
    monkeypatch.setattr(runtime, "Sampler", Sampler)
    monkeypatch.setattr(runtime, "Session", watched(runtime.Session))
    monkeypatch.setattr(runtime, "Batch", watched(runtime.Batch))
    monkeypatch.setattr(retries, "time", SimpleNamespace(sleep=stand_in.pauses.append))
    monkeypatch.chdir(tmp_path)
    return stand_in


@pytest.fixture
def energies():
    return np.column_stack([np.zeros(6), np.linspace(-3.0, 2.0, 6)]) + 1.0


@pytest.fixture
def anneal(energies, monkeypatch):
    """Run a fit in miniature: two E steps of two jobs each, the second built on the first."""
    monkeypatch.setattr(cost, "_MAX_CIRCUITS", 5)

    def run(device="ibm:one", start=energies, gammas=(1.2, 0.8), mixer="ring", **options):
        backend = device
        if isinstance(device, str):
            settings = {"shots": 512, "confirmed": True, "max_patches": 1, "hand_over": False}
            backend = RuntimeBackend(device, **settings | options)
        steps = []
        backend.start_run()
        try:
            for gamma in gammas:
                shift = steps[-1].responsibilities if steps else 0.0
                steps.append(backend.weights(start - shift, beta=1.0, gamma=gamma, mixer=mixer))
        finally:
            backend.end_run()
        return steps

    return run
