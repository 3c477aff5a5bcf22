"""Opens a video file or pipe, and picks the track to read."""

import io
import os
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from fractions import Fraction
from itertools import chain, islice
from math import prod
from pathlib import Path
from typing import IO, Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from dmdplanes.errors import Error, UsageError, file_errors
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.render.picture import MAX_PIXELS, check_size
from dmdplanes.system.inputs import STANDARD_INPUT, standard_input

from ..boxes import boxes, clean_aperture, content, find
from ..geometry import Crop
from ..source import NotMediaError, ReadContext, raise_if_not_at_fault
from ..split_video import JoinedFile
from .ffmpeg import as_fraction, open_container
from .matroska import video_crops
from .mxf import display_crop
from .truncation import VideoFile, has_every_sample, is_cut_short, whole_fragments

# FFmpeg would draw a text file as a video of a terminal.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_WINDOWS_RGB_TAGS = ("\0\0\0\0", "\3\0\0\0", "DIB ", "RGB ", "RAW ", "raw ")
_PIPE_HEAD_BYTES, _PIPE_END_BYTES = 2**24, 2**22
_MAX_END_BYTES = 2**25
_PIPE_LOOKAHEAD_PACKETS = 250
_SAMPLE_ENTRY_BYTES = 78  # The fields of a visual sample entry, which its boxes follow.


