"""How close a simulated dump comes to its source."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.media.inputs import Inputs
from dmdplanes.model.frame import Header
from dmdplanes.model.settings import INPUT, PICTURE, TIME, Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.packing import unslice
from dmdplanes.render.plan import PlanCache

from .screen import Light, project


class PsnrMeter:
    """Compares with the source in linear light, fitted to the screen as the dump's settings say."""

    def __init__(self, source: Inputs, header: Header) -> None:
        self._header = header
        self._settings = _ideal_settings(header)
        self._source = Concatenation(source, self._settings)
        self._frames = self._source.frames()
        self.paths = self._source.paths
        self._plans = PlanCache(self._settings)
        self._backend = CpuBackend(self._settings.thread_count)
        self._squared_errors: list[float] = []

    def add(self, index: int, light: Light) -> None:
        """Frames must come in order."""
        frame = next((frame for frame in self._frames if frame.index == index), None)
        if frame is None:
            raise Error(f"{self.paths[0]}: it has no frame {index}; is it the source?")
        planes = self._backend.new_planes(self._settings.planes_shape)
        picture = frame.content()
        self._backend.start(Job(self._plans.plan_for(picture.format), picture, index), planes)()
        columns = self._settings.device.columns
        ideal = [unslice(color, columns) / np.float32(65535) for color in planes[0]]
        if ideal[0].shape != light.shape[:2]:
            ideal = [project(color, self._header, 0) for color in ideal]
        self._squared_errors.append(float(np.mean((light - np.dstack(ideal)) ** 2, dtype=float)))

    @property
    def psnr_db(self) -> float:
        mean = sum(self._squared_errors) / len(self._squared_errors)
        return -10 * math.log10(mean) if mean else math.inf


def _ideal_settings(header: Header) -> Settings:
    """16 bits on a device with a mirror for every screen pixel."""
    stored, device = header.settings, header.device
    options = Settings.from_record(stored, INPUT, TIME, PICTURE)
    # Unshifted, --fit none is 1:1 with the mirrors.
    if header.subframes > 1 or stored.get("fit") != "none":
        device = replace(device, columns=device.screen_columns, rows=device.screen_rows)
    options |= {"device": device, "bits": 16, "mono": header.colors == 1, "shift": "off"}
    settings = Settings.of(options)
    # The header holds a rate such as 30000/1001 only as a float.
    rate = settings.rate and Fraction(settings.rate).limit_denominator(10**6)
    return replace(settings, rate=rate, given={})
