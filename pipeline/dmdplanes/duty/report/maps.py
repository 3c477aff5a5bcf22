"""Per-mirror maps as pictures."""

import io
from typing import Any, BinaryIO

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from dmdplanes.system.messages import duty_text

DUTY_COLORS = "RdBu_r"  # As dark at 5/95 as at 95/5, which wear alike.
RUN_COLORS = "magma_r"
_MOST_RINGS = 400


def palette(name: str, steps: int) -> NDArray[np.uint8]:
    return np.asarray(colormaps[name](np.linspace(0, 1, steps), bytes=True)[:, :3])


def map_png(shares: NDArray[Any], colors: str) -> bytes:
    """One pixel for each mirror. An odd number of steps puts one at exactly a half."""
    image = Image.fromarray(np.rint(shares * 254).astype(np.uint8))
    image.putpalette(palette(colors, 255).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def outline(mask: NDArray[np.bool_]) -> tuple[str, tuple[int, int]]:
    """A region's shape as an SVG path through its outermost mirrors, and a place for its number.

    Small gaps, and a large region's specks, are left out, or they would drown the map in lines.
    """
    import cv2

    reach = mask.shape[1] // 300
    brush = np.ones((2 * reach + 1,) * 2, np.uint8)
    closed = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, brush)
    rings = cv2.findContours(closed, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    if np.count_nonzero(mask) > mask.size / 20:
        rings = [ring for ring in rings if cv2.contourArea(ring) > mask.size / 4000] or rings
    paths = [
        "M" + " ".join(map(str, cv2.approxPolyDP(ring, reach / 3, closed=True).ravel())) + "z"
        for ring in sorted(rings, key=len, reverse=True)[:_MOST_RINGS]
    ]
    depth = cv2.distanceTransform(np.pad(closed, 1), cv2.DIST_C, 3)[1:-1, 1:-1]
    row, column = map(int, np.unravel_index(depth.argmax(), depth.shape))
    if depth[row, column] < (room := mask.shape[1] // 50):  # The number would hide the shape.
        column = int(closed[max(0, row - room) : row + room + 1].any(axis=0).argmax()) - room
    return "".join(paths), (column, row)


def draw_duty(on: NDArray[Any], summary: dict[str, Any], file: BinaryIO) -> None:
    label = "estimated mean" if summary["estimate"] else "mean"
    mean, worst = duty_text(summary["mean_on"]), duty_text(summary["worst_on"])
    title = f"{summary['device']}: {label} {mean}, worst {worst}"
    height = float(np.clip(11 * on.shape[0] / on.shape[1], 2, 11))
    figure = Figure(figsize=(12.6, height + 1), dpi=130, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(on, cmap=DUTY_COLORS, vmin=0, vmax=1, interpolation_stage="data")
    axes.set_title(title, parse_math=False)
    axes.set(xlabel="column", ylabel="row")
    bar = figure.colorbar(image, label="landed duty, on/off", shrink=0.9, aspect=30, pad=0.015)
    ticks = [step / 4 for step in range(5)]
    bar.set_ticks(ticks, labels=[duty_text(tick) for tick in ticks])
    figure.savefig(file, format="png")
