"""24 planes in the 24 bit positions of one image, and what controllers play of such video."""

import math
from collections.abc import Container, Iterable, Iterator

import numpy as np

from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import Header, Planes
from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.render.packing import pack_pixels

from .settings import POSITIONS

# By DMD: its DLPC347x, and the most images a second at each depth that it takes, from its data
# sheet. We have no source for the DLPC3470's rates.
_DLPC347X_VIDEO: dict[str, tuple[str, dict[int, float]]] = {
    "dlp2010": ("DLPC3470", {1: math.inf, 8: math.inf}),
    "dlp3010": ("DLPC3478", {1: 104.2, 8: 120}),
    "dlp4710": ("DLPC3479", {1: 60, 8: 60}),
}


def patterns_per_image(bits: int, asked: int | None = None) -> int:
    most = POSITIONS // bits
    if asked and asked > most:
        raise Error(f"--patterns-per-image: at {bits} bits an image holds {most}, not {asked}")
    return asked or most


class Packer:
    """Gathers patterns into images. A pattern is one color's planes, and never spans two images."""

    def __init__(self, bits: int, per_image: int | None = None) -> None:
        self.patterns_per_image = patterns_per_image(bits, per_image)
        self._patterns: list[Planes] = []

    def add(self, planes: Planes) -> Iterator[Planes]:
        """Takes (..., bits, rows, row bytes). Gives the planes of each image that this fills."""
        for pattern in planes.reshape(-1, *planes.shape[-3:]):
            self._patterns.append(pattern)
            if len(self._patterns) == self.patterns_per_image:
                yield from self.flush()
        self._patterns = [own if own.base is None else own.copy() for own in self._patterns]

    def flush(self) -> Iterator[Planes]:
        patterns, self._patterns = self._patterns, []
        if patterns:
            yield np.concatenate(patterns)

    def images(self, all_planes: Iterable[Planes]) -> Iterator[Planes]:
        for planes in all_planes:
            yield from self.add(planes)
        yield from self.flush()


def pixels_of(planes: Planes, columns: int, channel_order: str) -> Planes:
    """(rows, columns, 3). The letters of `channel_order` name where positions 0, 8 and 16 go."""
    firsts = [8 * channel_order.index(letter) for letter in "rgb"]
    pixels = np.empty((planes.shape[1], 3 * columns), np.uint8)
    pack_pixels(planes, columns, firsts, pixels)
    return pixels.reshape(-1, columns, 3)


def video_limit(header: Header) -> tuple[str, float]:
    """The controller, and the most images a second that it takes. Infinite if that is unknown."""
    controller, rates_hz = _DLPC347X_VIDEO.get(header.device.name, ("", {}))
    return controller, rates_hz.get(header.bits, max(rates_hz.values(), default=math.inf))


def notice_unplayable(
    header: Header, image_hz: float, channel_order: str, given_options: Container[str]
) -> None:
    """These are no errors, since another controller with an array of this size may play it."""
    if header.colors == 3 and "channel_order" not in given_options:
        channel = COLOR_NAMES["rgb".index(channel_order[0])]
        own = "; --channel-order rgb keeps each color in its own" * (header.bits == 8)
        notice(f"red's planes come first, so they go in the {channel} channel{own}")
    if header.device.name not in _DLPC347X_VIDEO:
        return
    controller, most_hz = video_limit(header)
    cannot = f"the {header.device.name}'s {controller} cannot play this"
    if header.bits not in _DLPC347X_VIDEO[header.device.name][1]:
        notice(f"{cannot}: it takes 1 bit or 8, not {header.bits}; convert with --bits 1 or 8")
    if image_hz > most_hz:
        notice(f"{cannot}: it takes at most {most_hz:g} images a second, not {image_hz:g}")
    if len(set(header.shares)) > 1:
        shares = ", ".join(f"{float(share):.0%}" for share in header.shares)
        notice(
            f"{cannot} in the dump's colors: it gives all patterns one exposure, not {shares}; "
            "convert with --cycle 1/3,1/3,1/3, and set the white by the LEDs' currents"
        )
