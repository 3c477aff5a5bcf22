"""Measures a dump, from the planes that it holds."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from dmdplanes.dump.reader import open_dump
from dmdplanes.errors import Error
from dmdplanes.model.frame import Frame, Planes
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, frame_spans, loaded, select
from dmdplanes.render.backends.base import Backend, Job
from dmdplanes.render.dwell import DwellTracker
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.planner import Planner

from .adder import FileProgress, add_frames
from .measurement import Measurement, ProgressCallback


def measure_dump(
    path: Path, settings: Settings, backend: Backend, on_progress: ProgressCallback
) -> Measurement:
    chosen, device = replace(settings, rate=None), settings.device
    with open_dump(path) as dump:
        header, shares = dump.header, dump.header.shares
        if (dump.rows, dump.columns) != (device.rows, device.columns):
            raise Error(
                f"{path}: it is for the {dump.device} ({dump.columns}x{dump.rows}), not the "
                f"{device.name}; run it alone, or convert it again"
            )
        # The levels, read back from the planes, go through a plan that changes nothing.
        unchanged = {"gamma": 1, "fit": "stretch", "shift": "off", "device": header.device}
        layout = {"bits": 8 if header.bits <= 8 else 16, "mono": header.colors == 1}
        planner = Planner(Settings.of(unchanged | layout))
        tracker = DwellTracker(dump.rows, dump.columns)

        def jobs() -> Iterator[Timed[list[Job]]]:
            for timed in loaded(select(frame_spans(dump), chosen)):
                tracker.add(_extremes_of(timed.content), timed.duration_ns)
                pictures = _level_pictures(timed.content)
                yield timed.with_content([planner.job(own) for own in pictures])

        full_level = header.subframes * (2**header.bits - 1)
        file = FileProgress(path, settings.start, Fraction(dump.duration_s), on_progress)
        # The accumulator sees subframes one after another, so its own dwell times are of no use.
        measured = add_frames(jobs(), full_level, partial(backend.accumulator, lit_colors=1), file)
    measured.dwell_times, measured.dump_shares = tracker.finish(), list(map(str, shares))
    if not dump.complete:
        problem = f"it is incomplete: {dump.problem}; only its whole frames count"
        measured.notices["incomplete"] = problem
    return measured


def _extremes_of(frame: Frame) -> Planes:
    """For each subframe."""
    lit = [color for color, share in enumerate(frame.header.shares) if share]
    planes = frame.planes if len(lit) == frame.header.colors else frame.planes[:, lit]
    off, on = ~np.bitwise_or.reduce(planes, (1, 2)), np.bitwise_and.reduce(planes, (1, 2))
    return np.stack([off, on], axis=1)


def _level_pictures(frame: Frame) -> list[Picture]:
    """One for each subframe."""
    header = frame.header
    layout = Layout.GRAY if header.colors == 1 else Layout.RGB_PLANAR
    columns, rows = header.device.columns, header.device.rows
    form = PictureFormat(layout, columns, rows, depth=8 if header.bits <= 8 else 16)
    return [Picture(form, tuple(unslice(subframe, columns))) for subframe in frame.planes]
