"""Serves the page and its pictures, on loopback and to that page alone."""

import math
import os
import secrets
import select
import socket
import threading
import time
import webbrowser
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

import cv2
from flask import Flask, Response, abort, jsonify, request
from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

from dmdplanes.errors import DamagedError, Error, UsageError, raise_if_out_of_resources
from dmdplanes.simulator.files import for_monitor
from dmdplanes.simulator.screen import Light
from dmdplanes.system.threads import POLL_S

from .facts import check_some, dump_facts, frame_facts, mirror_facts
from .look import MAX_AVERAGE, Look, Query, Window
from .scene import Scene

USUAL_PORT = 8470  # The same each time, so that bookmarks last.
_LOOPBACK = "127.0.0.1"
_PICTURES_AT_ONCE = 2  # The two sides of a wipe. More would only take memory.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def view(
    dumps: Sequence[str],
    on_ready: Callable[[str], object],
    *,
    source: Sequence[str] = (),
    lights: Path | None = None,
    port: int | None = None,
    opens_browser: bool = True,
) -> None:
    """Serves one dump or two until Ctrl-C. `on_ready` gets the page's address."""
    with serving(Scene(dumps, source, lights), port) as address:
        on_ready(address)
        if opens_browser:  # Some browsers are waited for until they close.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        _wait_for_ctrl_c()


def _wait_for_ctrl_c() -> None:
    while True:
        time.sleep(POLL_S)


@contextmanager
def serving(scene: Scene, port: int | None = None) -> Iterator[str]:
    """Gives the page's address. Without a port, it takes the usual one, or else any."""
    with _listen(port) as listener:
        server = _Server(listener, _app(scene))
        address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"
    thread = threading.Thread(target=server.serve_forever, args=[POLL_S], daemon=True)
    thread.start()
    try:
        yield address
    finally:
        server.shutdown()
        thread.join()


def _listen(port: int | None) -> socket.socket:
    """Werkzeug would end the process if it could not have its port."""
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise_if_out_of_resources(error)
        cause = os.strerror(error.errno or 0).lower()
        raise Error(f"cannot listen on port {port} ({cause}); choose another --port") from error


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_: Any) -> None:
        pass


class _Server(ThreadedWSGIServer):
    """It ends its work before it closes. A thread left in a kernel would crash Python's exit."""

    daemon_threads = False

    def __init__(self, listener: socket.socket, app: Flask) -> None:
        self._connections: WeakSet[socket.socket] = WeakSet()
        super().__init__(_LOOPBACK, 0, app, _QuietHandler, fd=listener.fileno())

    def process_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        super().process_request(request, client_address)

    def server_close(self) -> None:
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        super().server_close()


def _end_if_abandoned() -> None:
    """The page hangs up on a request that it no longer wants."""
    connection = request.environ["werkzeug.socket"]
    with suppress(ConnectionError):
        if not select.select([connection], [], [], 0)[0] or connection.recv(1, socket.MSG_PEEK):
            return
    abort(408)


