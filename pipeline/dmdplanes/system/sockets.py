"""One TCP connection, made or awaited."""

import io
import socket
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from dmdplanes.errors import Error, UsageError, notice

from .threads import POLL_S

T = TypeVar("T")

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


def open_connection(url: str, listen: bool = False) -> io.RawIOBase:
    """Connects to the host. With `listen`, or with no host, it waits for one peer instead."""
    host, port = parse_address(url)
    try:
        if host and not listen:
            connection = socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
        else:
            connection = _accept_one(host or _LOOPBACK, port)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        if host and not listen:
            raise Error(f"{url}: cannot connect ({cause}); start the other end first") from error
        raise Error(f"{url}: cannot listen ({cause}); choose another port") from error
    return _Connection(connection)


class _Connection(io.RawIOBase):
    """Waits for its peer for as long as it takes, in steps that Ctrl-C can end on Windows too."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.settimeout(POLL_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return _retry_on_timeout(lambda: self._socket.recv_into(buffer))

    def write(self, data: Any) -> int:
        return _retry_on_timeout(lambda: self._socket.send(data))

    def close(self) -> None:
        self._socket.close()
        super().close()


def _retry_on_timeout(call: Callable[[], T]) -> T:
    while True:
        try:
            return call()
        except TimeoutError as error:
            if error.errno:  # Not our own timeout: the system has given the peer up.
                raise


def _accept_one(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as server:
        shown = f"[{host}]" if ":" in host else host
        notice(f"listening on tcp://{shown}:{server.getsockname()[1]}")
        server.settimeout(POLL_S)
        return _retry_on_timeout(server.accept)[0]
