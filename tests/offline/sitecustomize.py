"""Confines Python's sockets to loopback.

tests/conftest.py runs this file and puts its folder on PYTHONPATH. Python imports a module of this
name at start-up, so the processes that tests start are confined too. The calls are wrapped, and
not audited, because `connect` looks a name up before it raises its audit event.
"""

import ipaddress
import socket


class OtherHostError(socket.gaierror):
    """An OSError, so that libraries take it as they would a missing network."""


def is_local(host, wildcard=False):
    host = host.decode() if isinstance(host, bytes) else host
    if not host or host == "localhost":
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or (wildcard and address.is_unspecified)


def guarded(call, host_of, wildcard):
    def guard(*arguments, **options):
        if not is_local(host := host_of(*arguments, **options), wildcard):
            raise OtherHostError(f"tests may only use loopback, not {host!r}")
        return call(*arguments, **options)

    guard.unguarded = call
    return guard


def host_in(address):
    # The address of a Unix socket is a path.
    return address[0] if isinstance(address, tuple) else None


def confine(module):
    """Wrap every call of a socket module that can send a packet or look a name up."""
    # A server may listen on the wildcard address, and resolves it first.
    for owner, name, host_of, wildcard in [
        (module, "getaddrinfo", lambda host, *_, **__: host, True),
        (module, "gethostbyname", lambda host: host, True),
        (module, "gethostbyname_ex", lambda host: host, False),
        (module, "gethostbyaddr", lambda host: host, False),
        (module, "getnameinfo", lambda address, _: host_in(address), False),
        (module.socket, "bind", lambda _, address: host_in(address), True),
        (module.socket, "connect", lambda _, address: host_in(address), False),
        (module.socket, "connect_ex", lambda _, address: host_in(address), False),
        (module.socket, "sendto", lambda *parts: host_in(parts[-1]), False),
        (module.socket, "sendmsg", lambda *parts: host_in(parts[4]) if parts[4:] else None, False),
    ]:
        call = getattr(owner, name, None)
        if call is not None and not hasattr(call, "unguarded"):
            setattr(owner, name, guarded(call, host_of, wildcard))


confine(socket)
