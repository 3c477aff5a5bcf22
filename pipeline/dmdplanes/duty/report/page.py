"""report.html: one file that works offline."""

import base64
import math
import re
import zlib
from concurrent.futures import Executor, Future
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup, escape
from numpy.typing import NDArray

from dmdplanes.duty.advice.assessment import Assessment
from dmdplanes.duty.advice.records import Outcome, Summary
from dmdplanes.duty.advice.regions import OVERLAY, WEDGE
from dmdplanes.duty.advice.remedies import curve_distance, distance_of_concern, meets_goal, worse_of
from dmdplanes.duty.advice.wording import (
    band_text,
    capitalized,
    points_text,
    without_flags,
)
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.errors import printable
from dmdplanes.system.messages import count_text, duty_text, setting_text, share_text, time_text
from dmdplanes.system.threads import result_of

from .basis import basis_of
from .maps import CHANGE_COLORS, DUTY_COLORS, TIME_COLORS, Ramp, map_png, outlines, palette
from .thumbnails import thumbnail

_BINS = 50
_FILES_LISTED = 200
_TIME_CODES_PER_E = 200  # A time is coded as this many times ln(1 + milliseconds).
_LETTERS = "ABCDEFGHIJKL"


class _Layer(NamedTuple):
    """A map, and its legend."""

    name: str
    png: bytes
    ramp: Ramp
    ticks: list[str]


def render_page(report: Assessment, pool: Executor) -> str:
    """The pool takes the slow parts, most of which let other threads run meanwhile."""
    duty, summary, words = report.library, report.summary, report.words
    thumbnail_of = cache(lambda path: pool.submit(thumbnail, duty, path))
    read = sorted((file for file in duty.files if not file.problem), key=lambda f: -f.screen_s)
    if abs(worse_of(duty.min_on, duty.max_on) - 0.5) > distance_of_concern(duty):
        thumbnail_of(read[0].path)  # It is likely to be blamed, and seeking in a video is slow.
    layers, change = pool.submit(_layers, report), pool.submit(_change_layer, report)
    regions = report.regions
    culprits = {own.path: thumbnail_of(own.path) for one in regions.described for own in one.files}
    are_small = [region.kind == OVERLAY for region in regions.described]
    slow_parts: dict[str, Future[Any]] = {
        "values": pool.submit(_packed_values, duty),
        "outlines": pool.submit(outlines, regions.numbers, keep_clear=are_small),
        "layers": layers,
        "change": change,
    }
    counts = np.histogram(duty.on, _BINS, (0, 1))[0]
    curve, details = curve_distance(duty), report.details
    enough = [letter for letter, own in _lettered(summary) if meets_goal(own, words.settings)]
    return _template().render(
        **{name: result_of(part) for name, part in slow_parts.items()},
        thumbnails={path: result_of(jpeg) for path, jpeg in culprits.items()},
        s=summary,
        details=details,
        words=words,
        title=duty.context.duty.title,
        version=version("dmdplanes"),
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        command=report.command,
        basis=basis_of(duty, summary),
        letters=_LETTERS,
        enough=[] if meets_goal(words.now, words.settings) else enough,
        allowed_on=summary.within_on if curve is None else 0.5 + curve,
        is_allowed_by_curve=curve is not None,
        wedge=WEDGE,
        are_from_files=regions.are_from_files,
        curve=_curve_chart(report),
        time_codes_per_e=_TIME_CODES_PER_E,
        bins=list(zip(counts / duty.on.size, _css_colors(DUTY_COLORS, _BINS), strict=True)),
        tallest=counts.max() / duty.on.size,
        files=read[:_FILES_LISTED],
    )


def _lettered(summary: Summary) -> list[tuple[str, Outcome]]:
    """The rows of the table of remedies, which the text and the chart name by letter."""
    return list(zip(_LETTERS, [*summary.remedies, *summary.changes], strict=False))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    environment.filters |= {
        "band": band_text,
        "duty": duty_text,
        "time": time_text,
        "count": count_text,
        "setting": setting_text,
        "percent": share_text,
        "points": points_text,
        "sentence": capitalized,
        "plain": without_flags,
        "file_name": lambda path: Path(path).name,
        "typeset": _typeset,
        "base64": lambda data: Markup(base64.b64encode(data).decode()),
    }
    return environment.get_template("report.html")


