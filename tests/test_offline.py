"""The guard that keeps the tests on loopback.

Refusals are tried on a dummy socket module, so that even a broken guard would send nothing.
"""

import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

GUARD = runpy.run_path(Path(__file__).with_name("offline") / "sitecustomize.py")
LOOK_UPS = {
    "getaddrinfo": lambda host: (host, 443),
    "gethostbyname": lambda host: (host,),
    "gethostbyname_ex": lambda host: (host,),
    "gethostbyaddr": lambda host: (host,),
    "getnameinfo": lambda host: ((host, 443), 0),
}
METHODS = {
    "bind": lambda host: ((host, 0),),
    "connect": lambda host: ((host, 443),),
    "connect_ex": lambda host: ((host, 443),),
    "sendto": lambda host: (b"", 0, (host, 443)),
    "sendmsg": lambda host: ([b""], [], 0, (host, 443)),
}


@pytest.mark.parametrize("name", LOOK_UPS | METHODS)
def test_only_calls_for_loopback_get_through(name):
    reached = []

    def record(*arguments):
        reached.append(arguments)

    dummy_socket = type("Socket", (), dict.fromkeys(METHODS, record))
    dummy = SimpleNamespace(socket=dummy_socket, **dict.fromkeys(LOOK_UPS, record))
    GUARD["confine"](dummy)
    call = getattr(dummy if name in LOOK_UPS else dummy.socket(), name)
    arguments = (LOOK_UPS | METHODS)[name]
    for host in ("host.invalid", b"host.invalid", "127.0.0.1.invalid", "192.0.2.1", "2001:db8::1"):
        with pytest.raises(OSError, match="only use loopback"):
            call(*arguments(host))
    assert reached == []
    for host in ("127.0.0.1", "::1", "localhost"):
        call(*arguments(host))
    assert len(reached) == 3


def test_the_guard_is_in_place_here_and_in_a_child_process():
    calls = [*LOOK_UPS, *(f"socket.{name}" for name in METHODS if hasattr(socket.socket, name))]
    code = "import socket; " + "; ".join(f"socket.{call}.unguarded" for call in calls)
    exec(code)
    subprocess.run([sys.executable, "-c", code], check=True)


def test_loopback_still_works():
    with socket.create_server(("127.0.0.1", 0)) as server:
        with socket.create_connection(server.getsockname()) as client:
            client.sendall(b"x")
        with server.accept()[0] as connection:
            assert connection.recv(1) == b"x"


def test_no_account_or_proxy_of_the_developer_is_in_reach():
    assert Path.home().name.startswith("qdqaem-home-")
    names = [name.upper() for name in os.environ]
    assert not [name for name in names if name.startswith("QISKIT_IBM_")]
    assert {name for name in names if name.endswith("_PROXY")} == {"NO_PROXY"}
    accounts = pytest.importorskip("qiskit_ibm_runtime.accounts.management")
    assert Path(accounts._DEFAULT_ACCOUNT_CONFIG_JSON_FILE).is_relative_to(Path.home())
