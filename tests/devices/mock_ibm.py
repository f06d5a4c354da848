"""A mock of IBM's REST API on loopback, for the real qiskit-ibm-runtime client to talk to.

It keeps jobs, sessions and usage as the service would, on a clock that only pauses advance.
Requests are named by the handlers below: token, search, plan, backends, configuration, properties,
device_status, usage, submit, jobs, status, result, metrics, cancel, open, session and close.
"""

import json
import re
import zlib
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qdqaem.simulation.fake_device import PatchSimulator

TOKEN = "made-up-api-key"
SNAPSHOTS = {"ibm_one": FakeManilaV2, "ibm_two": FakeAthensV2}
ROUTES = {
    "POST /identity/token": "token",
    "POST /v3/resources/search": "search",
    "GET /plan-(.+)": "plan",
    "GET /backends": "backends",
    "GET /backends/(.+)/configuration": "configuration",
    "GET /backends/(.+)/properties": "properties",
    "GET /backends/(.+)/status": "device_status",
    "GET /instances/usage": "usage",
    "POST /jobs": "submit",
    "GET /jobs": "jobs",
    "GET /jobs/([^/]+)": "status",
    "GET /jobs/(.+)/results": "result",
    "GET /jobs/(.+)/metrics": "metrics",
    "POST /jobs/(.+)/cancel": "cancel",
    "POST /sessions": "open",
    "GET /sessions/(.+)": "session",
    "PATCH /sessions/(.+)": "close",
}


class Killed(BaseException):
    """Nothing catches this, so the files are left as by a kill."""


class Refusal(Exception):
    def __init__(self, status, code=None, message="a fault was injected"):
        self.status, self.body = status, {"errors": [{"code": code, "message": message}]}


@dataclass
class Instance:
    name: str
    plan: str
    devices: list
    limit: float | None = None
    used: float = 0.0

    @property
    def crn(self):
        return f"crn:v1:bluemix:public:quantum-computing:us-east:a/0:{self.name}::"


@dataclass
class Device:
    queue: int
    online: bool = True
    repetition_delay_us: float = 250


@dataclass
class Session:
    id: str
    mode: str
    device: str
    limit: float
    started: float | None = None
    closed_at: float | None = None


@dataclass
class Job:
    id: str
    request: dict = field(repr=False)
    instance: Instance
    session: Session | None
    created: float
    start: float
    seconds: float
    ending: dict
    deleted: bool = False
    emptied: bool = False

    def __post_init__(self):
        program = self.request["params"]["quantum_program"]
        self.tags, self.limit = self.request.get("tags", []), self.request.get("cost")
        self.options = program["passthrough_data"]["post_processor"]["options"]
        first = program["items"][0]
        self.work = json.dumps(first.get("samplex_arguments") or first["circuit_arguments"])
        circuits = (
            np.prod(item["shape"] or item["circuit_arguments"]["shape"][:-1])
            for item in program["items"]
        )
        self.shots = program["shots"] * int(sum(circuits))

    @property
    def end(self):
        return self.start + self.seconds


