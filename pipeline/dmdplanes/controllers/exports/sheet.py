"""A contact sheet: one frame's planes, or a stack of patterns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Header, Planes
from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.render.packing import unslice

from .job import ExportJob

_TILE_PX = (320, 240)
_CROP_ROWS = 64
_CROP_LABEL = "the middle, at one pixel to a mirror"
_COLUMNS = 8
_GAP_PX, _LABEL_PX = 6, 22
_INKS = ("#ff5a4d", "#4ddb6a", "#5c9bff")
_MAX_PATTERNS = 800  # As many as a DLPC900 can hold.


class _Tile(NamedTuple):
    column: int
    row: int
    image: Image.Image
    crop: Image.Image | None
    """Where `image` is reduced, which would turn a fine grating into flat gray."""
    label: str


def write_sheet(job: ExportJob) -> None:
    if job.output.suffix.lower() != ".png":
        raise UsageError(f"{job.output}: a contact sheet is a .png file")
    tiles = list(_pattern_tiles(job) if job.settings.frames else _plane_tiles(job))
    font = ImageFont.load_default(15)
    texts = [tile.label for tile in tiles] + [_CROP_LABEL] * bool(tiles[0].crop)
    width = _GAP_PX + max(tiles[0].image.width, *(round(font.getlength(text)) for text in texts))
    crop_top = _LABEL_PX + tiles[0].image.height
    height = crop_top + (_LABEL_PX + tiles[0].crop.height if tiles[0].crop else 0) + _GAP_PX
    columns, rows = max(tile.column for tile in tiles) + 1, tiles[-1].row + 1
    sheet = Image.new("RGB", (columns * width + _GAP_PX, rows * height), "#30343a")
    draw = ImageDraw.Draw(sheet)
    for tile in tiles:
        left, top = tile.column * width + _GAP_PX, tile.row * height
        draw.text((left, top + 3), tile.label, "white", font)
        sheet.paste(tile.image, (left, top + _LABEL_PX))
        if tile.crop:
            draw.text((left, top + crop_top + 3), _CROP_LABEL, "#a8aeb6", font)
            sheet.paste(tile.crop, (left, top + crop_top + _LABEL_PX))
    with job.open_output() as file:
        sheet.save(file, "PNG")


def _plane_tiles(job: ExportJob) -> Iterator[_Tile]:
    """One frame's planes, each color from its top bit down."""
    header, frame = job.header, next(job.frames())
    for subframe, color, place in np.ndindex(header.planes_shape[:3]):
        bit = header.bits - 1 - place
        images = _tile_images(frame.planes[subframe, color, bit : bit + 1], header, color)
        label = f"{_subframe_text(header, subframe)}{_color_text(header, color)}bit {bit}"
        row = (subframe * header.colors + color) * -(-header.bits // _COLUMNS)
        yield _Tile(place % _COLUMNS, row + place // _COLUMNS, *images, label)


def _pattern_tiles(job: ExportJob) -> Iterator[_Tile]:
    """Each color of each frame, with its planes summed to levels. A row holds whole frames."""
    header = job.header
    patterns = list(np.ndindex(header.subframes, header.colors))
    if len(job.indices) > (most := _MAX_PATTERNS // len(patterns)):
        raise UsageError(f"a sheet holds {_MAX_PATTERNS} patterns; --frames {most} would fit")
    columns = _COLUMNS - _COLUMNS % len(patterns)
    for count, frame in enumerate(job.frames()):
        for place, (subframe, color) in enumerate(patterns, count * len(patterns)):
            images = _tile_images(frame.planes[subframe, color], header, color)
            which = _subframe_text(header, subframe) + _color_text(header, color)
            label = f"frame {frame.index}, {which}".rstrip(", ")
            yield _Tile(place % columns, place // columns, *images, label)


def _tile_images(
    planes: Planes, header: Header, color: int
) -> tuple[Image.Image, Image.Image | None]:
    columns, rows = header.device.columns, header.device.rows
    codes = np.linspace(0, 255, 2 ** len(planes)).round().astype(np.uint8)
    gray = Image.fromarray(codes[unslice(planes, columns)])
    ink = _INKS[color] if header.colors == 3 else "white"
    scale = min(_TILE_PX[0] / columns, _TILE_PX[1] / rows)
    size = max(1, round(columns * scale)), max(1, round(rows * scale))
    tile = ImageOps.colorize(gray.resize(size, Image.Resampling.BOX), "black", ink)
    if scale >= 1:
        return tile, None
    width, height = size[0], min(rows, _CROP_ROWS)
    left, top = (columns - width) // 2, (rows - height) // 2
    return tile, ImageOps.colorize(gray.crop((left, top, left + width, top + height)), "black", ink)


def _subframe_text(header: Header, subframe: int) -> str:
    return f"subframe {subframe}, " if header.subframes > 1 else ""


def _color_text(header: Header, color: int) -> str:
    return f"{COLOR_NAMES[color]} " if header.colors == 3 else ""
