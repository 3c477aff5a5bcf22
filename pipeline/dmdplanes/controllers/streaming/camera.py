"""Pictures from a camera, timed by when they arrive."""

import re
import time
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

from dmdplanes.errors import DamagedError, Error
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.spans import Span
from dmdplanes.render.arrays import picture_from_array
from dmdplanes.render.picture import Picture

_ASSUMED_RATE_HZ = 30


def camera_number(name: str) -> int | None:
    found = re.fullmatch(r"camera:(\d{1,4})", name.lower())
    return int(found[1]) if found else None


class Camera:
    def __init__(self, number: int) -> None:
        import cv2

        self._name, self._capture = f"camera:{number}", cv2.VideoCapture(number)
        if not self._capture.isOpened():
            raise Error(f"{self._name}: it cannot be opened; check that it is there and not in use")
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 1)
        stated_hz = self._capture.get(cv2.CAP_PROP_FPS)
        self._period_s = 1 / Fraction(stated_hz if stated_hz > 0 else _ASSUMED_RATE_HZ)
        self.missed_frames = 0
        """A camera cannot be made to wait, so it drops what is not fetched. Told from the gaps."""

    def spans(self) -> Iterator[Span[Picture]]:
        began_ns, before_s, end_s = None, Fraction(0), Fraction(0)
        try:
            while (read := self._capture.read())[0]:
                now_ns = time.perf_counter_ns()
                began_ns = began_ns or now_ns
                now_s = Fraction(now_ns - began_ns, NS_PER_S)
                self.missed_frames += max(0, round((now_s - before_s) / self._period_s) - 1)
                # Its length cannot wait for the next picture, so each catches up with the clock.
                start_s, end_s = end_s, max(now_s + self._period_s, end_s + self._period_s / 10)
                yield Span(partial(picture_from_array, read[1][..., ::-1]), start_s, end_s)
                before_s = now_s
        finally:
            self._capture.release()
        raise DamagedError(f"{self._name}: it stopped giving pictures; check its cable")
