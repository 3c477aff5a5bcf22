"""Changes to the content that would help. Each is tried through the stages that its options use."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.duty.measuring.sums import Floats
from dmdplanes.model.curves import light_of
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.options import flag_name

from .records import Change
from .remedies import distance_of_concern, meets_goal, outcome_of


@dataclass(frozen=True)
class Adjustment:
    """One way to change the content. A change is one of these, or several together."""

    name: str
    option: str
    text: str
    """To follow the word `with`. The option's value goes in the braces."""


COVER = Adjustment("cover", "fit", "cropping to fill")
GRAY_BARS = Adjustment("gray bars", "bars", "{} gray bars")
OVERLAY_GAIN = Adjustment("overlay gain", "overlay_gain", "the overlay at {} light")

Values = dict[Adjustment, str]
_PERCENTS = np.arange(101)
_GAINS = np.arange(1, 21) / 20
_MOST_MIRRORS = 100_000
_NOTICEABLE = 0.005  # Of duty. Less may be rounding.
_SPARE = 0.01  # A value is chosen to clear the goal by as much as the forecast may be off.


def change_text(change: Change) -> str:
    values = dict(zip(change.options[::2], change.options[1::2], strict=True))
    return " and ".join(
        own.text.format(f"{float(value):.0%}" if own is OVERLAY_GAIN else value)
        for own in (COVER, GRAY_BARS, OVERLAY_GAIN)
        if (value := values.get(flag_name(own.option)))
    )


def try_changes(duty: LibraryDuty) -> tuple[list[Change], Floats | None]:
    """Those that help; and the map with bars at half light, if --fit adds any."""
    trials, distance = _Trials(duty), distance_of_concern(duty)
    candidates, gray = _candidates(duty, trials, distance)
    alone = [own for own in candidates if len(own) == 1]
    trials.run([*alone, gray] if gray and gray not in alone else alone)
    singles, with_gray_bars = trials.helpful(alone, distance), trials.on(gray) if gray else None
    if any(meets_goal(own, duty.context.duty) for own in singles):
        return singles, with_gray_bars
    least = min(abs(own.worst_on - 0.5) for own in [outcome_of(duty, duty.on), *singles])
    together = [
        own
        for own in trials.helpful([own for own in candidates if len(own) > 1], distance)
        if meets_goal(own, duty.context.duty) or abs(own.worst_on - 0.5) < least - _NOTICEABLE
    ]
    return singles + together, with_gray_bars


def _candidates(
    duty: LibraryDuty, trials: "_Trials", distance: float
) -> tuple[list[Values], Values | None]:
    """What is worth trying; and the values for bars at half light, if there are any bars.

    Duty is all but linear in the bars' light and in the overlay's gain, so one probe of each tells
    which value to choose.
    """
    settings, gain = duty.context.settings, duty.context.settings.overlay_gain
    lights = np.minimum(light_of(_PERCENTS / 100, settings.gamma) * settings.gain, 1)
    half, light = int(np.abs(lights - 0.5).argmin()), lights[round(100 * (settings.bars or 0))]
    # A probe that is near the present value would give no slope to go by.
    probe_percent = half if abs(lights[half] - light) > 0.1 else 0
    probe_gain = 0.5 if abs(gain - 0.5) > 0.2 else 1
    probes: Values = {}
    has_bars = settings.fit in ("contain", "none") or any(settings.offset)
    if has_bars and lights[probe_percent] != light:
        probes[GRAY_BARS] = f"{probe_percent}%"
    if settings.overlay:
        probes[OVERLAY_GAIN] = f"{probe_gain:g}"
    # What these two add does not depend on the picture, so one frame of each file tells.
    options = [{own.option: value} for own, value in probes.items()]
    maps = duty.context.try_options(options, one_frame_each=True) if probes else []
    probed = {own: on for own, on in zip(probes, maps, strict=True) if on is not None}

    bases: list[tuple[Values, Floats]] = [({}, duty.on)]
    if settings.fit in ("contain", "none") and not settings.scale:
        cover = {COVER: "cover"}
        trials.run([cover])
        bases += [] if (on := trials.on(cover)) is None else [(cover, on)]
    if GRAY_BARS in probed:
        percents = sorted(_PERCENTS, key=lambda own: abs(own - half))
        steps = (lights[percents] - light) / (lights[probe_percent] - light)
        slope = probed[GRAY_BARS] - duty.on
        best, is_enough = _best_step(duty.on, slope, steps, distance)
        best *= is_enough  # Glaring bars that still fall short would be no better advice.
        bases.append(({GRAY_BARS: f"{percents[best]}%"}, duty.on + steps[best] * slope))
    forecasts = bases[1:]
    if OVERLAY_GAIN in probed:
        gains = sorted(_GAINS, key=lambda own: abs(own - gain))
        steps = (np.array(gains) - gain) / (probe_gain - gain)
        slope = probed[OVERLAY_GAIN] - duty.on
        for values, on in bases:
            if step := steps[best := _best_step(on, slope, steps, distance)[0]]:
                forecasts.append((values | {OVERLAY_GAIN: f"{gains[best]:g}"}, on + step * slope))
    if _is_linear(settings):
        for values, on in forecasts:
            trials.assume(values, np.clip(on, 0, 1))
    gray = {GRAY_BARS: f"{half}%"} if GRAY_BARS in probed and probe_percent == half else None
    if gray and _is_linear(settings):
        trials.assume(gray, probed[GRAY_BARS])
    return [values for values, _ in forecasts], gray


