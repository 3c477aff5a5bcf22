"""packed24 images in a full-screen, vsynced, unscaled window on one monitor."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dmdplanes.controllers.positions import Packer, notice_unplayable, pixels_of
from dmdplanes.dump.records import Record
from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import NS_PER_S, Header, Planes
from dmdplanes.model.settings import DEFAULT_RATE_HZ

from .settings import StreamSettings
from .sinks import Sink

_POLL_S = 0.02
_PLACING_S = 3  # How long a window manager gets to make the window full screen.
_HOLD_S = 0.05  # Long enough for the last image to reach a 60 Hz monitor.


@contextmanager
def open_display(header: Header, settings: StreamSettings) -> Iterator[Sink]:
    try:
        import pygame
    except ImportError as error:
        raise Error(
            "--to display needs pygame-ce; install dmdplanes with its display extra"
        ) from error
    try:
        pygame.display.init()
        yield _DisplaySink(pygame, header, settings)
    except pygame.error as error:
        raise Error(f"cannot show a window ({error}); check that a desktop is running") from error
    finally:
        pygame.display.quit()


class _DisplaySink(Sink):
    def __init__(self, pygame: Any, header: Header, settings: StreamSettings) -> None:
        self._pygame, self._header, self._settings = pygame, header, settings
        self._packer = Packer(header.bits, settings.patterns_per_image)
        self._size, monitor = (header.device.columns, header.device.rows), settings.monitor
        self._has_ended_pass = False
        self._check_monitor(monitor)
        # A window that is only borderless gets pushed aside by a panel.
        flags = pygame.FULLSCREEN | pygame.NOFRAME
        self._window = pygame.display.set_mode(self._size, flags, display=monitor, vsync=1)
        if self._window.get_size() != self._size or self._window.get_bitsize() < 24:
            raise Error(f"monitor {monitor}: it cannot show 24-bit color unscaled; change its mode")
        if not pygame.display.is_vsync():
            notice(f"monitor {monitor} gives no vsync, so an image may tear into the next")
        pygame.display.set_caption("dmdplanes")
        pygame.display.set_allow_screensaver(False)
        pygame.mouse.set_visible(False)  # The pointer would become part of every plane.
        # In full screen this is the monitor's corner, and only events tell where the window is.
        self._corner = self._place = tuple(pygame.display.get_window_position())
        self._is_hidden = False
        self._handle_events()
        self._refresh_hz = float(pygame.display.get_current_refresh_rate() or DEFAULT_RATE_HZ)
        notice_unplayable(header, self._refresh_hz, settings.channel_order, settings.given)

    def _check_monitor(self, monitor: int) -> None:
        display = self._pygame.display
        if display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ:
            raise Error("there is no monitor to show on; run this on a desktop")
        sizes = display.get_desktop_sizes()
        if monitor >= len(sizes) or sizes[monitor] != self._size:
            listed = ", ".join(f"{number} is {w}x{h}" for number, (w, h) in enumerate(sizes))
            raise Error(
                f"monitor {monitor}: the planes need exactly {self._size[0]}x{self._size[1]} "
                f"({listed}); choose it with --monitor, or change its mode"
            )

    def send(self, record: Record) -> None:
        if not record.head.number:
            self._notice_other_pace(NS_PER_S / record.head.duration_ns)
        planes = np.frombuffer(record.payload, np.uint8).reshape(self._header.planes_shape)
        for image in self._packer.add(planes):
            self._show(image)

    def _notice_other_pace(self, own_hz: float) -> None:
        """An image lasts one refresh of the monitor, unless the next is not yet due."""
        frames = self._packer.patterns_per_image / (self._header.subframes * self._header.colors)
        played_hz = frames * self._refresh_hz
        if math.isclose(own_hz, played_hz, rel_tol=0.02):
            return
        if frames < 1:
            outcome = "its last image is shown longer" if own_hz < played_hz else "frames fall late"
            notice(
                f"a frame takes {1 / frames:g} images, which keep pace at {played_hz:g} Hz; at "
                f"{own_hz:.6g} Hz {outcome}, so give --rate {played_hz:g}"
            )
        elif frames > 1:
            notice(
                f"an image holds {frames:g} frames, so they play at {played_hz:g} Hz, not at their "
                f"own {own_hz:.6g} Hz, and each image repeats until the next is due; see "
                "--patterns-per-image"
            )

    def end_pass(self) -> None:
        """Ends the image, so that each pattern keeps its position from one pass to the next."""
        for image in self._packer.flush():
            if not self._has_ended_pass:
                notice(
                    f"each pass ends with {len(image) // self._header.bits} of an image's "
                    f"{self._packer.patterns_per_image} patterns, and the rest of it is black"
                )
            self._show(image)
        self._has_ended_pass = True

    def wait_until(self, due_s: float) -> None:
        while (left_s := due_s - time.perf_counter()) > 0:
            self._handle_events()
            time.sleep(min(left_s, _POLL_S))

    def finish(self, end_s: float) -> None:
        for image in self._packer.flush():
            self._show(image)
        self.wait_until(max(end_s, time.perf_counter() + _HOLD_S))

    def _show(self, planes: Planes) -> None:
        pixels = pixels_of(planes, self._size[0], self._settings.channel_order)
        self._window.blit(self._pygame.image.frombuffer(pixels, self._size, "RGB"), (0, 0))
        self._handle_events()
        self._pygame.display.flip()

    def _handle_events(self) -> None:
        """Raises unless the window covers its monitor, or comes to do so soon."""
        deadline_s = time.perf_counter() + _PLACING_S
        self._take_events()
        while problem := self._misplacement():
            if time.perf_counter() > deadline_s:
                raise Error(
                    f"monitor {self._settings.monitor}: the window {problem}, so the planes would "
                    "be wrong; let the window manager keep it in full screen"
                )
            time.sleep(_POLL_S)
            self._take_events()

    def _take_events(self) -> None:
        pygame = self._pygame
        for event in pygame.event.get():
            if event.type == pygame.QUIT or getattr(event, "key", None) == pygame.K_ESCAPE:
                raise ConnectionAbortedError
            if event.type == pygame.WINDOWMOVED:
                self._place = event.x, event.y
            elif event.type in (pygame.WINDOWMINIMIZED, pygame.WINDOWRESTORED):
                self._is_hidden = event.type == pygame.WINDOWMINIMIZED
            elif event.type == pygame.WINDOWEXPOSED:
                pygame.display.flip()

    def _misplacement(self) -> str | None:
        if self._is_hidden:
            return "is minimized"
        if not self._pygame.display.is_fullscreen():
            return "is not in full screen"
        if (size := tuple(self._pygame.display.get_window_size())) != self._size:
            return f"is {size[0]}x{size[1]}, not {self._size[0]}x{self._size[1]}"
        if self._place != self._corner:
            right, down = np.subtract(self._place, self._corner)
            return f"sits {right} columns right and {down} rows down"
        return None
