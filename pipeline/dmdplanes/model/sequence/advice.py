"""Why a sequence does not fit in its period, and which options would."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from dmdplanes.errors import notice
from dmdplanes.model.frame import NS_PER_S, Frame, Header
from dmdplanes.model.settings import DEFAULT_RATE_HZ, MAX_BITS, Settings
from dmdplanes.system.messages import count_text

from .build import build_sequence
from .timing import Timing, pulse_text

_LOWEST_RATE_HZ = 0.001


def infeasibility(settings: Settings, timing: Timing) -> str | None:
    """One line with the cause and the ways out, unless the sequence is feasible."""
    if timing.feasible:
        return None
    if not timing.controller_max_rate_hz:
        cause = f"its DLPC900 takes patterns of up to 8 bits, not {timing.bits}"
    elif not timing.exposures_fit:
        cause = (
            f"its DLPC900 needs {timing.min_exposure_us} us for each color at "
            f"{count_text(timing.bits, 'bit')}, which allows {timing.controller_max_rate_hz:.5g} Hz"
        )
    elif timing.holds_fit:
        cause = (
            f"its shortest light pulse is {pulse_text(timing.shortest_pulse_us)}, under "
            f"the {timing.min_pulse_us:g} us of --min-pulse-us"
        )
    else:
        need = "to load" if timing.min_hold_us == timing.device.load_time_us else "to switch"
        cause = (
            f"its {len(timing.slots)} slots take {timing.min_hold_us:.1f} us each {need}, "
            f"and the period is {timing.period_us:.5g} us"
        )
    fixes = " or ".join(filter(None, (_fix_at_rate(settings, timing), _fix_rate(settings, timing))))
    built_for_hz = float(settings.rate or DEFAULT_RATE_HZ)
    is_faster = (
        round(timing.rate_hz) > built_for_hz and settings.sequence == "split" and not settings.rate
    )
    built = f", built for {built_for_hz:g} Hz," * is_faster
    return (
        f"this sequence{built} does not fit the {timing.device.name} at {timing.rate_hz:.5g} Hz: "
        + cause
        + (f"; {fixes} would fit" if fixes else "")
    )


def noticing_misfits(
    frames: Iterator[Frame], settings: Settings, header: Header
) -> Iterator[Frame]:
    """Passes the frames on, and at their end says if the sequence does not fit in them.

    The first and the last frame may have been cut short, so those two alone are no cause.
    """
    timing = Timing(header.device, header.slots, 1, settings.min_pulse_us)
    limit_hz = timing.max_rate_hz
    count = misfits = misfit_runs = misfit_ns = 0
    first_misfits = last_misfits = False
    for count, frame in enumerate(frames, 1):
        runs = header.repeats(frame.duration_ns)
        last_misfits = runs * NS_PER_S / frame.duration_ns > limit_hz
        first_misfits |= last_misfits and count == 1
        if last_misfits:
            misfits += 1
            misfit_runs += runs
            misfit_ns += frame.duration_ns
        yield frame
    if misfits > first_misfits + last_misfits or misfits == count > 0:
        rate_hz = float(settings.rate or f"{misfit_runs * NS_PER_S / misfit_ns:.5g}")
        if problem := infeasibility(settings, replace(timing, rate_hz=rate_hz)):
            notice(
                problem if misfits == count else f"in {misfits:,} of {count:,} frames, {problem}"
            )


def max_bits(settings: Settings, rate_hz: float, most: int = MAX_BITS) -> int | None:
    """The greatest depth at which a built-in sequence, built for this rate, is feasible."""
    if isinstance(settings.sequence, Path):
        return None
    depths = range(most, 0, -1)
    return next((n for n in depths if _rebuilt(replace(settings, bits=n), rate_hz).feasible), None)


def _fix_at_rate(settings: Settings, timing: Timing) -> str | None:
    """Fewer bits; or, for a source that is faster than the sequence was built for, its rate."""
    built_for_hz = float(settings.rate or DEFAULT_RATE_HZ)
    rate_hz = max(timing.rate_hz, built_for_hz)
    bits = max_bits(settings, rate_hz, settings.bits)
    if not bits:
        return None
    fewer_bits = [f"--bits {bits}"] if bits < settings.bits else []
    same_rate = [f"--rate {rate_hz:g}"] if rate_hz != built_for_hz or not fewer_bits else []
    return " ".join(fewer_bits + same_rate)


def _fix_rate(settings: Settings, timing: Timing) -> str | None:
    """A lower rate splits the bits further, so each candidate is built and tried."""
    while not timing.feasible:
        if timing.max_rate_hz < _LOWEST_RATE_HZ:
            return None
        timing = replace(timing, rate_hz=_rounded_down(timing.max_rate_hz))
        if not isinstance(settings.sequence, Path):
            timing = _rebuilt(settings, timing.rate_hz)
    return f"--rate {timing.rate_hz:g}"


def _rebuilt(settings: Settings, rate_hz: float) -> Timing:
    slots = build_sequence(replace(settings, rate=Fraction(rate_hz)))
    return Timing(settings.device, slots, rate_hz, settings.min_pulse_us)


def _rounded_down(number: float) -> float:
    """To a whole number, or under 10 to two digits."""
    scale = 10.0 ** max(0, 1 - math.floor(math.log10(number)))
    return math.floor(number * scale) / scale