def _is_linear(settings: Settings) -> bool:
    """Whether nothing clips or rounds coarsely after the overlay, so that a forecast needs no
    second trial. Pixel shift sharpens edges, which does clip."""
    is_plain = settings.subframes == 1 and settings.gamut.name == "native"
    return is_plain and settings.bits >= 8 and max(settings.gain, settings.overlay_gain) <= 1


def _best_step(on: Floats, slope: Floats, steps: Floats, distance: float) -> tuple[int, bool]:
    """The index of the first step along `slope` that leaves the least out of range, and whether
    that is nothing. Only the mirrors that it moves count."""
    moved = np.abs(slope) > _NOTICEABLE
    every = (np.count_nonzero(moved) // _MOST_MIRRORS) | 1  # Odd, so that it misses no column.
    offsets, slopes = on[moved][::every] - 0.5, slope[moved][::every]
    excesses = (np.abs(offsets + step * slopes) - distance + _SPARE for step in steps)
    costs = [float((np.maximum(own, 0) ** 2).sum()) for own in excesses]
    return int(np.argmin(costs)), not min(costs)


class _Trials:
    """The maps that sets of options give. The files are read once for each batch."""

    def __init__(self, duty: LibraryDuty) -> None:
        self._duty = duty
        self._maps: dict[tuple[object, ...], Floats | None] = {}

    def run(self, batch: Sequence[Values]) -> None:
        if new := [own for own in batch if tuple(own.items()) not in self._maps]:
            options = [{own.option: value for own, value in values.items()} for values in new]
            for values, on in zip(new, self._duty.context.try_options(options), strict=True):
                self._maps[tuple(values.items())] = on

    def assume(self, values: Values, on: Floats) -> None:
        self._maps.setdefault(tuple(values.items()), on)

    def on(self, values: Values) -> Floats | None:
        """None if they change no picture."""
        return self._maps[tuple(values.items())]

    def helpful(self, batch: Sequence[Values], distance: float) -> list[Change]:
        self.run(batch)
        changes = []
        for values in batch:
            if (on := self.on(values)) is not None and _helps(self._duty.on, on, distance):
                name = " and ".join(own.name for own in values)
                options = [word for own in values for word in (flag_name(own.option), values[own])]
                outcome = replace(outcome_of(self._duty, on), name=name)
                changes.append(Change(**asdict(outcome), options=options))
        return changes


def _helps(before: Floats, after: Floats, distance: float) -> bool:
    """It betters the worst mirror or, leaving that as it is, most of the others that it moves."""
    was, now = np.abs(before - 0.5), np.abs(after - 0.5)
    if now.max() <= distance or abs(now.max() - was.max()) >= _NOTICEABLE:
        return bool(now.max() < was.max())
    moved = (was > distance) & (np.abs(now - was) >= _NOTICEABLE)
    gained = np.count_nonzero(was > distance) - np.count_nonzero(now > distance)
    return bool(gained > max(0, np.count_nonzero(moved) / 4))
