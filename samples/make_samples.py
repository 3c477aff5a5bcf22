"""Draws the sample clip, the stills and the playlists: python samples/make_samples.py"""

from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT = 1920, 1080
HORIZON = 700
RATE_HZ, FRAMES = 30, 90
BALL_PX_PER_FRAME = 16
Floats = NDArray[Any]


def ridge(seed: int, base_row: float, height: float) -> Floats:
    """A mountain skyline's row in each column."""
    random = np.random.default_rng(seed)
    skyline = np.full(WIDTH, base_row)
    for octave in range(8):
        knots = random.uniform(-1, 1, 5 * 2**octave + 1)
        along = np.linspace(0, len(knots) - 1, WIDTH)
        skyline += height / 1.9**octave * np.interp(along, np.arange(len(knots)), knots)
    return skyline


def landscape() -> Floats:
    """Dusk: a sky that fades to black, which is where 8 bits run out first."""
    rows, columns = np.mgrid[:HEIGHT, :WIDTH]
    glow = np.exp(-(np.hypot((columns - 1250) / 1100, (rows - HORIZON) / 330) ** 1.5))[..., None]
    rgb = (rows / HORIZON)[..., None] * [14, 26, 70] + glow * [250, 130, 30] + glow**4 * [0, 90, 90]
    for seed, base_row, height, shade in ((3, 610.0, 70, 0.55), (8, 665.0, 40, 0.22)):
        below = np.clip(rows - ridge(seed, base_row, height), 0, 1)[..., None]
        rgb = rgb * (1 - below) + below * shade * (0.45 * rgb + [35, 30, 70])
    reflection = rgb[HORIZON - 1 :: -1][: HEIGHT - HORIZON]
    rgb[HORIZON:] = reflection * np.linspace(0.7, 0.1, HEIGHT - HORIZON)[:, None, None]
    return np.asarray(rgb)


def lettering() -> Floats:
    """The coverage of the logo and the fine text, which never move."""
    layer = Image.new("L", (WIDTH, HEIGHT))
    draw = ImageDraw.Draw(layer)
    for index in range(4):
        x, y = 1640 + 26 * (index % 2), 62 + 26 * (index // 2)
        draw.rectangle((x, y, x + 20, y + 20), fill=255 if index != 1 else 110)
    draw.text((1702, 85), "DMD", 255, ImageFont.load_default(66), "lm", stroke_width=1)
    top = 880
    for size in (34, 24, 17, 13, 11):
        text = f"{size} px: Every mirror is either on or off. Gray is a matter of time. 0123456789"
        draw.text((80, top), text, 235, ImageFont.load_default(size))
        top += size + 12
    return np.atleast_3d(np.asarray(layer) / 255)


def scene(background: Floats, letters: Floats, frame: int) -> NDArray[np.uint8]:
    """A shaded ball crosses at a steady speed, so that an eye can follow it."""
    rgb, radius = background.copy(), 130
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1] / radius
    depth = np.sqrt(np.clip(1 - rows**2 - columns**2, 0, 1))
    shade = np.clip(0.3 + 0.75 * (0.8 * depth + 0.45 * columns + 0.3 * rows), 0.1, 1)[..., None]
    cover = np.clip((1 - np.hypot(rows, columns)) * radius, 0, 1)[..., None]
    left = 100 + BALL_PX_PER_FRAME * frame
    patch = rgb[190 : 191 + 2 * radius, left : left + 2 * radius + 1]
    patch[:] = patch * (1 - cover) + cover * shade * 245
    return np.asarray(np.rint(np.clip(rgb * (1 - letters) + 255 * letters, 0, 255)), np.uint8)


def film(background: Floats) -> Image.Image:
    """The landscape by day, in cinema's 2.39:1, which leaves bars on a 16:9 array."""
    daylight = 255 * (0.5 + 0.5 * background[100:904, ::-1] / background.max()) ** 0.55
    return Image.fromarray(np.rint(daylight).astype(np.uint8)).reduce(2)


def menu() -> Image.Image:
    """A kiosk's interface: white buttons that never move."""
    image = Image.new("RGB", (WIDTH // 2, HEIGHT // 2), (106, 122, 146))
    draw = ImageDraw.Draw(image)
    draw.text((480, 120), "Visitor center", "white", ImageFont.load_default(48), "mm")
    for index, label in enumerate(("Trails", "Weather", "Tickets")):
        left = 90 + 280 * index
        draw.rounded_rectangle((left, 170, left + 220, 270), 16, "white")
        draw.text((left + 110, 220), label, (106, 122, 146), ImageFont.load_default(36), "mm")
    return image


def logo() -> Image.Image:
    """An overlay: a badge in one corner, over a half-clear plate."""
    image = Image.new("RGBA", (WIDTH, HEIGHT))
    draw = ImageDraw.Draw(image)
    draw.rounded_rectangle((60, 60, 440, 220), 30, (10, 30, 70, 170))
    draw.ellipse((90, 90, 190, 190), "white")
    draw.text((310, 140), "PARK", "white", ImageFont.load_default(76), "mm")
    return image


def main() -> None:
    folder = Path(__file__).parent
    background, letters = landscape(), lettering()
    Image.fromarray(scene(background, letters, 30)).save(folder / "still.png", optimize=True)
    with av.open(str(folder / "clip.mp4"), "w") as container:
        stream = container.add_stream(
            "libx264", RATE_HZ, {"crf": "14", "preset": "slow", "g": "60"}
        )
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        codec.colorspace = codec.color_primaries = codec.color_trc = 1  # BT.709
        codec.color_range = 1  # Limited
        for index in range(FRAMES):
            frame = av.VideoFrame.from_ndarray(scene(background, letters, index), "rgb24")
            frame = frame.reformat(
                format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG"
            )
            frame.pts, frame.time_base = index, Fraction(1, RATE_HZ)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    (folder / "playlist.csv").write_text("path,plays,seconds\nclip.mp4,100,\nstill.png,,1:30\n")
    film(background).save(folder / "film.jpg", quality=90)
    logo().save(folder / "logo.png", optimize=True)
    menu().save(folder / "menu.png", optimize=True)
    (folder / "kiosk.csv").write_text("path,hours\nclip.mp4,1\nfilm.jpg,5\nmenu.png,10\n")


if __name__ == "__main__":
    main()
