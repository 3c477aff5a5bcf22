"""Rotation, mirroring and cropping."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dmdplanes.render.picture import ChromaAxis, Layout, Picture


class Orientation(NamedTuple):
    """What turns the stored picture upright: first the transpose, then the flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False


class Crop(NamedTuple):
    """How many pixels are hidden at each edge."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0

    def fits(self, width: int, height: int) -> bool:
        return min(self) >= 0 and self.left + self.right < width and self.top + self.bottom < height

    def oriented(self, orientation: Orientation) -> "Crop":
        left, top, right, bottom = self
        if orientation.transpose:
            left, top, right, bottom = top, left, bottom, right
        if orientation.flip_x:
            left, right = right, left
        if orientation.flip_y:
            top, bottom = bottom, top
        return Crop(left, top, right, bottom)


_EXIF = {
    2: Orientation(flip_x=True),
    3: Orientation(flip_x=True, flip_y=True),
    4: Orientation(flip_y=True),
    5: Orientation(transpose=True),
    6: Orientation(transpose=True, flip_x=True),
    7: Orientation(transpose=True, flip_x=True, flip_y=True),
    8: Orientation(transpose=True, flip_y=True),
}


def from_exif(tag: object) -> Orientation:
    return _EXIF.get(tag, Orientation()) if isinstance(tag, int) else Orientation()


def from_display_matrix(a: int, b: int, c: int, d: int) -> Orientation:
    """The nearest quarter turn. FFmpeg shows stored (x, y) at (a x + c y, b x + d y)."""
    if abs(b) + abs(c) > abs(a) + abs(d):
        return Orientation(True, c < 0, b < 0)
    return Orientation(False, a < 0, d < 0)


def orient(picture: Picture, orientation: Orientation) -> Picture:
    if not any(orientation):
        return picture
    form, planes = picture.format, picture.planes
    if orientation.transpose:
        if form.layout == Layout.YUV_SEMIPLANAR:  # Which must stay halved across.
            form = replace(form, layout=Layout.YUV_PLANAR)
            planes = (planes[0], planes[1][..., 0], planes[1][..., 1])
        form = replace(
            form,
            width=form.height,
            height=form.width,
            pixel_aspect=1 / form.pixel_aspect,
            chroma_x=form.chroma_y,
            chroma_y=form.chroma_x,
        )
    if orientation.flip_x:
        form = replace(form, chroma_x=_flipped(form.chroma_x, form.width))
    if orientation.flip_y:
        form = replace(form, chroma_y=_flipped(form.chroma_y, form.height))
    return Picture(form, tuple(orient_plane(plane, orientation) for plane in planes))


def _flipped(axis: ChromaAxis, luma_samples: int) -> ChromaAxis:
    if not axis.halved:
        return axis
    return ChromaAxis(True, (0 if luma_samples % 2 else 2) - axis.phase)


def orient_plane(plane: Any, orientation: Orientation) -> Any:
    if not any(orientation):
        return plane
    if not isinstance(plane, np.ndarray):  # On a GPU, the backend gathers the view.
        plane = plane.swapaxes(0, 1) if orientation.transpose else plane
        return plane[:: -1 if orientation.flip_y else 1, :: -1 if orientation.flip_x else 1]
    import cv2  # Many times faster at this than a strided copy.

    if orientation.transpose:
        plane = cv2.transpose(plane)
    if orientation.flip_x:
        plane = cv2.flip(plane, 1)
    return plane[::-1] if orientation.flip_y else plane


def crop(picture: Picture, edges: Crop) -> Picture:
    """With no copy. Orient first: a flip after an odd crop could put chroma out of range."""
    if not any(edges):
        return picture
    form = picture.format
    first_x, chroma_x = _cropped(form.chroma_x, edges.left)
    first_y, chroma_y = _cropped(form.chroma_y, edges.top)
    form = replace(
        form,
        width=form.width - edges.left - edges.right,
        height=form.height - edges.top - edges.bottom,
        chroma_x=chroma_x,
        chroma_y=chroma_y,
    )
    rows, columns = chroma_y.samples(form.height), chroma_x.samples(form.width)
    chroma = (plane[first_y:, first_x:][:rows, :columns] for plane in picture.planes[1:])
    return Picture(form, (crop_plane(picture.planes[0], edges), *chroma))


def _cropped(axis: ChromaAxis, luma_samples: int) -> tuple[int, ChromaAxis]:
    """The first chroma sample that is kept, and where it then sits."""
    if not axis.halved:
        return luma_samples, axis
    first = (luma_samples + (axis.phase < 0)) // 2
    return first, ChromaAxis(True, axis.phase + 2 * (2 * first - luma_samples))


def crop_plane(plane: Any, edges: Crop) -> Any:
    height, width = plane.shape[:2]
    return plane[edges.top : height - edges.bottom, edges.left : width - edges.right]
