"""Writes an export's sidecar, or says that its timing is dropped."""

import json
import os
from pathlib import Path

from dmdplanes.controllers.sidecar import read_sidecar, sidecar_path
from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.sequence.timing import Timing
from dmdplanes.system.output import open_output
from dmdplanes.system.streams import is_stream

from .job import ExportJob


def sidecar_bytes(job: ExportJob, **layout: object) -> bytes:
    """`layout` has the keys of this format alone."""
    header, settings = job.header, job.settings
    heads = [job.dump.locate(index)[1] for index in job.indices]
    document = {
        "format": job.format,
        "device": header.device.name,
        "columns": header.device.columns,
        "rows": header.device.rows,
        "frames": len(heads),
        "first_frame": settings.first,
        "subframes": header.subframes,
        "colors": header.colors,
        "bits": header.bits,
        **layout,
        **{key: getattr(settings, key) for key in ("order", "flip_x", "flip_y", "invert")},
        "planes": job.plane_order,
        "sequence": job.dump.sequence,
        "times_s": [head.time_ns / NS_PER_S for head in heads],
        "durations_s": [head.duration_ns / NS_PER_S for head in heads],
        **_timelines(job, [head.duration_ns for head in heads]),
    }
    return json.dumps(document).encode() + b"\n"


def _timelines(job: ExportJob, durations_ns: list[int]) -> dict[str, object]:
    """The first frame's timeline, and one for each other length of frame."""
    frames_by_duration: dict[int, list[int]] = {}
    for frame, duration_ns in enumerate(durations_ns):
        # The frames of one rate differ by the rounding of their times.
        alike = {duration_ns - 1, duration_ns + 1} & frames_by_duration.keys()
        frames_by_duration.setdefault(min(alike, default=duration_ns), []).append(frame)
    timings = {duration_ns: job.header.timing(duration_ns) for duration_ns in frames_by_duration}
    if unfit := [timing for timing in timings.values() if not timing.holds_fit]:
        notice(
            f"{job.output}: its timeline holds a plane for {unfit[0].times[0].hold_us:.3g} us, and "
            f"the {job.header.device.name} needs {unfit[0].min_hold_us:.3g} us; see `dmdplanes "
            "sequence`"
        )
    first, *others = (
        {
            "frames": frames_by_duration[duration_ns],
            "timeline": [time._asdict() for time in timing.times],
        }
        for duration_ns, timing in timings.items()
    )
    repeats = [0] * len(durations_ns)
    for duration_ns, frames in frames_by_duration.items():
        runs = job.header.repeats(duration_ns)
        for frame in frames:
            repeats[frame] = runs
    return {
        "refresh_hz": job.header.refresh_hz,
        "repeats": repeats,
        "timeline": first["timeline"],
        "other_timelines": others,
        "plane_lit_us": _plane_lit_us(job, timings[durations_ns[0]]),
    }


def _plane_lit_us(job: ExportJob, timing: Timing) -> list[float]:
    """For each plane as it is written. Unless that is by slots, it stands for all of its slots."""
    if job.settings.order == "slots":
        return [time.lit_us for time in timing.times]
    lit = list(zip(job.header.slots, timing.times, strict=True))
    return [sum(time.lit_us for slot, time in lit if slot[:3] == own) for own in job.plane_order]


def write_sidecar(job: ExportJob, **layout: object) -> Path | None:
    """Call it once the planes are written. It replaces no file but an earlier sidecar."""
    path = sidecar_path(job.output)
    if is_stream(job.output) or job.output.name in ("", ".."):
        cause = "only an output with a name of its own gets a sidecar"
    elif os.path.lexists(path) and not read_sidecar(job.output):
        cause = f"another file has the name of its sidecar, {path}"
    else:
        content = sidecar_bytes(job, **layout)
        try:
            with open_output(path, force=True) as file:
                file.write(content)
            return path
        except Error as error:
            cause = str(error)
    notice(f"{job.output} holds planes alone, without the frame times and the sequence: {cause}")
    return None
