"""The part of the self-check that only a GPU needs: batches of frames, and runs kept there."""

import numpy as np

from dmdplanes.model.devices import device_from
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan

from .backend import CudaBackend

_LEVELS = (0, 255, 255, 255, 0, 0, 0, 0, 255)  # One frame more than a launch takes.


def adds_up_a_file(backend: CudaBackend) -> bool:
    device = device_from({"name": "check", "columns": 16, "rows": 2}, "the self-check")
    form = PictureFormat(Layout.GRAY, 16, 2)
    plan = make_plan(Settings.of({"device": device, "mono": True}), form)
    file = backend.file_on_gpu(plan, 1)
    for index, level in enumerate(_LEVELS):
        file.add(Job(plan, Picture(form, (np.full((2, 16), level, np.uint8),)), index), NS_PER_S)
    off_s, on_s = np.abs(file.maps.download(file.finish_runs())[:2])
    has_runs = np.allclose(off_s, 4) and np.allclose(on_s, 3)
    return has_runs and bool((file.take() == sum(_LEVELS) * NS_PER_S).all())