class MockIBM:
    """The service's state. A test sets what it needs, and reads `accepted` and `contexts`.

    Attributes:
        faults: Maps (request's name, how many of those came before) to an HTTP status, to "drop"
            for a broken connection, or to an exception that is raised in the client. The name
            "reply" is for a submission that has been accepted.
        down: Maps a request's name, or "*", to such a fault for as long as it is there.
        failing: The ids, as numbers, of jobs that fail.
        job_seconds: What a job is charged.
        queue_seconds: How long a job waits.
        usage_delay: For how long after its end a job's usage is pending.
        listing_delay: For how long a new job is missing from the list of jobs.
        batch_seconds: How long a batch lives.
        fields: Whether usage is reported in the "old" seconds, the "new" resource units or "both".
    """

    Killed = Killed
    # The client must not know this.
    UNITS_A_SECOND = 0.025

    def __init__(self):
        self.instances = [Instance("paid", "pay-as-you-go", list(SNAPSHOTS))]
        self.devices = {"ibm_one": Device(queue=1), "ibm_two": Device(queue=5)}
        self.accepted, self.contexts, self.pauses = [], [], []
        self.faults, self.down, self.failing, self.events = {}, {}, set(), Counter()
        self.job_seconds, self.queue_seconds, self.batch_seconds = 3, None, 600
        self.usage_delay = self.listing_delay = self.clock = 0.0
        self.timestamps, self.rate_limited, self.in_client = False, 0, None
        self.fields = "old"

    def add_free_instance(self, devices=("ibm_one",), used=0.0):
        self.instances.append(Instance("free", "open", list(devices), 600, used))
        return self.instances[-1]

    @property
    def charged(self):
        """The device time of everything that was accepted, once it has all run."""
        sessions = [context for context in self.contexts if context.mode == "dedicated"]
        jobs = sum(job.seconds for job in self.accepted if job.session not in sessions)
        return jobs + sum(self._elapsed(session) for session in sessions)

    def sleep(self, seconds):
        self.clock += seconds

    def answer(self, method, url, headers, body):
        """Return the body of a request's reply, or raise its fault."""
        path, self._query = (
            urlsplit(url).path.removeprefix("/api/v1"),
            parse_qs(urlsplit(url).query),
        )
        self._body, crn = body, headers.get("Service-CRN")
        self._instance = next((each for each in self.instances if each.crn == crn), None)
        for pattern, name in ROUTES.items():
            if match := re.fullmatch(pattern, f"{method} {path}"):
                self._happen(name)
                return getattr(self, f"_{name}")(*match.groups())
        raise AssertionError(f"the mock has no {method} {path}")

    def _happen(self, name):
        self.events[name] += 1
        fault = self.faults.get((name, self.events[name] - 1))
        if fault := fault or self.down.get(name) or self.down.get("*"):
            if isinstance(fault, BaseException):
                self.in_client = fault
                raise Refusal(418)
            raise ConnectionAbortedError if fault == "drop" else Refusal(fault)

    def _token(self):
        if parse_qs(self._body.decode())["apikey"] != [TOKEN]:
            raise Refusal(400, message="Provided API key could not be found.")
        return {"access_token": jwt.encode({"iat": 0, "exp": 2**40}, "made-up" * 5)}

    def _search(self):
        return {
            "items": [
                {"crn": each.crn, "name": each.name, "service_plan_unique_id": f"plan-{each.plan}"}
                | {"doc": {"extensions": {"backends": each.devices}}, "tags": []}
                for each in self.instances
            ]
        }

    def _plan(self, plan):
        pricing = {"type": "free" if plan == "open" else "paygo"}
        return {"overview_ui": {"en": {"display_name": plan}}, "metadata": {"pricing": pricing}}

    def _backends(self):
        return {"devices": [{"name": name} for name in self._instance.devices]}

    def _configuration(self, name):
        delay = self.devices[name].repetition_delay_us
        own = {"backend_name": name, "default_rep_delay": delay, "rep_delay_range": [0, 2 * delay]}
        return snapshot_file(name, "conf_filename") | own

    def _properties(self, name):
        return snapshot_file(name, "props_filename")

    def _device_status(self, name):
        device = self.devices[name]
        return {"state": device.online, "status": "active", "length_queue": device.queue}

    def _usage(self):
        instance = self._instance
        used = instance.used + sum(
            job.seconds for job in self.accepted if job.instance is instance and self._ended(job)
        )
        reply = self._in_fields("usage_consumed_seconds", "usage_consumed_ru", used)
        if instance.limit is None:
            return reply | {"usage_limit_reached": False}
        reply |= self._in_fields("usage_limit_seconds", "usage_limit_ru", instance.limit)
        return reply | {"usage_limit_reached": used >= instance.limit}

    def _in_fields(self, old, new, seconds):
        both = {old: seconds, new: seconds * self.UNITS_A_SECOND}
        return {name: both[name] for name in {"old": [old], "new": [new]}.get(self.fields, both)}

    def _submit(self):
        request = json.loads(self._body)
        if sum(job.created > self.clock - 60 for job in self.accepted) >= 5:
            self.rate_limited += 1
            raise Refusal(429, message="Too many requests.")
        session = self._session_of(request["session_id"]) if "session_id" in request else None
        if session and self._closed_at(session) is not None:
            raise Refusal(400, 1217, "Session has been closed.")
        if session and request.get("cost", 0) > session.limit:
            raise Refusal(400, message="The job may last longer than its session.")

        start = max([self.clock + (self.queue_seconds or 0), *(job.end for job in self.accepted)])
        seconds, ending = self.job_seconds, {"status": "Completed"}
        if session and session.started is None:
            session.started = start
        if session and start >= session.started + session.limit:
            start, seconds = session.started + session.limit, 0
            ending = {"status": "Failed", "reason": "The session has been closed."}
        elif len(self.accepted) in self.failing:
            ending = {"status": "Failed", "reason": "the fridge\nwarmed up"}
        elif seconds > request.get("cost", np.inf):
            seconds = request["cost"]
            ending = {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}
        number = str(len(self.accepted))
        job = Job(number, request, self._instance, session, self.clock, start, seconds, ending)
        self.accepted.append(job)
        if self.queue_seconds is None:
            self.clock = job.end  # With no queue, tests need not wait.
        self._happen("reply")
        return {"id": job.id, "backend": request["backend"]}

    def _jobs(self):
        found = [
            self._describe(job)
            for job in self._visible()
            if set(self._query["tags"]) <= set(job.tags)
            and job.created + self.listing_delay <= self.clock
        ]
        return {"jobs": found if "sort" in self._query else found[::-1], "count": len(found)}

    def _status(self, job_id):
        return self._describe(self._job(job_id))

    def _result(self, job_id):
        job = self._job(job_id)
        if job.ending["status"] != "Completed":
            return "no result"
        if job.emptied:
            return ""
        return execute(job.request["backend"], job.request["params"], job.work)

    def _metrics(self, job_id):
        job = self._job(job_id)
        times = {"running": job.start, "finished": job.end} if self.timestamps else {}
        times = {key: stamp(at) for key, at in times.items()}
        if self.clock < job.end + self.usage_delay:
            return {"usage": {"status": "pending"}, "timestamps": times}
        usage = self._in_fields("qpu_charge_time_seconds", "value", job.seconds)
        # The circuits run for less than is charged.
        running = {"circuits_execution_time_ns": max(job.seconds - 0.5, 0) * 1e9}
        return {"usage": {"status": "complete"} | usage} | running

    def _cancel(self, job_id):
        job = self._job(job_id)
        if self._ended(job):
            raise Refusal(409, message="The job has ended.")
        job.start = min(job.start, self.clock)
        job.seconds, job.ending = self.clock - job.start, {"status": "Cancelled"}
        return {}

    def _open(self):
        request = json.loads(self._body)
        if request["mode"] == "dedicated" and self._instance.plan == "open":
            raise Refusal(400, 1352, "You are not authorized to run a session on the open plan.")
        limit = request.get("max_ttl", self.batch_seconds)
        name = f"s{len(self.contexts)}"
        self.contexts.append(Session(name, request["mode"], request["backend"], limit))
        return {"id": name}

    def _session(self, name):
        session = self._session_of(name)
        accepting = self._closed_at(session) is None
        busy = any(job.session is session and not self._ended(job) for job in self.accepted)
        usage = self._in_fields("elapsed_time", "value", self._elapsed(session))
        ends = [job.end for job in self.accepted if job.session is session and self._ended(job)]
        return {
            "id": name,
            "mode": session.mode,
            "backend_name": session.device,
            "max_ttl": session.limit,
            "state": "active" if accepting or busy else "closed",
            "accepting_jobs": accepting,
            "elapsed_time": usage.get("elapsed_time"),
            "usage": {"value": usage["value"]} if "value" in usage and not accepting else None,
            "started_at": stamp(session.started),
            "closed_at": stamp(self._closed_at(session)),
            "last_job_completed": stamp(max(ends, default=None)),
        }

    def _close(self, name):
        session = self._session_of(name)
        if self._closed_at(session) is None:
            session.closed_at = self.clock
        return {}

    def _session_of(self, name):
        return self.contexts[int(name.removeprefix("s"))]

    def _closed_at(self, session):
        expiry = np.inf if session.started is None else session.started + session.limit
        return expiry if session.closed_at is None and expiry <= self.clock else session.closed_at

    def _elapsed(self, session):
        if session.started is None:
            return 0
        closed = self._closed_at(session)
        ends = [min(job.end, self.clock) for job in self.accepted if job.session is session]
        return max(max([self.clock if closed is None else closed, *ends]) - session.started, 0)

    def _ended(self, job):
        return self.clock >= job.end

    def _visible(self):
        return [job for job in self.accepted if job.instance is self._instance and not job.deleted]

    def _job(self, job_id):
        for job in self._visible():
            if job.id == job_id:
                return job
        raise Refusal(404, 1291, "Job not found.")

    def _describe(self, job):
        waiting = {"status": "Queued" if self.clock < job.start else "Running"}
        return {
            "id": job.id,
            "backend": job.request["backend"],
            "program": {"id": job.request["program_id"]},
            "state": job.ending if self._ended(job) else waiting,
            "session_id": job.session and job.session.id,
            "tags": job.tags,
        }


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            status, body = 200, self.server.mock.answer(self.command, self.path, self.headers, sent)
        except Refusal as refusal:
            status, body = refusal.status, refusal.body
        except ConnectionAbortedError:
            return
        except Exception as error:
            self.server.mock.in_client = Killed(f"the mock is at fault: {error!r}")
            status, body = 418, {}
        data = (body if isinstance(body, str) else json.dumps(body)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PATCH = respond

    def log_message(self, *_):
        pass


def stamp(clock):
    return None if clock is None else datetime.fromtimestamp(clock, UTC).isoformat()


@cache
def snapshot_file(name, which):
    snapshot = SNAPSHOTS[name]
    return json.loads(Path(snapshot.dirname, getattr(snapshot, which)).read_text())


@cache
def simulator(name):
    return PatchSimulator(SNAPSHOTS[name]().target)


def execute(device, params, work):
    """Run an executor program with the snapshot's noise. The same work gives the same shots."""
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
    program, _ = converter.decoder(converter.model.model_validate(params))
    rng = np.random.default_rng(zlib.crc32(work.encode()))
    items = [
        {
            "results": {
                name: CompressedTensorModel.from_numpy(np.ascontiguousarray(array))
                for name, array in run_item(simulator(device), item, program.shots, rng).items()
            },
            "metadata": {},
        }
        for item in program.items
    ]
    sent = params["quantum_program"]
    return QuantumProgramResultModel(
        data=items,
        metadata={"chunk_timing": []},
        passthrough_data=sent["passthrough_data"],
        semantic_role=sent["semantic_role"],
    ).model_dump_json()


def run_item(simulator, item, shots, rng):
    circuit = item.circuit.copy_empty_like()
    for step in item.circuit.data:
        if step.name != "delay":
            circuit.append(step)
    if not hasattr(item, "samplex"):
        values = item.circuit_arguments
        data = simulator.sample([(circuit, values if values.size else None)], shots, rng)[0].data
        return {name: bits.to_bool_array("little") for name, bits in data.items()}

    # For speed, each circuit draws one twirl, which serves for all its randomisations.
    repeats, *shape = item.shape
    item.samplex.finalize()
    draws = [
        item.samplex.sample(item.samplex_arguments[index], num_randomizations=1, rng=rng)
        for index in np.ndindex(*shape)
    ]
    drawn = {name: np.array([draw[name][0] for draw in draws]) for name in draws[0]}
    values = drawn.pop("parameter_values")
    data = simulator.sample([(circuit, values)], shots * repeats, rng)[0].data
    results = {
        name: bits.to_bool_array("little").reshape(len(draws), repeats, shots, -1).swapaxes(0, 1)
        for name, bits in data.items()
    }
    results |= {name: np.repeat(flips[None], repeats, axis=0) for name, flips in drawn.items()}
    return {name: part.reshape(*item.shape, *part.shape[2:]) for name, part in results.items()}
