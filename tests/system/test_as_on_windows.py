"""What Windows does differently, injected here. None of it was run on Windows."""

import _thread
import errno
import io
import select
import socket
import sys
import threading
from contextlib import redirect_stdout
from types import SimpleNamespace

import pytest

import dmdplanes
from dmdplanes import cli
from dmdplanes.system import streams
from dmdplanes.system.sockets import open_connection
from dmdplanes.system.threads import map_in_order, read_ahead
from support.command import refusal
from support.media import flat_image
from support.needs import missing

PATIENCE_S = 20


def assert_ctrl_c_ends(wait, release):
    """As on Windows, `interrupt_main` only sets a flag: a wait that is under way goes on."""
    gave_up = threading.Event()
    rescue = threading.Timer(PATIENCE_S, lambda: (gave_up.set(), release()))
    rescue.start()
    threading.Timer(0.3, _thread.interrupt_main).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            wait()
    finally:
        rescue.cancel()
    assert not gave_up.is_set()


def test_ctrl_c_while_waiting_for_a_stage(monkeypatch):
    monkeypatch.setattr("dmdplanes.system.threads._JOIN_TIMEOUT_S", 0)
    done = threading.Event()
    assert_ctrl_c_ends(lambda: next(read_ahead(iter(done.wait, True), 1)), done.set)
    done.set()


def test_ctrl_c_while_waiting_for_a_worker():
    done = threading.Event()
    results = map_in_order(lambda _: done.wait(), [1], 1, on_leaving=done.set)
    assert_ctrl_c_ends(lambda: next(results), done.set)


def test_ctrl_c_while_listening(caplog):
    def connect():
        socket.create_connection(("127.0.0.1", int(caplog.text.rpartition(":")[2]))).close()

    assert_ctrl_c_ends(lambda: dmdplanes.open("tcp://:0"), connect)


@pytest.mark.parametrize("action", ["read", "write"])
def test_ctrl_c_while_a_peer_stalls(action):
    def write_for_ever():
        while True:
            connection.write(bytes(2**20))

    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        open_connection(f"tcp://127.0.0.1:{server.getsockname()[1]}") as connection,
        server.accept()[0] as peer,
    ):
        assert_ctrl_c_ends(connection.read if action == "read" else write_for_ever, peer.close)


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(streams, "sys", SimpleNamespace(platform="win32"))


@pytest.fixture
def invalid_output():
    """The name of a descriptor to which every write fails with EINVAL."""
    if sys.platform != "linux":
        missing("Linux")
    with select.epoll() as poller:
        yield f"/dev/fd/{poller.fileno()}"


def test_einval_is_a_reader_that_left_only_on_windows(tiny, invalid_output, request):
    command = "convert", flat_image("in.png", "red"), "-o", invalid_output, "--device", tiny
    assert "invalid argument" in refusal(*command)
    request.getfixturevalue("on_windows")
    assert refusal(*command) == "error: the reader closed the pipe before the end"


def test_einval_on_printing(on_windows, capsys):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with redirect_stdout(Closed()):
        assert cli.run(["devices"]) == 1
    assert capsys.readouterr().err == "error: the reader closed the pipe before the end\n"
