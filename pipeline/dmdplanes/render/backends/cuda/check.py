"""The part of the self-check that only a GPU needs: several batches, and buffers used again."""

import numpy as np

from dmdplanes.model.devices import device_from
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Backend
from dmdplanes.render.backends.reference import ReferenceBackend
from dmdplanes.render.duty_maps import Map
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.planner import Planner

from .arguments import MAX_FRAMES


def passes_duty_self_check(backend: Backend) -> bool:
    """Whether two files in a row give the reference's sums and dwell times."""
    device = device_from({"name": "check", "columns": 21, "rows": 4}, "the self-check")
    form = PictureFormat(Layout.GRAY, 21, 4)
    planner = Planner(Settings.of({"device": device, "mono": True}))
    grays = np.array([0, 0, 0, 99, 255, 255, 255], np.uint8)
    frames = np.random.default_rng(0).choice(grays, (MAX_FRAMES + 3, 4, 21))
    frames[:, :2, 0] = 0, 255  # Two mirrors never move.
    jobs = [planner.job(Picture(form, (frame,))) for frame in frames]

    def results(own: Backend) -> list[Map]:
        accumulator = own.accumulator(jobs[0].plan, lit_colors=1)
        for index, job in enumerate(jobs):
            accumulator.add(job, (1 + index // 2) * NS_PER_S)
        sums, dwell_times = accumulator.finish()
        return [sums, *dwell_times.maps]

    expected = results(ReferenceBackend())
    return all(all(map(np.array_equal, results(backend), expected)) for _ in range(2))
