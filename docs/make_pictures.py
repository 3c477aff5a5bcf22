"""Draws docs/pictures/ from samples/, and prints each figure: python docs/make_pictures.py [DIR]"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy.linalg import hadamard

import dmdplanes

SAMPLES = Path(__file__).parents[1] / "samples"
STILL = SAMPLES / "still.png"
GAMMA = 2.2
BALL_PX_PER_FRAME = 16
LIGHTS = SAMPLES / "lights.csv"
Array = NDArray[Any]
Panels = dict[str, Array]


@contextmanager
def converted(source: Path | Array, **options: Any) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(source, Path):
            np.save(Path(folder, "in.npy"), source)
            source = Path(folder, "in.npy")
        dmdplanes.convert(source, Path(folder, "out.dmdp"), **options)
        with dmdplanes.open(Path(folder, "out.dmdp")) as dump:
            yield dump


def still_light() -> Array:
    with Image.open(STILL) as image:
        return np.asarray((np.asarray(image) / 255) ** GAMMA)


def save_panels(path: Path, panels: Panels, columns: int) -> None:
    """Each panel is linear light."""
    height, width = next(iter(panels.values())).shape[:2]
    rows = len(panels) // columns
    size = 10, rows * (10 / columns * height / width + 0.4)
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    for number, (title, light) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.imshow(light.clip(0, 1) ** (1 / GAMMA), interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
        print(f"{path.name}: {title}")
    figure.savefig(path)


def shift(path: Path) -> None:
    ideal, crop = still_light(), np.s_[958:1032, 76:256]
    panels = {"source": ideal[crop]}
    text = Image.new("L", (1920, 1080))
    ImageDraw.Draw(text).text((99, 99), "White text on black", 255, font_size=16)
    for mode in ("off", "fast", "good", "best"):
        seen = dmdplanes.simulate(dmdplanes.Renderer("dlp3310", shift=mode).frame(text))
        excess = seen.mean() / np.mean((np.asarray(text) / 255) ** GAMMA) - 1
        print(f"{path.name}: --shift {mode} adds {excess:.1%} to the light of 16-pixel white text")
    for mode in ("fast", "good", "best"):
        with converted(STILL, device="dlp3310", bits=12, shift=mode) as dump:
            light = dmdplanes.simulate(dump[0])
        psnr_db = -10 * np.log10(np.mean((light - ideal) ** 2))
        panels[f"--shift {mode}: {psnr_db:.1f} dB"] = light[crop]
    save_panels(path, panels, columns=2)


def dither(path: Path) -> None:
    grays = np.arange(256, dtype=np.uint8).reshape(16, 16).repeat(64, 0).repeat(64, 1)
    panels = {}
    for mode in ("none", "blue"):
        with converted(grays, fit="none", mono=True, dither=mode) as dump:
            patches = dmdplanes.simulate(dump[0])[28:1052, 448:1472].reshape(16, 64, 16, 64)
        distinct = len(np.unique(np.rint(patches * 255).sum(axis=(1, 3))))
        with converted(STILL, dither=mode) as dump:
            sky = dmdplanes.simulate(dump[0])[:280, :500]
        panels[f"--dither {mode}: {distinct} of 256 grays stay distinct"] = 12 * sky
    save_panels(path, panels, columns=2)


def running_difference(all_slots: list[dict[str, int]], color: int) -> float:
    """The most by which two neighboring levels' light so far differs during a frame, in levels."""
    slots = [slot for slot in all_slots if slot["color"] == color]
    weights = np.array([slot["weight"] for slot in slots])
    on = np.arange(256)[:, None] >> [slot["bit"] for slot in slots] & 1
    running = np.cumsum(on * weights, axis=1) * 255 / weights.sum()
    return float(np.abs(np.diff(running, axis=0)).max())


def sequence(path: Path) -> None:
    panels = {}
    for kind in ("binary", "split"):
        with converted(STILL, sequence=kind) as dump:
            light = dmdplanes.simulate(dump[0], track=(BALL_PX_PER_FRAME, 0))
            levels = max(running_difference(dump.sequence, color) for color in range(3))
        title = f"--sequence {kind}: running difference up to {levels:.0f} levels"
        panels[title] = light[175:465, 510:910]
    save_panels(path, panels, columns=2)


