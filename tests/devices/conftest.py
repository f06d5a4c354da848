"""The real qiskit-ibm-runtime client, with every request sent to a mock of IBM on loopback."""

import runpy
import socketserver
import threading
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from qiskit_ibm_runtime.accounts import management
from requests.adapters import HTTPAdapter

from qdqaem import RuntimeBackend
from qdqaem.devices import retries
from qdqaem.devices.compilation import Compiler, Routed
from qdqaem.devices.packing import pack
from qdqaem.measured import cost

# Test folders are not packages, so the module is loaded by its path.
mock_ibm = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("mock_ibm.py")))

# Without mitigation, each has six circuits in an E step.
CALLS = {"default": {"max_circuits": 3}, "strang": {"steps": 1, "shots": 512}}


@pytest.fixture(scope="session")
def snapshots():
    """For each of the mock's devices, the fake device behind it and its simulator."""
    return {name: (fake(), mock_ibm.simulator(name)) for name, fake in mock_ibm.SNAPSHOTS.items()}


@pytest.fixture(scope="session")
def lay_out():
    """Place at most `limit` copies of a circuit on a device."""
    return lambda evolution, device, limit: pack(
        Routed(Compiler.of(device, None, None), evolution, limit)
    )


@pytest.fixture(scope="session")
def server():
    with socketserver.TCPServer(("127.0.0.1", 0), mock_ibm.Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def service(server, monkeypatch, tmp_path, tmp_path_factory):
    """The mock that the account leads to in this test, which runs in an empty folder."""
    mock = server.mock = mock_ibm.MockIBM()
    send, accounts = HTTPAdapter.send, tmp_path_factory.mktemp("home") / "accounts.json"

    def send_to_the_mock(adapter, request, **options):
        # Rewriting the address here leaves the client's own retries, which come after, in play.
        local = request.copy()
        address = "{}:{}".format(*server.server_address)
        local.url = urlsplit(request.url)._replace(scheme="http", netloc=address).geturl()
        response = send(adapter, local, **options)
        if error := mock.in_client:
            mock.in_client = None
            raise error
        return response

    def pause(seconds):
        mock.pauses.append(seconds)
        mock.sleep(seconds)

    monkeypatch.setattr(HTTPAdapter, "send", send_to_the_mock)
    monkeypatch.setattr(retries, "time", SimpleNamespace(sleep=pause, monotonic=lambda: mock.clock))
    monkeypatch.setattr("urllib3.util.retry.Retry.sleep", lambda *_: None)
    # Each test has a file of saved accounts of its own.
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(accounts))
    monkeypatch.setenv("QISKIT_IBM_TOKEN", mock_ibm.TOKEN)
    # These only save time: on certificates, proxies and a walk of the stack for each request.
    monkeypatch.setattr("requests.sessions.get_environ_proxies", lambda *_, **__: {})
    monkeypatch.setattr("ssl.SSLContext.load_verify_locations", lambda *_, **__: None)
    monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")
    monkeypatch.chdir(tmp_path)
    return mock


@pytest.fixture
def energies():
    return np.column_stack([np.zeros(6), np.linspace(-3.0, 2.0, 6)]) + 1.0


@pytest.fixture
def call():
    """The kind of call in `CALLS` that `anneal` makes. Modules and tests may choose another."""
    return "strang"


@pytest.fixture
def anneal(energies, monkeypatch, call):
    """Run a fit in miniature: two E steps of two jobs each, the second built on the first."""
    monkeypatch.setattr(cost, "_MAX_CIRCUITS", 5)
    if call == "default":  # So that what a fault wastes of the budget changes no later step.
        monkeypatch.setattr(cost, "MAX_SHOTS", 512)

    def run(device="ibm:one", start=energies, gammas=(1.2, 0.8), mixer="ring", **options):
        backend = device
        if isinstance(device, str):
            settings = CALLS[call] | {"confirmed": True, "max_patches": 1, "hand_over": False}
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


@pytest.fixture
def quick(anneal):
    """`anneal` for tests of the service. It has no twirling, which is most of the client's work."""
    return partial(anneal, mitigation=False)
