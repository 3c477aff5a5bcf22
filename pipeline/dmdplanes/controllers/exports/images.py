"""Planes as images: a folder of them, a TIFF stack, or a contact sheet."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Planes
from dmdplanes.model.sequence.slots import COLOR_NAMES
from dmdplanes.system.streams import is_stream

from .folder import export_folder
from .selection import Selection

_TIFF_PAGE_BYTES = 512  # More than the tags of a page take.
_SHEET_TILE = (320, 240)
_SHEET_COLUMNS = 8
_SHEET_GAP, _SHEET_LABEL = 6, 22
_SHEET_INKS = ("#ff5a4d", "#4ddb6a", "#5c9bff")


def _image(plane: Planes, columns: int) -> Image.Image:
    return Image.frombytes("1", (columns, len(plane)), plane.tobytes())


def write_png(selection: Selection) -> None:
    _write_images(selection, "png")


def write_bmp(selection: Selection) -> None:
    selection.check_room(selection.header.device.rows * selection.header.device.row_bytes)
    _write_images(selection, "bmp")


def _write_images(selection: Selection, suffix: str) -> None:
    device, order = selection.header.device, selection.plane_order
    digits = max(5, len(str(selection.indices[-1])))
    slot_digits = max(3, len(str(len(order))))
    with export_folder(selection.output, selection.force) as folder:
        for frame in selection.frames():
            for number, (subframe, color, bit) in enumerate(order):
                slot = (
                    f"_slot{number:0{slot_digits}}" if selection.settings.order == "slots" else ""
                )
                name = f"frame{frame.index:0{digits}}{slot}_sub{subframe}_color{color}_bit{bit:02}"
                image = _image(frame.planes[subframe, color, bit], device.columns)
                image.save(folder / f"{name}.{suffix}", compress_level=1)


def write_tiff(selection: Selection) -> None:
    """In ImageJ's own layout, which has no 1-bit type: 0 is off and 255 is on."""
    import tifffile

    device = selection.header.device
    if is_stream(selection.output):
        raise UsageError("a TIFF cannot be written to a stream; name a file with -o")
    selection.check_room(device.rows * device.columns)
    pages = (np.unpackbits(plane, 1, count=device.columns) * 255 for plane in selection.planes())
    shape = selection.plane_count, device.rows, device.columns
    # Past 4 GB only the first page is listed, just as ImageJ itself does it.
    truncate = selection.plane_count * (device.rows * device.columns + _TIFF_PAGE_BYTES) >= 2**32
    with selection.open_output() as file:
        handle = tifffile.FileHandle(file, name=selection.output.name)
        tifffile.imwrite(
            handle,
            pages,
            shape=shape,
            dtype="uint8",
            imagej=True,
            truncate=truncate,
            metadata={"axes": "ZYX"},
        )


def write_sheet(selection: Selection) -> None:
    """One frame's planes, each color from its top bit down."""
    header, frame = selection.header, next(selection.frames())
    if selection.output.suffix.lower() != ".png":
        raise UsageError(f"{selection.output}: a contact sheet is a .png file")
    tiles = []
    for subframe, color, place in np.ndindex(header.planes_shape[:3]):
        bit = header.bits - 1 - place
        plane = _image(frame.planes[subframe, color, bit], header.device.columns).convert("L")
        tile = ImageOps.contain(plane, _SHEET_TILE, Image.Resampling.BOX)
        name, ink = (
            (COLOR_NAMES[color], _SHEET_INKS[color]) if header.colors == 3 else ("", "white")
        )
        label = f"subframe {subframe}, " * (header.subframes > 1) + f"{name} bit {bit}".strip()
        row = (subframe * header.colors + color) * -(-header.bits // _SHEET_COLUMNS)
        cell = place % _SHEET_COLUMNS, row + place // _SHEET_COLUMNS
        tiles.append((cell, ImageOps.colorize(tile, "black", ink), label))
    width, height = tile.width + _SHEET_GAP, tile.height + _SHEET_GAP + _SHEET_LABEL
    size = min(header.bits, _SHEET_COLUMNS) * width + _SHEET_GAP, (cell[1] + 1) * height
    sheet = Image.new("RGB", size, "#30343a")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for (column, row), tile, label in tiles:
        left, top = column * width + _SHEET_GAP, row * height
        draw.text((left, top + 3), label, "white", font)
        sheet.paste(tile, (left, top + _SHEET_LABEL))
    with selection.open_output() as file:
        sheet.save(file, "PNG")
