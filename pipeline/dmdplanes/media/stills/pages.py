"""What the reader of each image format gives, and how that becomes timed pictures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import imageio.v3 as iio
import numpy as np
from imageio.core.request import InitializationError
from numpy.typing import NDArray

from dmdplanes.errors import Error, raise_if_out_of_resources
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.arrays import as_codes, picture_from_array
from dmdplanes.render.picture import Picture
from dmdplanes.render.underrange import UnderrangeCheck

from ..geometry import Crop, Orientation, crop_plane, orient_plane
from ..hdr import HDR_TRANSFERS, hdr_to_sdr
from ..scaling import Scaling
from ..source import ReadContext, Source, image_errors
from .color import ColorSpace, light_as_signal, to_srgb


class Page(NamedTuple):
    """One decoded image, as it is stored."""

    samples: NDArray[Any]
    """Gray or RGB, either of them with straight alpha as a last channel."""
    orientation: Orientation = Orientation()
    color: ColorSpace = ColorSpace()
    crop: Crop = Crop()
    pixel_aspect: Fraction = Fraction(1)
    is_light: bool = False
    """Floats in proportion to light, with 1 for white, and no alpha."""
    is_inverted: bool = False
    """Gray in which 0 is white. It can be turned only once its scale is known."""
    channel_colors: NDArray[Any] | None = None
    """(channels, 3, 256): each channel is shown through its table, and they add up."""


class ImageReader(ABC):
    """An open image file. Opening reads only its header, and refuses what is over a limit."""

    count = 1
    is_self_contained = True
    damage: str | None = None
    """What is wrong past the pages that are counted."""

    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        self.file, self.name, self.context = file, name, context
        self.warn = context.warner_for(name)

    def seek(self, index: int) -> Fraction | None:
        """Called for every page in turn. Gives its delay, if it is a frame of an animation."""
        return None

    def usual_delay_s(self) -> Fraction | None:
        return None

    @abstractmethod
    def page(self, index: int) -> Page: ...


class WrongReaderError(Exception):
    """The file is not in this reader's format."""


def open_plugin(file: IO[bytes], plugin: Any, mode: Any = "r", **options: Any) -> Any:
    """imageio is given an open file and never a name, which it might take for a URL."""
    file.seek(0)
    try:
        return iio.imopen(file, mode, plugin=plugin, **options)
    except OSError as wrapped:  # imageio hides the plugin's own error behind this one.
        error = wrapped.__cause__ or wrapped
    if isinstance(error, InitializationError):
        raise WrongReaderError(error.__context__ or error) from error
    raise error


def widened(samples: NDArray[Any], depth: int) -> NDArray[Any]:
    """Codes of any depth as 8-bit or 16-bit ones, with white at the top."""
    if depth == 8 * samples.itemsize:
        return samples
    table = np.rint(np.linspace(0, 65535, 2**depth)).astype(np.uint16)
    return table.take(samples, mode="clip")


def _merged(codes: NDArray[Any], channel_colors: NDArray[Any]) -> NDArray[Any]:
    """RGB, as deep as the channels are."""
    largest = np.iinfo(codes.dtype).max
    steps, total = np.linspace(0, 255, largest + 1), np.zeros((*codes.shape[:2], 3), np.uint32)
    for channel, colors in enumerate(channel_colors):
        table = np.transpose([np.interp(steps, range(256), color) for color in colors])
        total += np.rint(table * (largest / 255)).astype(np.uint32)[codes[..., channel]]
    return total.clip(0, largest).astype(codes.dtype)


class StillsSource(Source):
    def __init__(
        self,
        name: Path,
        context: ReadContext,
        opened: Callable[[], AbstractContextManager[ImageReader]],
    ) -> None:
        super().__init__(name, context)
        self._opened, self._warn = opened, context.warner_for(name)
        with opened() as reader:
            each_s = reader.usual_delay_s() or context.still_s()
            self.length = Length(reader.count, reader.count * each_s)
            self.is_self_contained = reader.is_self_contained

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        underrange, start_s = UnderrangeCheck(), Fraction(0)
        latest: list[NDArray[Any]] = []
        scaling = Scaling(
            lambda: latest if reader.count == 1 else self._every_image(), self.path, self._warn
        )

        def load(index: int) -> Picture:
            with image_errors(self.path, index):
                page = reader.page(index)
            latest[:] = [page.samples]
            if page.is_light:
                samples = light_as_signal(page.samples, page.color, self.context, self._warn)
                return self._picture(page._replace(samples=samples, color=ColorSpace()))
            samples = scaling.applied(page.samples)
            if page.channel_colors is not None:
                underrange.see(samples)
                merged = _merged(as_codes(samples, self.path), page.channel_colors)
                return self._picture(page._replace(samples=merged))
            if page.is_inverted:
                samples = np.atleast_3d(as_codes(samples, self.path)).copy()
                samples[..., 0] = ~samples[..., 0]
            return self._picture(page._replace(samples=samples), underrange)

        with ExitStack() as stack:
            with image_errors(self.path):
                reader = stack.enter_context(self._opened())
            for index in range(reader.count):
                with image_errors(self.path, index):
                    end_s = start_s + (reader.seek(index) or self.context.still_s())
                yield Span(partial(load, index), start_s, end_s)
                start_s = end_s
        if reader.damage:
            with image_errors(self.path, reader.count):
                raise ValueError(reader.damage)
        self.warn_if_underrange(underrange)

    def _every_image(self) -> Iterator[NDArray[Any]]:
        """Up to any damage, which is reported when its turn comes."""
        try:
            with image_errors(self.path), self._opened() as reader:
                for index in range(reader.count):
                    reader.seek(index)
                    yield reader.page(index).samples
        except Error as error:
            raise_if_out_of_resources(error, self.path)

    def _picture(self, page: Page, underrange: UnderrangeCheck | None = None) -> Picture:
        has_alpha = page.samples.shape[2:] in ((2,), (4,))
        if underrange:
            underrange.see(page.samples[..., :-1] if has_alpha else page.samples)
        codes = crop_plane(as_codes(page.samples, self.path), page.crop)
        codes = orient_plane(codes, page.orientation)
        colors = codes[..., :-1] if has_alpha else codes
        is_hdr = page.color.transfer in HDR_TRANSFERS
        if not is_hdr:
            colors = to_srgb(colors, page.color, self.context, self._warn)
        picture = picture_from_array(colors, self.path)
        aspect = 1 / page.pixel_aspect if page.orientation.transpose else page.pixel_aspect
        picture = Picture(replace(picture.format, pixel_aspect=aspect), picture.planes)
        if is_hdr:
            picture = hdr_to_sdr(picture, page.color.transfer, page.color.primaries, self._warn)
        return picture.over_black(codes[..., -1], 8 * codes.itemsize) if has_alpha else picture
