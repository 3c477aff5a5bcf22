"""What the page tells in words and figures: of a dump, of a frame's timeline, and of one mirror."""

import math
from typing import Any

import numpy as np

from dmdplanes.dump.file import FileDump
from dmdplanes.errors import DamagedError
from dmdplanes.model.frame import Frame
from dmdplanes.system.messages import count_text, duty_text, setting_text, size_text, time_text

_CHECKED_BYTES_AT_ONCE = 2**26


def dump_facts(dump: FileDump) -> dict[str, Any]:
    header, device = dump.header, dump.header.device
    depth = {"subframe": header.subframes, "color": header.colors, "bit": header.bits}
    summary = {
        "device": f"{device.name}, {device.columns}x{device.rows} mirrors",
        "frames": f"{len(dump):,} ({time_text(dump.duration_s)})",
        "planes": " x ".join(
            count_text(count, noun) for noun, count in depth.items() if count > 1 or noun == "bit"
        ),
        "file": f"{size_text(dump.size_bytes)}, format {dump.format_version}",
    }
    settings = {name: setting_text(own) for name, own in dump.settings.items() if own is not None}
    return {
        "name": dump.path.name,
        "path": dump.origin,
        "problem": dump.problem,
        "frames": len(dump),
        "duration_s": dump.duration_s,
        "mirrors": [device.columns, device.rows],
        "screen": [device.screen_columns, device.screen_rows],
        "shifts": device.subframe_shifts if header.subframes > 1 else [[0, 0]],
        "subframes": header.subframes,
        "colors": header.colors,
        "bits": header.bits,
        "slots": [slot[:3] for slot in header.slots],
        "summary": list(summary.items()),
        "settings": list(settings.items()),
    }


def frame_facts(dump: FileDump, index: int) -> dict[str, Any]:
    """From the record's head alone, so a frame whose planes are damaged still has its times."""
    head = dump.locate(index)[1]
    timing = dump.header.timing(head.duration_ns)
    return {
        "time_s": head.time_ns / 1e9,
        "duration_s": head.duration_ns / 1e9,
        "repeats": dump.header.repeats(head.duration_ns),
        "period_us": timing.period_us,
        "holds_fit": timing.holds_fit,
        "times_us": timing.times,
    }


def mirror_facts(frame: Frame, column: int, row: int) -> dict[str, Any]:
    """Its times are within one run of the sequence."""
    header = frame.header
    bits = frame.planes[..., row, column // 8] >> 7 - column % 8 & 1
    is_on = [bool(bits[slot[:3]]) for slot in header.slots]
    timing = header.timing(frame.duration_ns)
    on_us: list[list[float]] = []
    for number, time in enumerate(timing.times):
        if is_on[number]:
            goes_on_us = on_us.pop()[0] if number and is_on[number - 1] else time.show_us
            on_us.append([goes_on_us, time.show_us + time.hold_us])
    weights = [slot.weight for slot in header.slots]
    duty = sum(weight for weight, on in zip(weights, is_on, strict=True) if on) / sum(weights)
    return {
        "levels": (bits @ 2 ** np.arange(header.bits)).tolist(),
        "bits": bits.tolist(),
        "is_on": is_on,
        "on_us": on_us,
        "duty": duty,
        "duty_text": duty_text(duty),
        "held_on_share": math.fsum(off - on for on, off in on_us) / timing.period_us,
    }


def check_some(dump: FileDump, first: int) -> dict[str, Any]:
    """Checks as many frames as take a moment, and says where to go on."""
    indices = range(first, len(dump))[: 1 + _CHECKED_BYTES_AT_ONCE // dump.header.frame_bytes]
    damaged = []
    for index in indices:
        try:
            dump[index]
        except DamagedError:
            damaged.append(index)
    return {"damaged": damaged, "next": first + len(indices)}
