"""The timing diagram of one frame."""

from typing import BinaryIO

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .slots import COLOR_NAMES
from .timing import Timing

_INKS = ("#d1352b", "#2a9d4a", "#2f66d0")
_MONO_INK = "#444444"


def draw_timing(timing: Timing, colors: int, file: BinaryIO, image_format: str) -> None:
    bits = max(slot.bit for slot in timing.slots) + 1
    figure = Figure(figsize=(12, 1.9 + 0.3 * bits), dpi=120, layout="constrained")
    axes = figure.subplots()
    switch_us = timing.device.min_switch_us or 0
    start_ms, subframe = 0.0, 0
    for slot, slot_us in zip(timing.slots, timing.slot_us, strict=True):
        ink = _INKS[slot.color] if colors == 3 else _MONO_INK
        # The outline keeps a slot of a few microseconds visible.
        axes.barh(slot.bit, slot_us / 1000, 0.7, start_ms, color=ink, edgecolor=ink, linewidth=0.5)
        if slot_us < switch_us:
            axes.plot(start_ms + slot_us / 2000, slot.bit, "x", color="black")
        if slot.subframe != subframe:
            axes.axvline(start_ms, color="gray", linestyle="--", linewidth=1)
        start_ms, subframe = start_ms + slot_us / 1000, slot.subframe

    if colors == 3:
        keys = [Patch(color=ink, label=name) for ink, name in zip(_INKS, COLOR_NAMES, strict=True)]
        figure.legend(handles=keys, loc="outside right upper", frameon=False)
    verdict = "feasible" if timing.feasible else "not feasible"
    if not timing.mirrors_keep_up:
        verdict += f" (x: under the {switch_us:g} us that a mirror needs)"
    axes.set_title(
        f"{timing.device.name} at {timing.rate_hz:.4g} Hz: {len(timing.slots)} slots, "
        f"shortest {timing.shortest_slot_us:.1f} us, {verdict}",
        parse_math=False,
    )
    axes.set(xlabel="time in the frame, ms", ylabel="bit", yticks=range(bits))
    axes.set_xlim(-0.005 * start_ms, 1.005 * start_ms)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, format=image_format)