def overview(path: Path) -> None:
    figure = Figure(figsize=(13, 2.75), dpi=110, layout="constrained")
    source, planes, duty = figure.subplots(1, 3)
    source.imshow(still_light() ** (1 / GAMMA))
    with converted(STILL, device="dlp2010") as dump:
        bits = np.unpackbits(dump[0].planes[0], axis=-1, count=dump.columns)
    inks = np.array([[1, 0.35, 0.3], [0.3, 0.86, 0.42], [0.36, 0.6, 1]], np.float32)
    rows = [
        np.hstack(
            [
                np.pad(bits[color, bit, ..., None] * ink, [[8], [8], [0]], constant_values=1)
                for bit in (6, 4, 2)
            ]
        )
        for color, ink in enumerate(inks)
    ]
    planes.imshow(np.vstack(rows))
    result = dmdplanes.estimate_duty(SAMPLES / "playlist.csv", device="dlp2010", cache=False)
    image = duty.imshow(result.on, cmap="RdBu_r", vmin=0, vmax=1, interpolation_stage="data")
    bar = figure.colorbar(image, shrink=0.85)
    bar.set_ticks([0, 0.5, 1], labels=["0/100", "50/50", "100/0"])
    titles = "a frame", "bits 6, 4 and 2 of its 24 planes", "each mirror's duty over a playlist"
    for axes, title in zip((source, planes, duty), titles, strict=True):
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path)


def timing(path: Path) -> None:
    dmdplanes.timeline(output=path)
    for device in ("dlp2010", "dlp3310", "dlp4710", "dlp472np", "dlp650ne"):
        for rate in (60, 240) if device == "dlp472np" else (60,):
            own = dmdplanes.timeline(device, rate=rate)
            pulse, shift = f"{own.shortest_pulse_us:.1f} us", f"{100 * own.max_duty_shift:.1f}"
            print(f"{path.name}: {own}, shortest pulse {pulse}, duty shift {shift} points")


def white(path: Path) -> None:
    choices: dict[str, dict[str, Any]] = {
        "--white d65": {"white": "d65"},
        "--cycle 50,20,30": {"cycle": "50,20,30"},
        "--cycle 30,50,20": {"cycle": "30,50,20"},
    }
    panels = {}
    for title, options in choices.items():
        with converted(STILL, device="dlp2010", lights=LIGHTS, **options) as dump:
            light = dmdplanes.simulate(dump[0], lights=LIGHTS)
        x, y = dmdplanes.timeline(lights=LIGHTS, **options).white_xy or (0, 0)
        panels[f"{title}: x {x:.3f}, y {y:.3f}"] = light
    save_panels(path, panels, columns=3)


def projector(path: Path) -> None:
    with Image.open(STILL) as image:
        still = np.asarray(image)
    film, logo = still[140:940], {"overlay": SAMPLES / "logo.png"}
    leds: dict[str, Any] = {"lights": LIGHTS, "white": "d65"}
    pattern = np.asarray(hadamard(16)) > 0
    choices: dict[str, tuple[Array, dict[str, Any]]] = {
        "--bars 50%": (film, {"bars": 0.5}),
        "--overlay logo.png": (film, logo),
        "--keystone": (still, logo | {"keystone": "0.12,0,0.88,0.04,1,1,0,0.94"}),
        "--flip-x --flip-y": (still, logo | {"flip_x": True, "flip_y": True}),
        "on LEDs, --gamut native": (still, leds),
        "on LEDs, --gamut srgb": (still, leds | {"gamut": "srgb"}),
        "--scale 24 --offset 150,0": (pattern, {"scale": 24, "offset": (150, 0)}),
        "--bits 1 --dither blue, enlarged": (still, {"bits": 1, "mono": True, "dither": "blue"}),
        "--bits 1 --dither diffusion": (still, {"bits": 1, "mono": True, "dither": "diffusion"}),
    }
    panels = {}
    for title, (picture, options) in choices.items():
        frame = dmdplanes.Renderer("dlp2010", **options).frame(picture)
        light: Array = dmdplanes.simulate(frame, lights=options.get("lights"))
        if "dither" in options:
            light = light[90:180, 240:400].repeat(3, axis=2)
        else:
            light = cv2.resize(light, (356, 200), interpolation=cv2.INTER_AREA)
        panels[title] = light
    save_panels(path, panels, columns=3)


def sheet(path: Path) -> None:
    rows = hadamard(64)[[1, 6, 12, 40]]
    patterns = np.array([np.outer(down, across) > 0 for down in rows for across in rows])
    with converted(patterns, device="dlp6500", gamma=1, mono=True, bits=1, scale=16) as dump:
        dmdplanes.export(dump, path, format="sheet", frames=16, force=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # That a sequence of 12 bits does not fit the DLP3310.
    target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("pictures")
    for draw in (overview, shift, dither, sequence, timing, white, projector, sheet):
        draw(target / f"{draw.__name__}.png")
