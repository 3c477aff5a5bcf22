"""The render options, declared once for the command line and for Python."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, Self, TypedDict

from dmdplanes.errors import Error, UsageError
from dmdplanes.parsing.numbers import parse_seconds, parse_share, parse_whole
from dmdplanes.parsing.options import (
    Choice,
    OptionSet,
    Uses,
    choice_option,
    flag,
    option,
    order_of_colors,
    parts_of,
    positive,
    positive_seconds,
    whole_number,
)

from .color import Chromaticity
from .curves import Curve, parse_gamma
from .devices import DEFAULT_DEVICE, Device, load_device
from .lights import Lights, parse_lights, parse_white
from .screen import Corners, Gamut, Overlay, parse_corners, parse_gamut, parse_overlay, srgb_gamut

# An option's group decides where it counts: in the duty cache's key, for PSNR, on dumps, and so on.
DEVICE = "Device"
INPUT = "Reading the input"
TIME = "Choosing frames"
PICTURE = "The picture, in light"
PLANES = "From light to planes"
CYCLE = "The color cycle"
SEQUENCE = "The order of planes"
FEASIBILITY = "Whether it can be played"
MACHINE = "This computer"

BACKENDS = ("reference", "cpu", "cuda")  # Each is the module of that name in render/backends.

DEFAULT_CYCLE = (Fraction(1, 2), Fraction(1, 5), Fraction(3, 10))
DEFAULT_RATE_HZ = Fraction(60)
DEFAULT_MIN_PULSE_US = 1
MAX_BITS = 16
_CYCLE_SLACK = Fraction(1, 5000)  # Lets 33.33,33.33,33.33 pass for thirds.
_CYCLE_STEPS = 100_000
_MAX_GAIN = 10**6
_MAX_SIDE_MIRRORS = 2**15


def _positive_float(value: object) -> float:
    return float(positive(value))


def _gain_or_zero(value: object) -> float:
    if not 0 <= (gain := parse_share(value)) <= _MAX_GAIN:
        raise ValueError(f"{value} is not a gain from 0 to {_MAX_GAIN:,}")
    return float(gain)


def _signal(value: object) -> float:
    share = parse_share(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is not a share of white, such as 73% or 0.73")
    return float(share)


def _offset(value: object) -> tuple[int, ...]:
    parts = parts_of(value)
    if len(parts) != 2:
        raise ValueError(f"expected mirrors to the right and down, as in 10,-4, not {value!r}")
    return tuple(parse_whole(part, -_MAX_SIDE_MIRRORS, _MAX_SIDE_MIRRORS) for part in parts)


def _cycle(value: object) -> tuple[Fraction, ...]:
    parts = parts_of(value)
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


@dataclass(frozen=True)
class Settings(OptionSet):
    """The checked render options. docs/options.md is made from them."""

    device: Device = option(
        DEFAULT_DEVICE,
        load_device,
        "NAME|FILE",
        "A name from `dmdplanes devices`, or a TOML file.",
        DEVICE,
        record_as="",
    )
    gamma: float | Curve = option(
        2.2,
        parse_gamma,
        "G|srgb|FILE",
        "Turns signal into light: a power, the sRGB curve, or a CSV file of signal and light. "
        "1 passes patterns through unchanged.",
        PICTURE,
    )
    gain: float = option(
        1, _positive_float, "K", "Multiplies light; what passes white clips.", PICTURE
    )
    mono: bool = option(
        False, flag, "", "One color, BT.709 luminance, for the whole frame.", PICTURE
    )
    fit: str = choice_option(
        "contain|cover|stretch|none", "How a picture of another shape is placed.", PICTURE
    )
    filter: str = choice_option(
        "smooth|nearest", "nearest keeps patterns binary, but aliases.", PICTURE
    )
    scale: int | None = option(
        None,
        whole_number(1, _MAX_SIDE_MIRRORS),
        "N",
        "Each pixel on exactly N x N mirrors, centered. It turns pixel shift off.",
        PICTURE,
    )
    offset: tuple[int, ...] = option(
        "0,0", _offset, "RIGHT,DOWN", "Move the picture by whole mirrors.", PICTURE
    )
    bars: float | None = option(
        None,
        _signal,
        "LEVEL",
        "The gray of the bars that --fit adds, as a signal such as 73%.  [default: off]",
        PICTURE,
    )
    overlay: Overlay | None = option(
        None,
        parse_overlay,
        "FILE",
        "A picture with alpha, such as a logo, stretched to the screen and shown over everything.",
        PICTURE,
    )
    overlay_gain: float = option(1, _gain_or_zero, "G", "Multiplies the overlay's light.", PICTURE)
    gamut: Gamut = option(
        "native",
        parse_gamut,
        "native|srgb",
        "srgb mixes the sources of --lights so that sRGB's colors come out as themselves.",
        PICTURE,
    )
    keystone: Corners | None = option(
        None,
        parse_corners,
        "X,Y,X,Y,X,Y,X,Y",
        "Where the screen's corners land, as shares of the array, clockwise from the top left.",
        PICTURE,
    )
    flip_x: bool = option(False, flag, "", "Swap left and right, for rear projection.", PICTURE)
    flip_y: bool = option(
        False, flag, "", "Swap top and bottom. Both flips make a ceiling mount.", PICTURE
    )
    bits: int = option(8, whole_number(1, MAX_BITS), "1..16", "Planes per color.", PLANES)
    dither: str = choice_option(
        "none|blue|diffusion",
        "blue keeps dark grays apart in video. diffusion is closer for a still, such as a beam.",
        PLANES,
    )
    shift: str = choice_option(
        "fast|good|best|off",
        "Pixel-shift devices only. good and best are sharper, and slower.",
        PLANES,
    )
    cycle: tuple[Fraction, ...] | None = option(
        None, _cycle, "R,G,B", "Each color's share of the lit time.  [default: 50,20,30]", CYCLE
    )
    lights: Lights | None = option(
        None,
        parse_lights,
        "FILE",
        "The light sources: a CSV file of color, x, y and lumens.",
        CYCLE,
    )
    white: Chromaticity | None = option(
        None,
        parse_white,
        "d65|X,Y",
        "With --lights, sets the cycle that gives this white.",
        CYCLE,
    )
    sequence: str | Path = option(
        "split", _sequence, "split|binary|FILE", "The order in which planes are shown.", SEQUENCE
    )
    color_order: str = option(
        "rgb", order_of_colors, "ORDER", "The order of colors in a cycle.", SEQUENCE
    )
    color_cycles: int = option(1, whole_number(1, 32), "N", "Color cycles per subframe.", SEQUENCE)
    min_pulse_us: float = option(
        DEFAULT_MIN_PULSE_US,
        _positive_float,
        "US",
        "The light source's shortest pulse. It only decides whether a sequence is feasible.",
        FEASIBILITY,
        record_as="",
    )
    rate: Fraction | None = option(
        None,
        positive,
        "HZ",
        "Hold or drop frames to this rate.  [default: the source's times]",
        TIME,
        record_as="rate_hz",
    )
    start: Fraction = option(
        0,
        parse_seconds,
        "TIME",
        "Skip this much: seconds, or as in 1:30.",
        TIME,
        record_as="start_s",
    )
    duration: Fraction | None = option(
        None, positive_seconds, "TIME", "Stop after this long.", TIME, record_as="duration_s"
    )
    frames: int | None = option(None, whole_number(1), "N", "Stop after this many frames.", TIME)
    still_seconds: Fraction | None = option(
        None,
        positive_seconds,
        "TIME",
        "How long a still lasts.  [default: one frame; in duty, 5 s]",
        INPUT,
    )
    matrix: str = choice_option(
        "auto|bt601|bt709|bt2020", "Overrides a video's YUV matrix tag.", INPUT
    )
    range: str = choice_option("auto|limited|full", "Overrides a video's YUV range tag.", INPUT)
    profile: str = choice_option(
        "auto|ignore",
        "auto converts a still's color profile to sRGB, but not under --gamma 1.",
        INPUT,
    )
    raw: tuple[int, int, str] | None = option(
        None,
        _raw,
        "WxH:FORMAT",
        "The input is headerless frames, as in 1920x1080:rgb24.",
        INPUT,
        record_as="",
    )
    backend: str = option(
        "auto",
        Choice("auto", *BACKENDS),
        "|".join(["auto", *BACKENDS]),
        "What does the work. All give the same bits.",
        MACHINE,
        record_as="",
    )
    decode: str = option(
        "auto",
        Choice("auto", "cpu", "gpu"),
        "auto|cpu|gpu",
        "Where video is decoded. auto uses the cuda backend's GPU where it can.",
        MACHINE,
        record_as="",
    )
    threads: int | None = option(
        None,
        whole_number(1, 4096),
        "N",
        "CPU threads.  [default: all cores]",
        MACHINE,
        record_as="",
    )
    gpu: int = option(0, whole_number(0, 1023), "N", "Which GPU, from 0.", MACHINE, record_as="")

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Self:
        asked = super().of(options)
        settings = cls._resolved(asked)
        settings.notice_unused(_uses_of_modes(asked))
        return settings

    @classmethod
    def restored(cls, options: Mapping[str, object]) -> Self:
        """From a record. Nobody gave these options just now, so they get no notices."""
        return cls._resolved(replace(super().of(options), given={}))

    @classmethod
    def _resolved(cls, settings: Self) -> Self:
        """With what one option means for another worked out."""
        if settings.scale:
            settings = replace(settings, **_implied_by_scale(settings))
        if not settings.device.subframe_shifts:
            settings = replace(settings, shift="off")
        if settings.mono:
            settings = replace(settings, lights=None, white=None, gamut=Gamut("native"))
        if settings.white:
            settings = replace(settings, cycle=_cycle_for_white(settings, settings.white))
        if settings.gamut.name == "srgb":
            settings = replace(settings, gamut=_srgb_gamut(settings))
        if settings.decode == "gpu" and settings.backend not in ("auto", "cuda"):
            raise UsageError(f"--decode gpu needs the cuda backend, not {settings.backend}")
        return settings

    @property
    def gamma_exponent(self) -> float:
        """For advice and models that need the curve as one number."""
        return self.gamma.exponent if isinstance(self.gamma, Curve) else self.gamma

    @property
    def still_s(self) -> Fraction:
        """How long a picture lasts that has no time of its own."""
        return self.still_seconds or 1 / (self.rate or DEFAULT_RATE_HZ)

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


def _uses_of_modes(asked: Settings) -> Iterator[Uses]:
    """What some options leave of the others."""
    if asked.shift != "off" and not asked.device.subframe_shifts:
        yield Uses(f"on the {asked.device.name}, which has no pixel shift", all_but=["shift"])
    if asked.shift in ("good", "best") and asked.filter == "nearest":
        yield Uses("with --filter nearest, which only samples", all_but=["shift"])
    if asked.mono:
        yield Uses("with --mono", all_but=[CYCLE, "gamut", "color_order", "color_cycles"])
    if not asked.overlay:
        yield Uses("without --overlay", all_but=["overlay_gain"])
    if asked.fit in ("cover", "stretch") and not any(asked.offset):
        yield Uses(f"with --fit {asked.fit}, which adds none", all_but=["bars"])
    if asked.bits == MAX_BITS and asked.dither != "none":
        yield Uses("at 16 bits, where nothing is rounded", all_but=["dither"])
    if asked.backend not in ("auto", "cuda"):
        yield Uses(f"with --backend {asked.backend}", all_but=["gpu"])


def _implied_by_scale(settings: Settings) -> dict[str, Any]:
    implied = {"fit": "none", "filter": "nearest", "shift": "off"}
    for name, word in implied.items():
        if name in settings.given and getattr(settings, name) != word:
            raise UsageError(f"--scale stands for --{name} {word}; drop --{name}, or --scale")
    return implied


def _srgb_gamut(settings: Settings) -> Gamut:
    if not settings.lights:
        raise UsageError("--gamut srgb needs --lights, a CSV file of each color's x, y and lumens")
    if isinstance(settings.sequence, Path) and not settings.cycle:
        raise UsageError(f"--gamut srgb needs the cycle of {settings.sequence}; give it as --cycle")
    return srgb_gamut(settings.lights, settings.cycle or DEFAULT_CYCLE)


def _cycle_for_white(settings: Settings, white: Chromaticity) -> tuple[Fraction, ...]:
    if settings.cycle:
        raise UsageError("--white and --cycle both set the cycle; drop one")
    if isinstance(settings.sequence, Path):
        raise UsageError(f"--white and {settings.sequence} both set the cycle; drop one")
    if not settings.lights:
        raise UsageError("--white needs --lights, a CSV file of each color's x, y and lumens")
    return _cycle(settings.lights.cycle_for(white))


class SharedRenderOptions(TypedDict, total=False):
    """Those of `RenderOptions` that no function spells out."""

    gamma: float | Literal["srgb"] | str | os.PathLike[str] | Mapping[str, Iterable[float]]
    gain: float | str
    mono: bool
    fit: Literal["contain", "cover", "stretch", "none"]
    filter: Literal["smooth", "nearest"]
    scale: int | None
    offset: Iterable[int] | str
    bars: float | str | None
    overlay: str | os.PathLike[str] | None
    overlay_gain: float | str
    gamut: Literal["native", "srgb"]
    keystone: Iterable[float] | Iterable[Iterable[float]] | str | None
    flip_x: bool
    flip_y: bool
    bits: int
    dither: Literal["none", "blue", "diffusion"]
    shift: Literal["fast", "good", "best", "off"]
    cycle: Iterable[float | Fraction | str] | None
    lights: str | os.PathLike[str] | Mapping[str, Mapping[str, float]] | None
    white: Literal["d65"] | str | Iterable[float] | None
    sequence: Literal["split", "binary"] | str | os.PathLike[str]
    color_order: str
    color_cycles: int
    min_pulse_us: float | str
    rate: float | Fraction | str | None
    start: float | Fraction | str
    duration: float | Fraction | str | None
    frames: int | None
    matrix: Literal["auto", "bt601", "bt709", "bt2020"]
    range: Literal["auto", "limited", "full"]
    profile: Literal["auto", "ignore"]
    raw: str | None
    backend: Literal["auto", "reference", "cpu", "cuda"]
    decode: Literal["auto", "cpu", "gpu"]
    threads: int | None
    gpu: int


class RenderOptions(SharedRenderOptions, total=False):
    """`Settings` as keywords, for editors and type checkers. `device` is passed beside them."""

    still_seconds: float | Fraction | str | None


SEQUENCE_USES = Uses(
    "on the sequence", only=[DEVICE, CYCLE, SEQUENCE, FEASIBILITY, "mono", "bits", "shift", "rate"]
)
"""Here, since `sequence --help` lists just these, and must not wait for NumPy."""
