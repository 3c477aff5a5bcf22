"""Opens a video file or pipe, and picks the track to read."""

import io
import os
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from fractions import Fraction
from itertools import islice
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
from ..source import NotMediaError, ReadContext
from .ffmpeg import as_fraction, open_container
from .matroska import video_crops
from .truncation import is_cut_short, whole_fragments_bytes

# FFmpeg would draw a text file as a video of a terminal.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_PIPE_HEAD_BYTES = 2**24
_PIPE_LOOKAHEAD_PACKETS = 250
_SAMPLE_ENTRY_BYTES = 78  # The fields of a visual sample entry, which its boxes follow.


class _Pipe:
    """A stream whose start can be read again. That of a true pipe is kept as it passes."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._kept = stream, io.BytesIO()
        self._is_keeping = not stream.seekable()  # Standard input may be a file.
        self.seekable, self.seek, self.tell = stream.seekable, stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        if self._is_keeping:
            self._kept.write(data)
            self._is_keeping = self._kept.tell() < _PIPE_HEAD_BYTES
        return data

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
        self, container: InputContainer, path: Path, pipe: _Pipe | None, index: int | None
    ) -> None:
        """Without `index`, it is a pipe's main track, or a file's largest."""
        self.container, self._pipe = container, pipe
        self.format = container.format.name.split(",")[0]
        self._path, self.file = path, None if pipe else path
        self.candidates = _video_streams(container, path)
        """Largest first."""
        self._read_ahead: deque[Any] = deque()
        chosen = [stream for stream in self.candidates if index in (None, stream.index)]
        if not chosen:
            raise Error(
                f"{path}: its tracks changed while it was being read; run this again, or if it is "
                "joined from several recordings, give each as a file of its own"
            )
        self.stream = self._first_that_moves() if pipe and len(chosen) > 1 else chosen[0]
        self.time_base = as_fraction(self.stream.time_base) or Fraction(1, av.time_base)
        if all(size := _size(self.stream)):
            check_size(*size, path)
        for other in container.streams:
            if other is not self.stream:
                other.discard = av.stream.Discard.all

    def packets(self) -> Iterator[Any]:
        while self._read_ahead:
            if (packet := self._read_ahead.popleft()).stream is self.stream:
                yield packet
        # PyAV ends in an IndexError, after the last packet, if a track was added on the way.
        with suppress(IndexError):
            for packet in self.container.demux(self.stream):
                if self.format == "asf" and packet.dts is not None:
                    packet.pts = packet.dts  # The file's only stamp. The other is FFmpeg's guess.
                if packet.size:  # An empty packet would end the decoder's input.
                    yield packet

    def seek(self, time_s: Fraction) -> None:
        self.container.seek(round(time_s / self.time_base), stream=self.stream)

    def crop(self) -> Crop:
        """The container's own. FFmpeg reads it, but neither applies it nor gives it to PyAV."""
        if self.format not in ("mov", "matroska"):
            return Crop()
        with self._pipe.from_start() if self._pipe else self._path.open("rb") as file:
            if self.format == "mov":
                return _mp4_crop(file, self.stream)
            place = self.container.streams.video.index(self.stream)
            return next(islice(video_crops(file), place, None), Crop())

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
    path: Path, context: ReadContext, index: int | None = None, **options: str
) -> Iterator[Track]:
    # No name is taken for a URL or a pattern, and no file can make FFmpeg open anything else
    # but a local file.
    options |= {"protocol_whitelist": "file", "pattern_type": "none"}
    options["max_pixels"] = str(MAX_PIXELS)
    options["merge_pmt_versions"] = "1"  # A joined recording may number its tracks anew.
    raw_options, pipe = _raw_options(context), None
    target = f"file:{os.path.abspath(path)}"
    with ExitStack() as stack:
        if path == STANDARD_INPUT:
            pipe = _Pipe(standard_input())
        elif not path.is_file():
            with file_errors(path, "read"):
                pipe = _Pipe(stack.enter_context(path.open("rb", buffering=0)))
        elif usable_bytes := whole_fragments_bytes(path):
            target = f"subfile,,start,0,end,{usable_bytes},,:{target}"
            options["protocol_whitelist"] = "subfile,file"
        try:
            with open_container(
                pipe or target, "rawvideo" if raw_options else None, options | raw_options
            ) as container:
                yield Track(container, path, pipe, index)
        except av.FFmpegError as error:
            if not pipe and is_cut_short(path, "mov"):
                raise Error(f"{path}: it is cut short, before its index; copy it again") from error
            for_pipes = "for headerless frames, give --raw; a dump must be a file, or come as -"
            way_out = for_pipes if pipe else "check that it opens"
            raise NotMediaError(
                f"{path}: not a readable video or image ({error.strerror}); {way_out}"
            ) from error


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
