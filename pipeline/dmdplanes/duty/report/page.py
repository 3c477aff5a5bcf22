"""report.html: one file that works offline."""

import base64
import math
import re
import zlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape
from numpy.typing import NDArray

from dmdplanes.duty.advice.wording import band_text, remedy_table
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.system.messages import count_text, duty_text, setting_text, share_text, time_text

from .maps import DUTY_COLORS, RUN_COLORS, map_png, outline, palette
from .thumbnails import thumbnails

_BINS = 50
_FILES_LISTED = 200
_RUN_CODES_PER_E = 200  # A run is coded as this many times ln(1 + milliseconds).


def render_page(
    duty: LibraryDuty, summary: dict[str, Any], region_numbers: NDArray[np.uint8]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "duty": duty_text,
        "time": time_text,
        "count": count_text,
        "setting": setting_text,
        "percent": share_text,
        "file_name": lambda path: Path(path).name,
        "typeset": _typeset,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    runs = duty.longest_on_s, duty.longest_off_s
    longest_s = max(summary["longest_on_s"], summary["longest_off_s"]) or 1
    pictures = [map_png(duty.on, DUTY_COLORS)]
    pictures += [map_png(np.minimum(run / longest_s, 1), RUN_COLORS) for run in runs]
    codes = [np.rint(duty.on * 1000).astype(np.int16)]
    codes += [np.rint(np.log1p(run * 1000) * _RUN_CODES_PER_E).astype(np.int16) for run in runs]
    counts = np.histogram(duty.on, _BINS, (0, 1))[0]
    read = sorted((file for file in duty.files if not file.problem), key=lambda f: -f.screen_s)
    regions = summary["regions"]
    culprits = {file["path"] for region in regions for file in region["files"]}
    return environment.get_template("report.html").render(
        s=summary,
        band=band_text(summary),
        remedy_table=remedy_table(summary),
        outlines=[outline(region_numbers == number + 1) for number in range(len(regions))],
        thumbnails=thumbnails(duty, culprits),
        curve=_curve_chart(duty, summary),
        pictures=pictures,
        values=_packed(np.stack(codes)),
        run_codes_per_e=_RUN_CODES_PER_E,
        longest_s=longest_s,
        ramps=[", ".join(_css_colors(name, 11)) for name in (DUTY_COLORS, RUN_COLORS)],
        bins=list(zip(counts / duty.on.size, _css_colors(DUTY_COLORS, _BINS), strict=True)),
        tallest=counts.max() / duty.on.size,
        files=read[:_FILES_LISTED],
    )


def _typeset(text: str) -> Markup:
    """Advice as the terminal has it, with degree signs, and flags set as code."""
    text = re.sub(r"(?<=\d) C\b", "\N{NO-BREAK SPACE}\N{DEGREE SIGN}C", text)
    html = str(escape(text.replace("/cm2", "/cm\N{SUPERSCRIPT TWO}")))
    return Markup(re.sub(r"--[a-z-]+( cover| \d[\w.]*[%\w])?", r"<code>\g<0></code>", html))


def _curve_chart(duty: LibraryDuty, summary: dict[str, Any]) -> dict[str, Any] | None:
    """The user's derating curve, as far as the device allows, and the temperatures to draw."""
    if not (derating := duty.context.thermal.derating):
        return None
    distances = np.union1d(
        np.linspace(0, derating.points[-1][0], 101), np.array(derating.points)[:, 0]
    )
    highest_c = duty.context.header.device.max_array_c or math.inf
    points = [(float(own), min(highest_c, derating.limit_c(0.5 + own))) for own in distances]
    shown_c = [points[0][1], points[-1][1], summary["thermal"]["array_c"]]
    step_c = 10 if max(shown_c) - min(shown_c) < 80 else 50
    low, high = math.floor((min(shown_c) - 2) / step_c), math.ceil((max(shown_c) + 2) / step_c)
    return {"points": points, "ticks_c": [step_c * tick for tick in range(low, high + 1)]}


def _css_colors(name: str, steps: int) -> list[str]:
    return [f"#{color.tobytes().hex()}" for color in palette(name, steps)]


def _packed(codes: NDArray[Any]) -> str:
    """16-bit differences from one mirror to the next, deflated."""
    steps = np.diff(codes.ravel(), prepend=np.int16(0))
    return base64.b64encode(zlib.compress(steps.astype("<i2").tobytes(), 4)).decode()
