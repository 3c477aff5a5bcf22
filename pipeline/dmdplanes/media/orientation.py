"""Rotation and mirroring."""

from dataclasses import replace
from typing import Any, NamedTuple

from dmdplanes.render.picture import ChromaAxis, Layout, Picture


class Orientation(NamedTuple):
    """What turns the stored picture upright: first the transpose, then the flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False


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
    import cv2  # Many times faster at this than a strided copy.

    if orientation.transpose:
        plane = cv2.transpose(plane)
    if orientation.flip_x:
        plane = cv2.flip(plane, 1)
    return plane[::-1] if orientation.flip_y else plane
