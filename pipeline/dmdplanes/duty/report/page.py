"""report.html: one file that works offline."""

import base64
import zlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.advice.summary import finding, idle_advice
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.system.messages import count_text, duty_text, setting_text, time_text

from .maps import DUTY_COLORS, RUN_COLORS, map_png, palette

_BINS = 50
_FILES_LISTED = 200
_RUN_CODES_PER_E = 200  # A run is coded as this many times ln(1 + milliseconds).


def render_page(duty: LibraryDuty, summary: dict[str, Any]) -> str:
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
        "percent": "{:.1%}".format,
    }
    runs = duty.longest_on_s, duty.longest_off_s
    longest_s = max(summary["longest_on_s"], summary["longest_off_s"]) or 1
    pictures = [map_png(duty.on, DUTY_COLORS)]
    pictures += [map_png(np.minimum(run / longest_s, 1), RUN_COLORS) for run in runs]
    codes = [np.rint(duty.on * 1000).astype(np.int16)]
    codes += [np.rint(np.log1p(run * 1000) * _RUN_CODES_PER_E).astype(np.int16) for run in runs]
    counts = np.histogram(duty.on, _BINS, (0, 1))[0]
    read = sorted((file for file in duty.files if not file.problem), key=lambda f: -f.screen_s)
    return environment.get_template("report.html").render(
        s=summary,
        finding=finding(summary),
        idle_advice=idle_advice(summary),
        verdict=summary["thermal"] and "{verdict}: {reason}".format_map(summary["thermal"]),
        pictures=[base64.b64encode(picture).decode() for picture in pictures],
        values=_packed(np.stack(codes)),
        run_codes_per_e=_RUN_CODES_PER_E,
        longest_s=longest_s,
        ramps=[", ".join(_css_colors(name, 11)) for name in (DUTY_COLORS, RUN_COLORS)],
        bins=list(zip(counts / duty.on.size, _css_colors(DUTY_COLORS, _BINS), strict=True)),
        tallest=counts.max() / duty.on.size,
        files=read[:_FILES_LISTED],
    )


def _css_colors(name: str, steps: int) -> list[str]:
    return [f"#{color.tobytes().hex()}" for color in palette(name, steps)]


def _packed(codes: NDArray[Any]) -> str:
    """16-bit differences from one mirror to the next, deflated."""
    steps = np.diff(codes.ravel(), prepend=np.int16(0))
    return base64.b64encode(zlib.compress(steps.astype("<i2").tobytes(), 4)).decode()
