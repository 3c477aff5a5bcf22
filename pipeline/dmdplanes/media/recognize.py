"""Picks a reader by what a file holds, whatever its name says."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from dmdplanes.errors import Error, file_errors, raise_if_out_of_resources
from dmdplanes.model.settings import Settings
from dmdplanes.system.inputs import DUMP_SIGNATURE, is_pipe

from .array_files import ArrayFileSource
from .arrays import NPY_SIGNATURE, ArraySource, IterableSource, npy_source
from .inputs import InMemory
from .source import NotMediaError, ReadContext, Source
from .split_video import JoinedFile, hls_sections, is_hls, joined_title

_START_BYTES = 256
_ZIP_STARTS = (b"PK\3\4", b"PK\5\6")
_MATLAB_5_MARKS = (b"\0\1IM", b"\1\0MI")  # The version, and the byte order.
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".mat")
_VIDEO_STARTS = (
    *(b"\x1a\x45\xdf\xa3", b"YUV4MPEG2", b"FLV", b"OggS", b"nut/", b"DKIF", b"\x06\x0e\x2b\x34"),
    *(b"\x30\x26\xb2\x75", b"\0\0\1\xba", b"\0\0\1\xb3", b"\0\0\1\xb0"),  # ASF; MPEG
)
_QUICKTIME_BOXES = (b"moov", b"mdat", b"wide", b"free")
_STILL_BRANDS = (b"avi", b"mif", b"msf1", b"hei")
_JPEG_VIDEO_SUFFIXES = (".mjpg", ".mjpeg")  # These start just as one JPEG does.


def open_source(given: Path | InMemory, context: ReadContext) -> Source:
    source = _recognize(given, context)
    if context.settings.decode == "gpu" and not source.is_video:
        context.fall_back_to_cpu(source.path, "it is no video")
    return source


def _recognize(given: Path | InMemory, context: ReadContext) -> Source:
    if isinstance(given, InMemory):
        if isinstance(given.pictures, Iterator):
            return IterableSource(given.name, context, given.pictures)
        return ArraySource(given.name, context, lambda: given.pictures)
    path = given
    start = b"" if is_pipe(path) else _start_of(path, path)
    if not start or context.settings.raw:
        return _open_video(path, context)
    if title := joined_title(path, context.warner_for(path)):
        return _open_video(path, context, [title])
    if _is_plain_video(path, start):
        return _open_video(path, context)
    if is_hls(path):
        return _open_video(path, context, hls_sections(path, context.warner_for(path)))
    if start.startswith(_ZIP_STARTS):
        from .archive import ZipSource

        return ZipSource(path, context, _open_stills)
    if source := _open_stills(path, path, context):
        return source
    try:
        return _open_video(path, context)
    except NotMediaError:
        from .stills.plugins import refuse_if_plugin_is_missing

        refuse_if_plugin_is_missing(path, start)
        raise


def may_hold_pictures(path: Path) -> bool:
    """True too for a damaged picture, or one whose reader is not installed."""
    try:
        open_source(path, ReadContext(Settings.of({}), warn=lambda *_: None))
    except Error as error:
        raise_if_out_of_resources(error, path)
        return not isinstance(error, NotMediaError)
    return True


def _start_of(file: Path, name: Path) -> bytes:
    with file_errors(name, "read"), file.open("rb") as opened:
        start = opened.read(_START_BYTES)
    if not start:
        raise NotMediaError(f"{name}: the file is empty; copy it again")
    return start


def _is_hdf5(file: Path, name: Path, start: bytes) -> bool:
    """A writer's own header, of 512 bytes or a power of two more, may come first."""
    if start.startswith((_HDF5_SIGNATURE, b"MATLAB 7.3")):
        return True
    if name.suffix.lower() not in _HDF5_SUFFIXES:
        return False
    with file_errors(name, "read"), file.open("rb") as opened:
        return any(opened.seek(2**n) and opened.read(8) == _HDF5_SIGNATURE for n in range(9, 31))


def _is_plain_video(path: Path, start: bytes) -> bool:
    """Told apart first only to spare it the import of the image libraries."""
    if start[4:8] == b"ftyp":
        return not start[8:].startswith(_STILL_BRANDS)
    if path.suffix.lower() in _JPEG_VIDEO_SUFFIXES:
        return start.startswith(b"\xff\xd8")
    is_transport_stream = start[:189:188] == b"GG" and not start.startswith(b"GIF")
    is_transport_stream |= start[4:197:192] == b"GG" and start[5] == 0x40  # M2TS
    is_avi = start.startswith(b"RIFF") and start[8:12] == b"AVI "
    return (
        start.startswith(_VIDEO_STARTS)
        or start[4:8] in _QUICKTIME_BOXES
        or is_transport_stream
        or is_avi
    )


def _open_video(path: Path, context: ReadContext, sections: Sequence[JoinedFile] = ()) -> Source:
    from .video import VideoSections, VideoSource

    if len(sections) > 1:
        return VideoSections(path, context, list(sections))
    return VideoSource(path, context, *sections)


def _open_stills(file: Path, name: Path, context: ReadContext) -> Source | None:
    """`name` is for messages. It differs from `file` for what was unpacked from a zip."""
    start = _start_of(file, name)
    if start.startswith(DUMP_SIGNATURE):
        raise Error(f"{name}: it is a dump already; give the video or images that it came from")
    if start.startswith(b"%PDF"):  # In which FFmpeg would find any JPEG, and play it as a video.
        raise NotMediaError(f"{name}: it is a PDF; export its pages as images")
    if start.startswith(NPY_SIGNATURE):
        return npy_source(file, name, context)
    if start[124:128] in _MATLAB_5_MARKS:
        from .matlab import matlab_arrays

        return ArrayFileSource(name, context, partial(matlab_arrays, file, name))
    if _is_hdf5(file, name, start):
        from .hdf5 import hdf5_arrays

        return ArrayFileSource(name, context, partial(hdf5_arrays, file, name))
    from .stills.plugins import open_stills

    return open_stills(file, name, start, context)