class _Pipe:
    """A stream whose start and end can be read again. A true pipe's are kept as they pass."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._kept = stream, io.BytesIO()
        self._is_keeping = not stream.seekable()  # Standard input may be a file.
        self.seekable, self.seek, self.tell = stream.seekable, stream.seek, stream.tell
        self._latest: deque[bytes] = deque()
        self._latest_bytes = self._read_bytes = 0
        self.has_ended = False

    def read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        self.has_ended = self.has_ended or not data
        if self._is_keeping:
            self._kept.write(data)
            self._is_keeping = self._kept.tell() < _PIPE_HEAD_BYTES
        self._latest.append(data)
        self._latest_bytes += len(data)
        self._read_bytes += len(data)
        while self._latest_bytes - len(self._latest[0]) > _PIPE_END_BYTES:
            self._latest_bytes -= len(self._latest.popleft())
        return data

    def bytes_from(self, offset: int) -> bytes:
        if self.seekable():
            with self.from_start() as file:
                return _bytes_from(file, offset)
        first = self._read_bytes - self._latest_bytes
        if 0 <= offset < first:
            return b""
        return b"".join(self._latest)[offset if offset < 0 else offset - first :]

    @contextmanager
    def from_start(self) -> Iterator[IO[bytes]]:
        if self.seekable():
            position = self.tell()
            yield self._stream
            self.seek(position)
        else:
            self._is_keeping = False
            yield self._kept


class Track:
    """One video track of an open container."""

    def __init__(
        self, container: InputContainer, path: Path, data: VideoFile | _Pipe, index: int | None
    ) -> None:
        """Without `index`, it is a pipe's main track, or a file's largest."""
        self.container, self.path, self._data = container, path, data
        self.format = container.format.name.split(",")[0]
        self.file = None if isinstance(data, _Pipe) else data
        self.candidates = _video_streams(container, path)
        """Largest first."""
        self._read_ahead: deque[Any] = deque()
        chosen = [stream for stream in self.candidates if index in (None, stream.index)]
        if not chosen:
            raise Error(
                f"{path}: its tracks changed while it was being read; run this again, or if it is "
                "joined from several recordings, give each as a file of its own"
            )
        self.stream = self._first_that_moves() if len(chosen) > 1 and not self.file else chosen[0]
        self.time_base = as_fraction(self.stream.time_base) or Fraction(1, av.time_base)
        if all(size := _size(self.stream)):
            check_size(*size, path)
        for other in container.streams:
            if other is not self.stream:
                other.discard = av.stream.Discard.all

    def packets(self, see: Callable[[Any], None] | None = None) -> Iterator[Any]:
        """`see` is shown each of them, and the empty ones and those of the sound too."""
        sounds = self.container.streams.audio if see else ()
        for stream in sounds:
            stream.discard = av.stream.Discard.default
        read_ahead = [packet for packet in self._read_ahead if packet.stream is self.stream]
        self._read_ahead.clear()
        # PyAV ends in an IndexError, after the last packet, if a track was added on the way.
        with suppress(IndexError):
            for packet in chain(read_ahead, self.container.demux(self.stream, *sounds)):
                if self.format == "asf" and packet.dts is not None:
                    packet.pts = packet.dts  # The file's only stamp. The other is FFmpeg's guess.
                if see:
                    see(packet)
                # An empty packet would end the decoder's input.
                if packet.size and packet.stream is self.stream:
                    yield packet

    def seek(self, time_s: Fraction) -> None:
        self.container.seek(round(time_s / self.time_base), stream=self.stream)

    def may_have_ended(self) -> bool:
        """False only for a pipe on which more may come."""
        return not isinstance(self._data, _Pipe) or self._data.has_ended

    def bytes_from(self, offset: int) -> bytes:
        """Near the end of a file or an ended pipe. A negative offset counts from there."""
        if isinstance(self._data, _Pipe):
            return self._data.bytes_from(offset)
        with self._data.open("rb") as file:
            return _bytes_from(file, offset)

    def is_cut_short(self) -> bool:
        if not self.file or not is_cut_short(self.file, self.format):
            return False
        samples = (entry for stream in self.container.streams for entry in stream.index_entries)
        return self.format != "mov" or not has_every_sample(
            self.file, max((sample.pos + sample.size for sample in samples), default=0)
        )

    def crop(self) -> Crop:
        """The container's own, which FFmpeg neither applies nor gives to PyAV."""
        if self.format not in ("mov", "matroska", "mxf"):
            return Crop()
        place, data = self.container.streams.video.index(self.stream), self._data
        with data.from_start() if isinstance(data, _Pipe) else data.open("rb") as file:
            if self.format == "mov":
                return _mp4_crop(file, self.stream)
            if self.format == "mxf":
                return display_crop(file, place, *_size(self.stream))
            return next(islice(video_crops(file), place, None), Crop())

    def has_unused_alpha(self) -> bool:
        """Windows' uncompressed 32-bit RGB has a spare byte, which FFmpeg takes for alpha."""
        stated = self.stream.codec_context
        is_windows_rgb = self.format in ("avi", "asf", "matroska") and stated.name == "rawvideo"
        return is_windows_rgb and stated.codec_tag in _WINDOWS_RGB_TAGS

    def _first_that_moves(self) -> VideoStream:
        counts: Counter[int] = Counter()
        packets = (packet for packet in self.container.demux(*self.candidates) if packet.size)
        for packet in islice(packets, _PIPE_LOOKAHEAD_PACKETS):
            self._read_ahead.append(packet)
            counts[packet.stream.index] += 1
            if counts[self.candidates[0].index] > 1:
                break
        return max(self.candidates, key=lambda stream: min(counts[stream.index], 2))


def main_track_index(track: Track, reopen: Callable[[int], AbstractContextManager[Track]]) -> int:
    """The largest track that moves. One picture beside a track that moves is a poster."""

    def pictures(stream: VideoStream) -> int:
        with reopen(stream.index) as other:
            shown = (packet for packet in other.packets() if not packet.is_discard)
            return len(list(islice(shown, 2)))

    if len(track.candidates) == 1:
        return track.stream.index
    return max(track.candidates, key=pictures).index