class _Api:
    """Answers /api/NAME, from the files as they were last opened."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._edition = scene, secrets.token_hex(4)
        self._turns = threading.Semaphore(_PICTURES_AT_ONCE)

    def answer(self, name: str) -> Response:
        if name == "scene":
            return jsonify(self._describe_scene())
        scene, query = self._scene, Query(request.args)
        if request.args.get("edition", self._edition) != self._edition:
            raise Error("the files were opened again since this page loaded; reload it")
        if name in _FACTS:
            return jsonify(_FACTS[name](scene, query))
        if name not in _WORK:
            abort(404)
        with self._turns:
            _end_if_abandoned()
            return _WORK[name](scene, query)

    def _describe_scene(self) -> dict[str, Any]:
        """The page asks once as it loads, so reloading it shows a dump that was made again."""
        if (scene := self._scene.renewed()) is not self._scene:
            self._scene, self._edition = scene, secrets.token_hex(4)
        return {
            **{side: dump_facts(dump) for side, dump in scene.dumps.items()},
            "source": scene.target and {"name": scene.source_name},
            "has_lights": scene.has_tint,
            "max_average": MAX_AVERAGE,
            "edition": self._edition,
        }


def _frame_number(scene: Scene, query: Query) -> int:
    return query.number("frame", 0, 0, len(scene.dumps["dump"]) - 1)


def _sides(scene: Scene, query: Query) -> list[str]:
    """The side to show, and the one to take from it, if any."""
    names = ["side", "minus"] if "minus" in query.arguments else ["side"]
    return [query.choice(name, *scene.sides) for name in names]


def _frame(scene: Scene, query: Query) -> dict[str, Any]:
    return frame_facts(scene.dumps["dump"], _frame_number(scene, query))


def _mirror(scene: Scene, query: Query) -> dict[str, Any]:
    dump = scene.dumps[query.choice("side", *scene.dumps)]
    column = query.number("column", 0, 0, dump.columns - 1)
    row = query.number("row", 0, 0, dump.rows - 1)
    return mirror_facts(dump[_frame_number(scene, query)], column, row)


def _check(scene: Scene, query: Query) -> dict[str, Any]:
    dump = scene.dumps[query.choice("side", *scene.dumps)]
    return check_some(dump, query.number("frame", 0, 0, len(dump)))


def _look(scene: Scene, query: Query) -> Look:
    _frame_number(scene, query)
    return Look.of(query, scene.header)


def _picture(scene: Scene, query: Query) -> Response:
    gain, tints = query.number("gain", 1.0, 1 / 1024, 1024), query.switch("lights")
    look, device = _look(scene, query), scene.header.device
    screen, mirrors = (device.screen_columns, device.screen_rows), (device.columns, device.rows)
    window = Window.of(query, *(screen if look.is_of_screen else mirrors))
    light = scene.picture(_sides(scene, query), look, window, tints, _end_if_abandoned)
    return _bitmap(light, gain)


def _sheet(scene: Scene, query: Query) -> Response:
    window = Window.of(query, scene.header.device.columns, scene.header.device.rows)
    return _bitmap(scene.sheet(_sides(scene, query), _frame_number(scene, query), window))


def _score(scene: Scene, query: Query) -> Response:
    against, tints = query.choice("against", *scene.sides[::-1]), query.switch("lights")
    score = scene.score(against, _look(scene, query), tints, _end_if_abandoned)
    psnr_db = score.psnr_db if math.isfinite(score.psnr_db) else None
    return jsonify(psnr_db=psnr_db, delta_e=score.delta_e)


_FACTS = {"frame": _frame, "mirror": _mirror, "check": _check}
_WORK = {"picture": _picture, "sheet": _sheet, "score": _score}


def _bitmap(light: Light, gain: float = 1) -> Response:
    """On loopback, compressing would take longer than sending."""
    encoded = cv2.imencode(".bmp", cv2.cvtColor(for_monitor(light, gain), cv2.COLOR_RGB2BGR))[1]
    return Response(encoded.tobytes(), mimetype="image/bmp")


def _app(scene: Scene) -> Flask:
    app = Flask(__name__)
    # A site that points a name of its own at loopback gets nothing.
    app.config["TRUSTED_HOSTS"] = [_LOOPBACK, "localhost"]
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule("/api/<name>", "api", _Api(scene).answer)

    @app.before_request
    def refuse_other_sites() -> None:
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign and request.path != "/":
            abort(403)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"  # Windows may call it text/plain.
        return response

    @app.errorhandler(Error)
    def tell(error: Error) -> tuple[Response, int]:
        told = jsonify(error=str(error), is_damage=isinstance(error, DamagedError))
        return told, 400 if isinstance(error, UsageError) else 409

    @app.errorhandler(MemoryError)
    def tell_of_memory(_: MemoryError) -> tuple[Response, int]:
        return jsonify(error="the viewer is out of memory"), 503

    return app
