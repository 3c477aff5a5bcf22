"""Per-mirror maps as pictures. Pillow draws them, since Matplotlib takes a second to load."""

import io
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from dmdplanes.duty.advice.remedies import worse_of
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.system.messages import duty_text

# Each ramp's colors are evenly spaced. Duty is as dark at 5/95 as at 95/5, which wear alike.
DUTY_COLORS = "#0a3263", "#2c70b0", "#93c2de", "#f7f7f7", "#f2a988", "#bd3638", "#680a20"
TIME_COLORS = "#fffbe0", "#fbb070", "#d9486b", "#6f2380", "#120c24"
CHANGE_COLORS = "#00493f", "#3a9c92", "#b9e3dc", "#f7f7f7", "#ecd7a5", "#bc7f2c", "#5c3406"
Ramp = tuple[str, ...]

_STEPS = 255  # An odd number puts one at exactly a half.
_MOST_RINGS = 400
_MAP_SIDE_PX = 1400
_LEFT_PX, _TOP_PX, _RIGHT_PX, _BOTTOM_PX = 80, 60, 170, 70


def palette(ramp: Ramp, steps: int) -> NDArray[np.uint8]:
    stops = np.array([list(bytes.fromhex(color[1:])) for color in ramp])
    places = np.linspace(0, len(ramp) - 1, steps)
    colors = [np.interp(places, range(len(ramp)), channel) for channel in stops.T]
    return np.rint(np.stack(colors, axis=1)).astype(np.uint8)


def map_png(shares: NDArray[Any], ramp: Ramp) -> bytes:
    """One pixel for each mirror."""
    file = io.BytesIO()
    _colored(_steps_of(shares), ramp).save(file, "PNG", compress_level=2)
    return file.getvalue()


def _steps_of(shares: NDArray[Any]) -> Image.Image:
    return Image.fromarray((shares.astype(np.float32) * (_STEPS - 1) + 0.5).astype(np.uint8))


def _colored(steps: Image.Image, ramp: Ramp) -> Image.Image:
    steps.putpalette(palette(ramp, _STEPS).tobytes())
    return steps


def duty_picture(duty: LibraryDuty) -> bytes:
    """The duty map as a PNG, with a title, axes and a color bar."""
    rows, columns = duty.on.shape
    scale = _MAP_SIDE_PX / max(rows, columns)
    width, height = (max(200, round(side * scale)) for side in (columns, rows))
    right, bottom = _LEFT_PX + width, _TOP_PX + height
    picture = Image.new("RGB", (max(right, 600) + _RIGHT_PX, bottom + _BOTTOM_PX), "white")
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(18)

    def paste(shares: NDArray[Any], left: int, width: int) -> None:
        is_shrunk = shares.shape[1] > width or shares.shape[0] > height
        method = Image.Resampling.BOX if is_shrunk else Image.Resampling.NEAREST
        steps = _steps_of(shares).resize((width, height), method)
        picture.paste(_colored(steps, DUTY_COLORS).convert("RGB"), (left, _TOP_PX))
        draw.rectangle((left - 1, _TOP_PX - 1, left + width, bottom), outline="black")

    def label(x: float, y: float, text: object, anchor: str) -> None:
        draw.text((x, y), str(text), "black", font, anchor)

    paste(duty.on, _LEFT_PX, width)
    for column in _ticks(columns, width):
        x = _LEFT_PX + (column + 0.5) * width / columns
        draw.line((x, bottom, x, bottom + 6), "black")
        label(x, bottom + 10, column, "mt")
    for row in _ticks(rows, height):
        y = _TOP_PX + (row + 0.5) * height / rows
        draw.line((_LEFT_PX - 7, y, _LEFT_PX - 1, y), "black")
        label(_LEFT_PX - 12, y, row, "rm")
    label(_LEFT_PX + width / 2, bottom + 40, "column", "mt")
    label(_LEFT_PX - 12, _TOP_PX - 22, "row", "rs")
    paste(np.linspace(1, 0, _STEPS)[:, None], right + 25, 25)
    for step in range(5):
        label(right + 60, bottom - height * step / 4, duty_text(step / 4), "lm")
    label(right + 25, _TOP_PX - 22, "duty, on/off", "ls")
    mean = "estimated mean" if duty.mean_on_error or duty.max_error else "mean"
    title = (
        f"{mean} {duty_text(duty.mean_on)}, worst {duty_text(worse_of(duty.min_on, duty.max_on))}"
    )
    name = " ".join(duty.context.header.device.name.split())[:60]
    label(
        _LEFT_PX + 20, _TOP_PX - 22, f"{name}: {title}{', incomplete' * bool(duty.skipped)}", "ls"
    )
    # With so few colors, Pillow's search for a filter would double the time and save nothing.
    unfiltered = imagecodecs.PNG.FILTER.NONE
    return bytes(imagecodecs.png_encode(np.asarray(picture), level=1, filter=unfiltered))


def _ticks(mirrors: int, length_px: int) -> range:
    steps = (digit * 10**power for power in range(5) for digit in (1, 2, 5))
    return range(0, mirrors, next(step for step in steps if step * length_px >= 90 * mirrors))


def outlines(numbers: NDArray[np.uint8], keep_clear: list[bool]) -> list[tuple[str, int, int]]:
    """For each region: an SVG path through its outermost mirrors, and its number's column and row.

    Where `keep_clear`, the number goes beside a shape that it would hide.
    """
    import cv2

    reach, room = numbers.shape[1] // 300, numbers.shape[1] // 50
    brush = np.ones((2 * reach + 1,) * 2, np.uint8)
    found: list[tuple[str, int, int]] = []
    for number, is_kept_clear in enumerate(keep_clear, 1):
        mask = (numbers == number).view(np.uint8)
        # Small gaps, and a large region's specks, would drown the map in lines.
        closed = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, brush)
        rings = cv2.findContours(closed, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
        if np.count_nonzero(mask) > mask.size / 20:
            rings = [ring for ring in rings if cv2.contourArea(ring) > mask.size / 4000] or rings
        paths = [
            "M" + " ".join(map(str, cv2.approxPolyDP(ring, reach / 3, closed=True).ravel())) + "z"
            for ring in sorted(rings, key=len, reverse=True)[:_MOST_RINGS]
        ]
        depth: NDArray[Any] = cv2.distanceTransform(np.pad(closed, 1), cv2.DIST_C, 3)[1:-1, 1:-1]
        for _, column, row in found:  # Away from the other numbers, if the shape allows.
            near = np.s_[max(0, row - 2 * room) : row + 2 * room]
            depth[near, max(0, column - 2 * room) : column + 4 * room] /= 1000
        row, column = divmod(int(depth.argmax()), mask.shape[1])
        if is_kept_clear and depth[row, column] < room:
            beside = closed[max(0, row - room) : row + room + 1].any(axis=0)
            edge = int(beside.argmax()) - room
            is_taken = any(max(abs(edge - x), abs(row - y)) < 2 * room for _, x, y in found)
            column = column if is_taken else edge
        found.append(("".join(paths), column, row))
    return found
