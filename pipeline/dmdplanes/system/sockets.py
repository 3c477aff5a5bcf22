"""One TCP connection, made or awaited."""

import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from dmdplanes.errors import Error, UsageError, notice

_LOOPBACK = "127.0.0.1"
_CONNECT_TIMEOUT_S = 10


class Address(NamedTuple):
    host: str | None
    port: int


def is_tcp(name: object) -> bool:
    return isinstance(name, str) and name.lower().startswith("tcp://")


def parse_address(url: str) -> Address:
    try:
        parts = urlsplit(url)
        if parts.port is not None and not parts.path.strip("/"):
            return Address(parts.hostname, parts.port)
    except ValueError:
        pass
    raise UsageError(f"{url}: expected tcp://HOST:PORT, or tcp://:PORT to listen on loopback")


def open_connection(url: str, listen: bool = False) -> socket.socket:
    """Connects to the host. With `listen`, or with no host, it waits for one peer instead."""
    host, port = parse_address(url)
    try:
        if host and not listen:
            connection = socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
            connection.settimeout(None)
        else:
            connection = _accept_one(host or _LOOPBACK, port)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        if host and not listen:
            raise Error(f"{url}: cannot connect ({cause}); start the other end first") from error
        raise Error(f"{url}: cannot listen ({cause}); choose another port") from error
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _accept_one(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as server:
        shown = f"[{host}]" if ":" in host else host
        notice(f"listening on tcp://{shown}:{server.getsockname()[1]}")
        return server.accept()[0]
