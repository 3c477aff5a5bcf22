"""A small picture of a file, by which to recognize it."""

import io
import os
from bisect import bisect_right
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from dmdplanes.dump.file import FileDump
from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.errors import Error, file_errors, raise_if_out_of_resources
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Picture
from dmdplanes.render.rgb import rgb_of
from dmdplanes.system.inputs import is_dump

_LONGEST_SIDE = 240
_LATEST_S = 30  # Past a fade from black, yet soon reached where a file cannot seek.
_FRAMES_BETWEEN_LOOKS = 12
_DARK = 40  # Of 255.


def thumbnail(duty: LibraryDuty, name: str) -> bytes:
    """A JPEG in the array's shape, of a file that is on screen.

    What cannot be read again, as a pipe, shows its mean light.
    """
    rows, columns = duty.on.shape
    size = [max(1, round(_LONGEST_SIDE * side / max(rows, columns))) for side in (columns, rows)]
    context, image = duty.context, None
    file = next(at for at, own in enumerate(duty.files) if own.path == name and own.screen_s)
    path, start_s = context.input_files[file], context.starts_s[file]
    time_s = start_s + Fraction(min(duty.files[file].duration_s / 2, _LATEST_S))
    try:
        if os.path.isfile(path):
            image = _frame_of(path, start_s, time_s, context.settings.still_s)
    except Error as error:
        raise_if_out_of_resources(error, path)
    image = image or _from_light(context.file_maps[file].reshape(thinned(duty.on).shape) / 255)
    fit = ImageOps.fit if context.header.settings.get("fit") == "cover" else ImageOps.pad
    jpeg = io.BytesIO()
    fit(image, (size[0], size[1])).save(jpeg, "JPEG", quality=85)
    return jpeg.getvalue()


def _frame_of(
    path: Path, start_s: Fraction, time_s: Fraction, still_s: Fraction
) -> Image.Image | None:
    """That at `time_s`, or a telling one after `start_s` that is reached sooner."""
    if is_dump(path):
        with file_errors(path, "read"), FileDump(path) as dump:
            time_ns, indices = round(time_s * NS_PER_S), range(len(dump))
            later = bisect_right(indices, time_ns, key=lambda at: dump.locate(at)[1].time_ns)
            levels = np.moveaxis(unslice(dump[later - 1].planes[0], dump.columns), 0, 2)
            return _from_light(thinned(levels) / (2**dump.header.bits - 1))
    source = open_source(
        path,
        ReadContext(Settings.of({"threads": 1, "still_seconds": still_s}), warn=lambda *_: None),
    )
    if source.is_one_still:  # It has no stretch to choose.
        time_s = Fraction(0)
    for count, span in enumerate(source.spans(time_s)):
        if span.end_s > time_s:
            return _small(span.load())
        # The way from a key frame can be long, and any frame that is not dark will do, but for the
        # very first, which is often a title.
        if span.start_s > start_s and count % _FRAMES_BETWEEN_LOOKS == 0:
            image = _small(span.load())
            if np.asarray(image).mean() > _DARK:
                return image
    return None


def _small(picture: Picture) -> Image.Image:
    form = picture.format
    codes = rgb_of(picture)
    image = Image.fromarray(np.dstack(list(codes >> (picture.code_depth - 8))).astype(np.uint8))
    height = min(form.height, _LONGEST_SIDE)
    width = max(1, round(height * form.pixel_aspect * form.width / form.height))
    return image.resize((width, height), reducing_gap=2)


def _from_light(light: NDArray[Any]) -> Image.Image:
    codes = np.rint(255 * light ** (1 / 2.2)).astype(np.uint8)
    return Image.fromarray(codes[..., 0] if codes.shape[2:] == (1,) else codes)