def _visible(value: object) -> object:
    """Control characters in a name show as escapes."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _typeset(text: str) -> Markup:
    """A sentence as the terminal has it, with degree signs, and flags set as code."""
    text = re.sub(r"(?<=\d) C\b", "\N{NO-BREAK SPACE}\N{DEGREE SIGN}C", text)
    html = str(escape(text.replace("/cm2", "/cm\N{SUPERSCRIPT TWO}")))
    return Markup(re.sub(r"--[a-z-]+( cover| \d[\w.]*[%\w]| \d)?", r"<code>\g<0></code>", html))


def _layers(report: Assessment) -> list[_Layer]:
    duty, summary, quarters = report.library, report.summary, np.linspace(0, 1, 5).tolist()
    layers = [
        _Layer("Duty", map_png(duty.on, DUTY_COLORS), DUTY_COLORS, [*map(duty_text, quarters)])
    ]
    longest_s = max(summary.longest_on_s or 0, summary.longest_off_s or 0) or 1
    ticks = [time_text(longest_s * own) for own in quarters]
    for state, times_s in (("on", duty.longest_on_s), ("off", duty.longest_off_s)):
        if times_s is not None:
            png = map_png(np.clip(times_s / longest_s, 0, 1), TIME_COLORS)
            layers.append(_Layer(f"Longest time fully {state}", png, TIME_COLORS, ticks))
    return layers


def _change_layer(report: Assessment) -> _Layer | None:
    if not report.earlier or not report.summary.against:
        return None
    reach = max(1, math.ceil(report.summary.against.max_change * 10 - 1e-6)) / 10
    png = map_png((report.library.on - report.earlier.on) / (2 * reach) + 0.5, CHANGE_COLORS)
    ticks = [f"{100 * reach * step / 2:+g} points" if step else "the same" for step in range(-2, 3)]
    return _Layer("The change in each mirror's duty", png, CHANGE_COLORS, ticks)


def _curve_chart(report: Assessment) -> dict[str, Any] | None:
    """The user's derating curve as far as the device allows, and the marks to draw on it."""
    context, summary = report.library.context, report.summary
    if not (derating := context.thermal.derating) or not summary.thermal:
        return None
    distances = np.union1d(
        np.linspace(0, derating.points[-1][0], 101), np.array(derating.points)[:, 0]
    )
    highest_c = context.header.device.max_array_c or math.inf
    points = [(float(own), min(highest_c, derating.limit_c(0.5 + own))) for own in distances]
    shown_c = [points[0][1], points[-1][1], summary.thermal.array_c]
    step_c = 10 if max(shown_c) - min(shown_c) < 80 else 50
    low, high = math.floor((min(shown_c) - 2) / step_c), math.ceil((max(shown_c) + 2) / step_c)
    marks = [
        (abs(own.worst_on - 0.5), letter, meets_goal(own, context.duty))
        for letter, own in _lettered(summary)
    ]
    labels: list[tuple[float, str]] = []  # Marks that lie close together share one.
    for distance, letter, _ in sorted(marks):
        if labels and distance - labels[-1][0] < 0.03 + 0.006 * len(labels[-1][1]):
            distance, letter = (labels[-1][0] + distance) / 2, f"{labels.pop()[1]} {letter}"
        labels.append((distance, letter))
    ticks_c = [step_c * tick for tick in range(low, high + 1)]
    return {"points": points, "ticks_c": ticks_c, "marks": marks, "labels": labels}


def _css_colors(ramp: Ramp, steps: int) -> list[str]:
    return [f"#{color.tobytes().hex()}" for color in palette(ramp, steps)]


def _packed_values(duty: LibraryDuty) -> bytes:
    """What the page shows under the pointer: 16-bit steps from one mirror to the next, deflated."""
    maps: list[NDArray[Any]] = [duty.on.astype(np.float32) * 1000]
    for times_s in (duty.longest_on_s, duty.longest_off_s):
        if times_s is not None:
            maps.append(
                np.log1p(np.maximum(times_s, 0, dtype=np.float32) * 1000) * _TIME_CODES_PER_E
            )
    codes = np.concatenate(
        [[np.int16(0)], *(np.rint(own).astype(np.int16).ravel() for own in maps)]
    )
    return zlib.compress(np.diff(codes).astype("<i2", copy=False).data, 1)
