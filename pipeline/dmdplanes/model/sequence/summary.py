"""The public `timeline`: a sequence in time, and whether it can be played."""

import os
from dataclasses import dataclass
from typing import Unpack

from dmdplanes.errors import UsageError
from dmdplanes.model.devices import DEFAULT_DEVICE, DeviceLike
from dmdplanes.model.settings import DEFAULT_RATE_HZ, SEQUENCE_USES, RenderOptions, Settings
from dmdplanes.system.messages import count_text
from dmdplanes.system.output import check_output, open_output, output_file_path

from . import sequence_for
from .advice import infeasibility, max_bits
from .slots import color_shares
from .timing import Timing

_DIAGRAM_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True, repr=False)
class Timeline:
    """What `sequence --json` prints."""

    device: str
    """The device's name."""
    rate_hz: float
    """How often the sequence runs."""
    feasible: bool
    """Whether it can be played, as far as the device's figures tell."""
    holds_fit: bool
    """Whether the holds fit in the period. If not, the times are those of shortened holds."""
    problem: str | None
    """Why it is not feasible, and what would be."""
    unchecked: list[str]
    """Which of `load_time_us` and `min_switch_us` the device's profile lacks."""
    light_share: float
    """The share of the period in which the light is on."""
    dark_share: float | None
    """The rest of the period. None without a load time."""
    shortest_pulse_us: float
    """The shortest pulse of light."""
    min_pulse_us: float
    """The shortest that the light source can give, from `--min-pulse-us`."""
    shortest_slot_us: float
    """What the shortest pulse would be if there were no dark time."""
    min_switch_us: float | None
    """The shortest time between two switches of a mirror."""
    load_time_us: float | None
    """The time to load one plane."""
    loads: int
    """How many slots the sequence has."""
    max_loads: int | None
    """How many loads fit in the period."""
    max_rate_hz: float
    """The highest feasible rate for these very slots."""
    max_bits: int | None
    """The highest feasible depth at this rate."""
    max_duty_shift: float
    """The most by which holding could move a mirror's duty."""
    cycle: list[float]
    """Each color's share of the lit time."""
    white_xy: list[float] | None
    """The chromaticity of full white. None without `--lights`."""
    lumens: float | None
    """The flux of full white, after dark time. None without `--lights`."""
    sequence: list[dict[str, int]]
    """The slots in order, each with its `subframe`, `color`, `bit` and `weight`."""
    timeline: list[dict[str, float]]
    """For each slot, its `show_us`, `hold_us` and `lit_us`."""

    def __repr__(self) -> str:
        return (
            f"<Timeline: {self.device} at {self.rate_hz:.5g} Hz, {count_text(self.loads, 'slot')}, "
            f"lit {self.light_share:.1%} of the time, {self.verdict}>"
        )

    @property
    def verdict(self) -> str:
        if not self.feasible:
            return "not feasible"
        return "feasible as far as checked" if self.unchecked else "feasible"


def timeline(
    device: DeviceLike = DEFAULT_DEVICE,
    *,
    output: str | os.PathLike[str] | None = None,
    **options: Unpack[RenderOptions],
) -> Timeline:
    """When each slot of a sequence is shown, held and lit, and whether that is feasible.

    The keywords are the render options; without `rate`, it is 60 Hz. `output` names a .png, .svg
    or .pdf file to draw the timing diagram in.
    """
    settings = Settings.of({"device": device, **options})
    settings.notice_unused([SEQUENCE_USES])
    rate_hz = float(settings.rate or DEFAULT_RATE_HZ)
    timing = Timing(settings.device, sequence_for(settings), rate_hz, settings.min_pulse_us)
    result = _summarize(timing, settings)
    if output is not None:
        _draw(timing, result.verdict, settings, output)
    return result


def _summarize(timing: Timing, settings: Settings) -> Timeline:
    device, weights = timing.device, [slot.weight for slot in timing.slots]
    limits = {"load_time_us": device.load_time_us, "min_switch_us": device.min_switch_us}
    shares = color_shares(timing.slots, settings.colors)
    white = settings.lights.mix(shares) if settings.lights else None
    return Timeline(
        device=device.name,
        rate_hz=timing.rate_hz,
        feasible=timing.feasible,
        holds_fit=timing.holds_fit,
        problem=infeasibility(settings, timing),
        unchecked=[name for name, limit in limits.items() if limit is None],
        light_share=timing.light_share,
        dark_share=None if device.load_time_us is None else 1 - timing.light_share,
        shortest_pulse_us=timing.shortest_pulse_us,
        min_pulse_us=timing.min_pulse_us,
        shortest_slot_us=timing.period_us * min(weights) / sum(weights),
        min_switch_us=device.min_switch_us,
        load_time_us=device.load_time_us,
        loads=len(timing.slots),
        max_loads=timing.max_loads,
        max_rate_hz=timing.max_rate_hz,
        max_bits=max_bits(settings, timing.rate_hz),
        max_duty_shift=timing.max_duty_shift,
        cycle=[float(share) for share in shares],
        white_xy=[white.x, white.y] if white else None,
        lumens=white.lumens * timing.light_share if white else None,
        sequence=[slot._asdict() for slot in timing.slots],
        timeline=[time._asdict() for time in timing.times],
    )


def _draw(timing: Timing, verdict: str, settings: Settings, output: str | os.PathLike[str]) -> None:
    from .diagram import draw_timing

    path = output_file_path(output)
    image_format = path.suffix.lower().lstrip(".")
    if image_format not in _DIAGRAM_FORMATS:
        raise UsageError(f"{path}: name a .png, .svg or .pdf file")
    check_output(path, True, settings.files)
    with open_output(path, force=True) as file:
        file.write(draw_timing(timing, verdict, settings.colors, image_format))
