"""The timing diagram of one run of a sequence."""

import io
from itertools import pairwise

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import Patch

from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.system.messages import count_text

from .timing import Timing, pulse_text

_INKS = ("#d1352b", "#2a9d4a", "#2f66d0")
_MONO_INK = "#444444"
_DARK_INK = "#c8c8c8"
_BAR_HEIGHT = 0.7
_LONGEST_NAME = 28  # What the title has room for.


def draw_timing(timing: Timing, verdict: str, colors: int, image_format: str) -> bytes:
    """A row for each bit. A bar is a slot's hold, and its colored part the light pulse."""
    bits = timing.bits
    figure = Figure(figsize=(12, 1.9 + 0.3 * bits), dpi=120, layout="constrained")
    axes = figure.subplots()
    inks, names = (_INKS, COLOR_NAMES) if colors == 3 else ((_MONO_INK,), ("lit",))
    timed = list(zip(timing.slots, timing.times, strict=True))
    for bit in range(bits):
        own = [(inks[slot.color], time) for slot, time in timed if slot.bit == bit]
        row = bit - _BAR_HEIGHT / 2, _BAR_HEIGHT
        holds = [(time.show_us / 1000, time.hold_us / 1000) for _, time in own]
        pulses = [(time.show_us / 1000, time.lit_us / 1000) for _, time in own]
        axes.broken_barh(holds, row, color=_DARK_INK, linewidth=0)
        # The outline keeps a pulse of a few microseconds visible.
        axes.broken_barh(pulses, row, color=[ink for ink, _ in own], linewidth=0.5)
    for (before, _), (slot, time) in pairwise(timed):
        if slot.subframe != before.subframe:
            axes.axvline(time.show_us / 1000, color="gray", linestyle="--", linewidth=1)

    keys = [Patch(color=ink, label=name) for ink, name in zip(inks, names, strict=True)]
    keys.append(Patch(color=_DARK_INK, label="held, dark"))
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    axes.set_title(
        f"{_drawable(timing.device.name)} at {timing.rate_hz:.5g} Hz: "
        f"{count_text(len(timed), 'slot')}, "
        f"lit {timing.light_share:.1%} of the time, shortest pulse "
        f"{pulse_text(timing.shortest_pulse_us)}, {verdict}",
        parse_math=False,
    )
    axes.set(xlabel="time in one run of the sequence, ms", ylabel="bit", yticks=range(bits))
    period_ms = timing.period_us / 1000
    axes.set_xlim(-0.005 * period_ms, 1.005 * period_ms)
    axes.spines[["top", "right"]].set_visible(False)
    file = io.BytesIO()  # On a full disk, Matplotlib's PDF writer fails again as it cleans up.
    figure.savefig(file, format=image_format)
    return file.getvalue()


def _drawable(name: str) -> str:
    """A control code would break an SVG, and a letter that the font lacks would be a blank box."""
    font = get_font(findfont(FontProperties()))
    text = "".join(
        own if own.isprintable() and font.get_char_index(ord(own)) else ascii(own)[1:-1]
        for own in name
    )
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."