@contextmanager
def open_track(
    path: Path,
    context: ReadContext,
    index: int | None = None,
    joined: JoinedFile | None = None,
    **options: str,
) -> Iterator[Track]:
    """With `joined`, that is read, and `path` only names it."""
    # No name is taken for a URL or a pattern, and no file can make FFmpeg open anything else
    # but a local file.
    options |= {"protocol_whitelist": "file", "pattern_type": "none"}
    options["max_pixels"] = str(MAX_PIXELS)
    options["merge_pmt_versions"] = "1"  # A joined recording may number its tracks anew.
    raw_options = _raw_options(context)
    data: VideoFile | _Pipe = joined or path
    target: Any = f"file:{os.path.abspath(path)}"
    with ExitStack() as stack:
        if path == STANDARD_INPUT:
            data = target = _Pipe(standard_input())
        elif not path.is_file():
            with file_errors(path, "read"):
                data = target = _Pipe(stack.enter_context(path.open("rb", buffering=0)))
        elif pieces := joined or whole_fragments(path):
            target = stack.enter_context(pieces.open())
        try:
            with open_container(
                target, "rawvideo" if raw_options else None, options | raw_options
            ) as container:
                yield Track(container, path, data, index)
            return
        except av.FFmpegError as error:
            raise_if_not_at_fault(path, error)
            cause = error.strerror  # Not chained, or a false lack of memory would end the run.
    if isinstance(data, _Pipe):
        way_out = "for headerless frames, give --raw; a dump must be a file, or come as -"
    elif is_cut_short(data, "mov"):
        raise Error(f"{path}: it is cut short, before its index; copy it again")
    else:
        way_out = "check that it opens"
    raise NotMediaError(f"{path}: not a readable video or image ({cause}); {way_out}")


def _bytes_from(file: IO[bytes], offset: int) -> bytes:
    file.seek(offset if offset >= 0 else max(0, file.seek(0, os.SEEK_END) + offset))
    return file.read(_MAX_END_BYTES)


def _raw_options(context: ReadContext) -> dict[str, str]:
    if not (raw := context.option("raw")):
        return {}
    width, height, pixel_format = raw
    check_size(width, height, "--raw")
    try:
        av.VideoFormat(pixel_format)
    except ValueError as error:
        raise UsageError(
            f"--raw: {pixel_format} is not an FFmpeg pixel format, as gray and rgb24 are"
        ) from error
    return {
        "video_size": f"{width}x{height}",
        "pixel_format": pixel_format,
        "framerate": str(context.settings.rate or DEFAULT_RATE_HZ),
    }


def _video_streams(container: InputContainer, path: Path) -> list[VideoStream]:
    if container.format.name in _TEXT_FORMATS:
        raise NotMediaError(f"{path}: it is text, not a video or image; check the name")
    every = container.streams.video
    streams = [stream for stream in every if not stream.disposition & Disposition.attached_pic]
    if not streams:
        held = "only cover art" if every else "no video stream"
        raise NotMediaError(f"{path}: it has {held}; give a video or an image")
    streams = [stream for stream in streams if stream.codec_context]
    if not streams and container.format.name.endswith(("_pipe", "image2")):
        raise Error(f"{path}: there is no reader for this kind of image; save it as PNG")
    if not streams:
        raise Error(f"{path}: there is no decoder for its video; convert it to H.264")
    return sorted(streams, key=lambda stream: -prod(_size(stream)))


def _size(stream: VideoStream) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height


def _mp4_crop(file: IO[bytes], stream: VideoStream) -> Crop:
    for track in find(file, b"moov/trak"):
        header = b"".join(content(file, box) for box in find(file, b"tkhd", track))
        if int.from_bytes(header[20:24] if header[:1] == b"\1" else header[12:16]) != stream.id:
            continue
        for descriptions in find(file, b"mdia/minf/stbl/stsd", track):
            for entry in islice(boxes(file, descriptions, skip_bytes=8), 1):
                for box in find(file, b"clap", entry, _SAMPLE_ENTRY_BYTES):
                    edges = clean_aperture(content(file, box), *_size(stream))
                    return edges or Crop()
    return Crop()
