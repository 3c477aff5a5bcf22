"""A decoded video frame as a picture. Common pixel formats are used in place, with no copy."""

import re
import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.render.picture import ChromaAxis, Layout, Picture, PictureFormat, check_size
from dmdplanes.render.underrange import UnderrangeCheck

from ..geometry import (
    Crop,
    Orientation,
    crop,
    crop_plane,
    from_display_matrix,
    orient,
    orient_plane,
)
from ..hdr import HDR_TRANSFERS, hdr_to_sdr
from ..source import ReadContext
from .ffmpeg import filter_graph

# Code points of ITU-T H.273, which FFmpeg uses.
_MATRICES = {1: "bt709", 4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020"}
_UNTAGGED_MATRICES = (0, 2, 3)  # Identity means nothing for a YUV format.
_LIMITED, _FULL = 1, 2

# PyAV does not give a frame's chroma location, so it follows from the codec's own default.
_CENTERED_CHROMA_CODECS = ("mjpeg", "mpeg1video", "h261", "h263", "theora")
_DEEP = r"(?:(?:9|10|12|14|16)le)?"
_PLANAR = re.compile(rf"(yuv[aj]?4(20|22|40|44)p|gbra?p|gray){_DEEP}|rgb24|rgb48le")
_SEMIPLANAR = re.compile(r"nv12|nv16|p[02]1[026]le")


class FrameConverter:
    def __init__(self, path: Path, context: ReadContext, codec: str, edges: Crop) -> None:
        self._path, self._context = path, context
        self._warn = context.warner_for(path)
        self._codec, self._edges = codec, edges
        self.orientation = Orientation()
        """For frames that state none."""
        self.has_unused_alpha = False
        self.is_aspect_of_crop = False
        """True if the stated shape is that of the cropped picture, and FFmpeg has missed that."""
        self.underrange = UnderrangeCheck()
        self._latest: tuple[object, PictureFormat] | None = None

    def picture(self, frame: av.VideoFrame, pixel_aspect: Fraction) -> Picture:
        check_size(frame.width, frame.height, self._path)
        if self.is_aspect_of_crop:
            left, top, right, bottom = self._crop(frame)
            pixel_aspect *= Fraction(frame.height - top - bottom, frame.height)
            pixel_aspect /= Fraction(frame.width - left - right, frame.width)
        usable = frame if frame.sw_format else _in_usable_format(frame)
        traits = (
            _pixels_of(frame).name,
            frame.width,
            frame.height,
            frame.colorspace,
            frame.color_range,
        )
        if not self._latest or self._latest[0] != (traits, pixel_aspect):
            form = replace(self._format(frame, _pixels_of(usable)), pixel_aspect=pixel_aspect)
            self._latest = (traits, pixel_aspect), form
        form = self._latest[1]
        if frame.sw_format:
            planes = self._context.gpu.decoded_planes(frame)
        else:
            planes = _plane_arrays(usable, form)
        alpha = planes.pop() if len(planes) > len(form.plane_shapes) else None
        if form.layout == Layout.RGB_PLANAR:
            planes = [planes[2], planes[0], planes[1]]  # FFmpeg stores G, B, R.
            planes = _with_full_white(planes, _pixels_of(frame))
        if not form.is_yuv and form.depth in (8, 16):
            for plane in planes:
                self.underrange.see(plane)
        picture = Picture(form, tuple(planes))
        if form.layout == Layout.GRAY and not form.full_range:
            neutral = np.broadcast_to(
                np.full_like(planes[0][0], 2 ** (form.depth - 1)), planes[0].shape
            )
            picture = Picture(
                replace(form, layout=Layout.YUV_PLANAR), (planes[0], neutral, neutral)
            )
        orientation = orientation_of(frame, self._codec, self.orientation)
        edges = self._crop(frame).oriented(orientation)
        picture = crop(orient(picture, orientation), edges)
        if frame.color_trc in HDR_TRANSFERS:
            picture = hdr_to_sdr(picture, frame.color_trc, frame.color_primaries, self._warn)
        if alpha is not None and not self.has_unused_alpha:
            alpha = crop_plane(orient_plane(alpha, orientation), edges)
            picture = picture.over_black(alpha, form.depth)
        return picture

    def _crop(self, frame: av.VideoFrame) -> Crop:
        if self._edges.fits(frame.width, frame.height):
            return self._edges
        self._warn("crop", "its crop does not fit its picture, so all is shown")
        return Crop()

    def _format(self, frame: av.VideoFrame, pixels: av.VideoFormat) -> PictureFormat:
        depth = pixels.components[0].bits
        form = PictureFormat(Layout.GRAY, frame.width, frame.height, depth)
        if pixels.is_rgb:
            return replace(
                form, layout=Layout.RGB_PLANAR if pixels.is_planar else Layout.RGB_PACKED
            )
        gray = len(pixels.components) == 1
        if (stated_range := self._context.option("range")) != "auto":
            full_range = stated_range == "full"
        elif frame.color_range in (_LIMITED, _FULL):
            full_range = frame.color_range == _FULL
        else:
            own = _pixels_of(frame)
            full_range = len(own.components) < 3 or own.name.startswith("yuvj")
        if gray:
            return replace(form, full_range=full_range)
        semiplanar = bool(_SEMIPLANAR.fullmatch(pixels.name))
        phase_x = int(self._codec in _CENTERED_CHROMA_CODECS)
        return replace(
            form,
            layout=Layout.YUV_SEMIPLANAR if semiplanar else Layout.YUV_PLANAR,
            sample_shift=-depth % 8 if semiplanar else 0,
            matrix=self._matrix(frame),
            full_range=full_range,
            chroma_x=ChromaAxis(True, phase_x) if pixels.chroma_width(2) == 1 else ChromaAxis(),
            chroma_y=ChromaAxis(True, 1) if pixels.chroma_height(2) == 1 else ChromaAxis(),
        )

    def _matrix(self, frame: av.VideoFrame) -> str:
        if (stated := self._context.option("matrix")) != "auto":
            return str(stated)
        if frame.colorspace in _MATRICES:
            return _MATRICES[frame.colorspace]
        if frame.colorspace not in _UNTAGGED_MATRICES:
            raise Error(
                f"{self._path}: its YUV matrix (H.273 code {frame.colorspace}) is not supported; "
                "convert it to BT.709, or name a matrix with --matrix"
            )
        return "bt709" if frame.width >= 1280 or frame.height > 576 else "bt601"


def _pixels_of(frame: av.VideoFrame) -> av.VideoFormat:
    """A frame on the GPU has the format `cuda`, and its pixels' format beside that."""
    return frame.sw_format or frame.format


def _in_usable_format(frame: av.VideoFrame) -> av.VideoFrame:
    """Has FFmpeg repack a rare format, within its own color family so that no matrix is applied."""
    pixels = frame.format
    if _PLANAR.fullmatch(pixels.name) or _SEMIPLANAR.fullmatch(pixels.name):
        return frame
    depth = max(component.bits for component in pixels.components)
    deep = "" if depth <= 8 else f"{depth}le" if depth in (10, 12) else "16le"
    alpha = "a" if pixels.has_palette or any(part.is_alpha for part in pixels.components) else ""
    if (
        pixels.is_rgb
        or pixels.has_palette
        or pixels.is_bayer
        or pixels.name.startswith(("ya", "xyz"))
    ):
        return frame.reformat(format=f"gbr{alpha}p{deep}")
    if len(pixels.components) == 1:
        return frame.reformat(format=f"gray{deep}")
    sampling = "422" if pixels.chroma_width(4) == 2 else "444"
    if pixels.chroma_height(4) == 2:
        sampling = "420"
    family = "j" if pixels.name.startswith("yuvj") else alpha
    return frame.reformat(format=f"yuv{family}{sampling}p{deep}")


def _with_full_white(planes: list[NDArray[Any]], own: av.VideoFormat) -> list[NDArray[Any]]:
    """FFmpeg only shifts colors of under 8 bits, so the white of 16-bit RGB would be 248."""
    depths = [component.bits for component in own.components]
    if own.is_bayer or max(depths) >= 8:
        return planes
    codes = np.arange(256)
    return [
        ((codes >> 8 - depth) * 255 // (2**depth - 1)).astype(np.uint8).take(plane)
        for plane, depth in zip(planes, depths, strict=True)
    ]


def _plane_arrays(frame: av.VideoFrame, form: PictureFormat) -> list[NDArray[Any]]:
    dtype = np.dtype(np.uint8 if form.depth == 8 else np.uint16)
    shapes = [*form.plane_shapes, (form.height, form.width)]  # The last is for alpha.
    arrays: list[NDArray[Any]] = []
    for plane, shape in zip(frame.planes, shapes, strict=False):
        pixel_bytes = dtype.itemsize * (shape[2] if len(shape) == 3 else 1)
        strides = (plane.line_size, pixel_bytes, dtype.itemsize)[: len(shape)]
        # A bottom-up plane's buffer starts at its last row.
        offset = max(0, -plane.line_size) * (shape[0] - 1)
        arrays.append(np.ndarray(shape, dtype, memoryview(plane), offset, strides))
    return arrays


def _without_profile(frame: av.VideoFrame) -> Any:
    """PyAV frees the name of a PNG's profile twice, and crashes, once side data is looked at."""
    graph = filter_graph(frame, "sidedata", mode="delete", type="ICC_PROFILE")
    graph.vpush(frame)
    return graph.vpull()


def orientation_of(frame: av.VideoFrame, codec: str, default: Orientation) -> Orientation:
    if codec in ("png", "apng"):
        frame = _without_profile(frame)
    # Not frame.side_data, whose cycle would keep each frame until the garbage collector runs.
    matrix = SideDataContainer(frame).get("DISPLAYMATRIX")  # type: ignore[call-arg]
    if matrix is None:
        return default
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
    return from_display_matrix(a, b, c, d)
