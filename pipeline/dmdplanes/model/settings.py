"""The render options, declared once for the command line and for Python."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

from dmdplanes.errors import Error, notice
from dmdplanes.parsing.numbers import parse_seconds, parse_share, parse_whole
from dmdplanes.parsing.options import (
    choice,
    flag,
    option,
    order_of_colors,
    parse_options,
    positive,
    positive_seconds,
)

from .devices import Device, load_device

DEFAULT_CYCLE = (Fraction(1, 2), Fraction(1, 5), Fraction(3, 10))
DEFAULT_RATE_HZ = Fraction(60)
_CYCLE_SLACK = Fraction(1, 5000)  # Lets 33.33,33.33,33.33 pass for thirds.
_CYCLE_STEPS = 100_000


def _cycle(value: object) -> tuple[Fraction, ...]:
    if isinstance(value, str):
        parts = re.split(r" *; *" if ";" in value else r" *[,:] *| +", value.strip())
    else:
        parts = list(value) if isinstance(value, Iterable) else []
    if len(parts) != 3:
        raise ValueError(f"expected three shares for R, G and B, as in 50,20,30, not {value!r}")
    shares = [parse_share(part) for part in parts]
    total = sum(shares, Fraction(0))
    whole = 100 if total > 10 else 1
    if min(shares) < 0 or abs(total - whole) / whole > _CYCLE_SLACK:
        raise Error(
            f"cycle {','.join(map(str, parts))} sums to {float(total):g}; give shares of 0 or "
            "more that sum to 100 (as in 50,20,30) or to 1 (as in 1/3,1/3,1/3)"
        )
    exact = [(share / total).limit_denominator(_CYCLE_STEPS) for share in shares]
    if sum(exact) == 1 and math.lcm(*(share.denominator for share in exact)) <= _CYCLE_STEPS:
        return tuple(exact)
    edges = [round(sum(shares[:count]) / total * _CYCLE_STEPS) for count in range(4)]
    return tuple(Fraction(edges[color + 1] - edges[color], _CYCLE_STEPS) for color in range(3))


def _sequence(value: object) -> str | Path:
    word = str(value).strip().lower()
    if word in ("split", "binary"):
        return word
    if not isinstance(value, str | os.PathLike) or not ("." in word or os.path.isfile(value)):
        raise ValueError(f"{value!r} is not split, binary or a sequence file")
    return Path(value)


def _raw(value: object) -> tuple[int, int, str]:
    found = re.fullmatch(r"(\d{1,9})x(\d{1,9}):(\w+)", str(value).strip().lower())
    if not found:
        raise ValueError("expected a size and an FFmpeg pixel format, as in 854x480:gray")
    return int(found[1]), int(found[2]), found[3]


def _choice(choices: str, text: str) -> Any:
    """The first choice is the default."""
    return option(choices.split("|")[0], choice(*choices.split("|")), choices, text)


@dataclass(frozen=True)
class Settings:
    """Checked options. Make them with `Settings.of`; docs/command-line.md describes each."""

    device: Device = option(
        "dlp4710", load_device, "NAME|FILE", "A name from `dmdplanes devices`, or a TOML file."
    )
    gamma: float = option(
        2.2, lambda value: float(positive(value, 10)), "G", "1 passes patterns through unchanged."
    )
    gain: float = option(
        1, lambda value: float(positive(value)), "K", "Multiplies light; what passes white clips."
    )
    cycle: tuple[Fraction, ...] | None = option(
        None, _cycle, "R,G,B", "Each color's share of the frame.  [default: 50,20,30]"
    )
    bits: int = option(8, lambda value: parse_whole(value, 1, 16), "1..16", "Planes per color.")
    mono: bool = option(False, flag, "", "One color, BT.709 luminance, for the whole frame.")
    fit: str = _choice("contain|cover|stretch|none", "How a picture of another shape is placed.")
    filter: str = _choice("smooth|nearest", "nearest keeps patterns binary, but aliases.")
    dither: str = _choice("none|blue", "blue keeps dark grays apart. Avoid it for patterns.")
    shift: str = _choice("fast|best|off", "Pixel-shift devices only. best is sharpest, and slow.")
    sequence: str | Path = option(
        "split", _sequence, "split|binary|FILE", "The order in which planes are shown."
    )
    color_order: str = option("rgb", order_of_colors, "ORDER", "The order of colors in a cycle.")
    color_cycles: int = option(
        1, lambda value: parse_whole(value, 1, 32), "N", "Color cycles per subframe."
    )
    rate: Fraction | None = option(
        None, positive, "HZ", "Hold or drop frames to this rate.  [default: the source's times]"
    )
    start: Fraction = option(0, parse_seconds, "TIME", "Skip this much: seconds, or as in 1:30.")
    duration: Fraction | None = option(None, positive_seconds, "TIME", "Stop after this long.")
    frames: int | None = option(
        None, lambda value: parse_whole(value, 1, 2**53), "N", "Stop after this many frames."
    )
    matrix: str = _choice("auto|bt601|bt709|bt2020", "Overrides a video's YUV matrix tag.")
    range: str = _choice("auto|limited|full", "Overrides a video's YUV range tag.")
    raw: tuple[int, int, str] | None = option(
        None, _raw, "WxH:FORMAT", "The input is headerless frames, as in 1920x1080:rgb24."
    )
    backend: str = _choice("auto|cpu|cuda|reference", "What does the work. All give the same bits.")
    threads: int | None = option(
        None, lambda value: parse_whole(value, 1, 4096), "N", "CPU threads.  [default: all cores]"
    )
    gpu: int = option(0, lambda value: parse_whole(value, 0, 1023), "N", "Which GPU, from 0.")

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Settings":
        values = parse_options(OPTIONS, options)
        if not values["device"].subframe_shifts:
            if values["shift"] == "best":
                notice(f"{values['device'].name} has no pixel shift, so --shift best does nothing")
            values["shift"] = "off"
        return cls(**values)

    @property
    def subframes(self) -> int:
        return 1 if self.shift == "off" else 2

    @property
    def colors(self) -> int:
        return 1 if self.mono else 3

    @property
    def planes_shape(self) -> tuple[int, int, int, int, int]:
        return self.subframes, self.colors, self.bits, self.device.rows, self.device.row_bytes

    @property
    def thread_count(self) -> int:
        if self.threads:
            return self.threads
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1


OPTIONS = {own.name: own.metadata for own in fields(Settings)}
