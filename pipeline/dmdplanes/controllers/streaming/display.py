"""packed24 images in a borderless, vsynced, unscaled window that covers one monitor."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dmdplanes.controllers.positions import Packer, pixels_of
from dmdplanes.dump.records import Record
from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import NS_PER_S, Header, Planes
from dmdplanes.model.settings import DEFAULT_RATE_HZ

from .sinks import Sink

_POLL_S = 0.02
_HOLD_S = 0.05  # Long enough for the last image to reach a 60 Hz monitor.


@contextmanager
def open_display(header: Header, monitor: int, channel_order: str) -> Iterator[Sink]:
    try:
        import pygame
    except ImportError as error:
        raise Error(
            "--to display needs pygame-ce; install dmdplanes with its display extra"
        ) from error
    try:
        pygame.display.init()
        yield _DisplaySink(pygame, header, monitor, channel_order)
    except pygame.error as error:
        raise Error(f"cannot show a window ({error}); check that a desktop is running") from error
    finally:
        pygame.display.quit()


class _DisplaySink(Sink):
    def __init__(self, pygame: Any, header: Header, monitor: int, channel_order: str) -> None:
        self._pygame, self._header, self._channel_order = pygame, header, channel_order
        self._packer = Packer(header.bits)
        self._size = header.device.columns, header.device.rows
        self._check_monitor(monitor)
        self._window = pygame.display.set_mode(self._size, pygame.NOFRAME, display=monitor, vsync=1)
        if self._window.get_size() != self._size or self._window.get_bitsize() < 24:
            raise Error(f"monitor {monitor}: it cannot show 24-bit color unscaled; change its mode")
        if not pygame.display.is_vsync():
            notice(f"monitor {monitor} gives no vsync, so an image may tear into the next")
        pygame.display.set_caption("dmdplanes")
        pygame.display.set_allow_screensaver(False)
        pygame.mouse.set_visible(False)  # The pointer would become part of every plane.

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
        """Frames that share an image are all shown within one refresh of the monitor."""
        frames = self._packer.patterns_per_image / (self._header.subframes * self._header.colors)
        played_hz = frames * (self._pygame.display.get_current_refresh_rate() or DEFAULT_RATE_HZ)
        if frames > 1 and not math.isclose(own_hz, played_hz, rel_tol=0.02):
            notice(
                f"an image holds {frames:g} frames, so they play at {played_hz:g} Hz, not at their "
                f"own {own_hz:.6g} Hz, and each image repeats until the next is due"
            )

    def wait_until(self, due_s: float) -> None:
        while (left_s := due_s - time.perf_counter()) > 0:
            self._handle_events()
            time.sleep(min(left_s, _POLL_S))

    def finish(self, end_s: float) -> None:
        for image in self._packer.flush():
            self._show(image)
        self.wait_until(max(end_s, time.perf_counter() + _HOLD_S))

    def _show(self, planes: Planes) -> None:
        pixels = pixels_of(planes, self._size[0], self._channel_order)
        self._window.blit(self._pygame.image.frombuffer(pixels, self._size, "RGB"), (0, 0))
        self._handle_events()
        self._pygame.display.flip()

    def _handle_events(self) -> None:
        pygame = self._pygame
        for event in pygame.event.get():
            if event.type == pygame.QUIT or getattr(event, "key", None) == pygame.K_ESCAPE:
                raise ConnectionAbortedError
            if event.type == pygame.WINDOWEXPOSED:
                pygame.display.flip()
