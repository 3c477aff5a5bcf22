"""Video files and pipes, through FFmpeg."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from dmdplanes.errors import DamagedError, Error, UsageError
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.model.spans import Length, Span, from_timestamps
from dmdplanes.render.picture import MAX_PIXELS, Picture, check_size
from dmdplanes.system.inputs import STANDARD_INPUT, standard_input
from dmdplanes.system.messages import count_text, time_text

from .decoding import BrokenStreamError, Extent, decoded_frames
from .deinterlace import Stamped, deinterlaced
from .source import Reading, Source
from .truncation import is_cut_short, whole_fragments_bytes
from .video_frames import FrameConverter

# FFmpeg would draw a text file as a video of a terminal.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_SEEKABLE_FORMATS = ("mov", "matroska")
# Others may name further files, as ffconcat, HLS and DASH lists do.
_SELF_CONTAINED_FORMATS = (
    *("asf", "av1", "avi", "dv", "flv", "h264", "hevc", "ivf", "m4v", "matroska", "mjpeg", "mov"),
    *("mpeg", "mpegts", "mpegvideo", "mxf", "nut", "obu", "ogg", "rawvideo", "yuv4mpegpipe"),
)
_SEEK_FROM_S = 4
_SPARE_DECODER_THREADS = 4
_MAX_DECODER_THREADS = 16  # FFmpeg's own ceiling; each thread holds a frame.


class VideoSource(Source):
    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self.length = Length(0, Fraction(0))
        self._is_still = False
        self._is_pipe = path == STANDARD_INPUT or not path.is_file()
        if self._is_pipe:
            return
        # Probing would otherwise decode several frames, to learn nothing that is needed here.
        with self._open(skip_frame="all") as (container, stream):
            name = container.format.name
            self._is_still = name == "image2" or (name.endswith("_pipe") and name != "jpeg_pipe")
            self.is_self_contained = self._is_still or name.split(",")[0] in _SELF_CONTAINED_FORMATS
            if stream.duration and stream.time_base:
                seconds = stream.duration * stream.time_base
            else:
                seconds = Fraction(container.duration or 0, av.time_base)
            frames = stream.frames or round(seconds * (stream.average_rate or 0))
        self.length = Length(1, reading.still_s()) if self._is_still else Length(frames, seconds)

    def counted_length(self) -> Length:
        if self._is_pipe or self._is_still:
            return self.length
        with self._open() as (container, stream):
            frames = sum(packet.size > 0 for packet in container.demux(stream))
        return Length(frames, self.length.seconds or frames / DEFAULT_RATE_HZ)

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        seek_s = self._seekable_start(skip_s)
        with self._open() as (container, stream):
            converter = self._converter(stream)
            first_s = None
            if seek_s:
                first_s, key_s = seek_s
                container.seek(round(key_s / _time_base(stream)), stream=stream)
            frames = deinterlaced(self._decode(container, stream, first_s))
            stamps = (
                (partial(converter.picture, frame), time_s, stated_s)
                for frame, time_s, stated_s in frames
            )
            if self._is_still:
                yield Span(next(stamps)[0], Fraction(0), self.reading.still_s())
            elif self.reading.settings.raw:  # Its times are known, so no frame waits for the next.
                each_s = 1 / (self.reading.settings.rate or DEFAULT_RATE_HZ)
                for index, (load, _, _) in enumerate(stamps):
                    yield Span(load, index * each_s, (index + 1) * each_s)
            else:
                yield from from_timestamps(
                    stamps, partial(self.reading.tell, "time", self.path), first_s
                )
        self.tell_if_underrange(converter.underrange)

    def has_key_frames(self, count: int) -> bool:
        if self._is_pipe or self._is_still:
            return False
        with self._open() as (container, stream):
            keys = 0
            for number, packet in enumerate(container.demux(stream), 1):
                keys += packet.is_keyframe and packet.pts is not None
                if keys >= count:
                    return number > keys
        return False

    def key_spans(self) -> Iterator[Span[Picture]]:
        with self._open() as (container, stream):
            converter, extent = self._converter(stream), Extent()
            held = None
            for stamped in self._decode(container, stream, None, extent):
                time_s = stamped.time_s
                if time_s is None:
                    raise Error(f"{self.path}: it has no timestamps, so --quick cannot sample it")
                start_s = time_s - extent.first_pts * _time_base(stream) if held else Fraction(0)
                if held and start_s <= held[1]:
                    raise Error(f"{self.path}: its timestamps go back, so --quick cannot sample it")
                if held:
                    yield Span(*held, start_s)
                held = partial(converter.picture, stamped.frame), start_s
            if held:
                yield Span(*held, (extent.end_pts - extent.first_pts) * _time_base(stream))

    def key_frames(self) -> list[tuple[int, Fraction]]:
        """The number and time of each key frame, or none if the packets do not tell reliably."""
        if self._is_pipe or self._is_still:
            return []
        with self._open() as (container, stream):
            packets = [
                (packet.pts, packet.is_keyframe)
                for packet in container.demux(stream)
                if packet.size and not packet.is_discard
            ]
            time_base = _time_base(stream)
        stamped = sorted((pts, is_key) for pts, is_key in packets if pts is not None)
        keys = [pts or 0 for pts, is_key in packets if is_key]
        if len({pts for pts, _ in stamped}) < len(packets) or keys != sorted(keys):
            return []
        return [
            (number, (pts - stamped[0][0]) * time_base)
            for number, (pts, is_key) in enumerate(stamped)
            if is_key
        ]

    def can_seek(self) -> bool:
        with self._open() as (container, _):
            return container.format.name.split(",")[0] in _SEEKABLE_FORMATS

    def _converter(self, stream: VideoStream) -> FrameConverter:
        aspect = stream.sample_aspect_ratio or Fraction(1)
        return FrameConverter(self.path, self.reading, stream.codec_context.name, aspect)

    def _seekable_start(self, skip_s: Fraction) -> tuple[Fraction, Fraction] | None:
        """The first frame's timestamp and a time to seek to, if a trial shows that it works."""
        if skip_s < _SEEK_FROM_S or self._is_pipe or not self.can_seek():
            return None
        with self._open() as (container, stream):
            first = next(container.decode(stream), None)
            if not first or first.pts is None:
                return None
            first_s = first.pts * _time_base(stream)
            # A second early, so that the deinterlacer has the frames before the first one used.
            key_s = first_s + skip_s - 1
            container.seek(round(key_s / _time_base(stream)), stream=stream)
            found = next(container.decode(stream), None)
            if not found or found.pts is None or found.pts * _time_base(stream) > key_s:
                return None
            return first_s, key_s

    @contextmanager
    def _open(self, **options: str) -> Iterator[tuple[InputContainer, VideoStream]]:
        # No name is taken for a URL or a pattern, and no file can make FFmpeg open anything else
        # but a local file.
        options |= {"protocol_whitelist": "file", "pattern_type": "none"}
        options["max_pixels"] = str(MAX_PIXELS)
        target: Any = f"file:{os.path.abspath(self.path)}"
        if self.path == STANDARD_INPUT:
            target = standard_input()
        elif not self._is_pipe and (usable_bytes := whole_fragments_bytes(self.path)):
            target = f"subfile,,start,0,end,{usable_bytes},,:{target}"
            options["protocol_whitelist"] = "subfile,file"
        raw_options = self._raw_options()
        try:
            with av.open(
                target,
                "r",
                format="rawvideo" if raw_options else None,
                options=options | raw_options,
                metadata_errors="replace",
            ) as container:
                yield container, self._main_stream(container)
        except av.FFmpegError as error:
            if not self._is_pipe and is_cut_short(self.path, "mov"):
                raise Error(
                    f"{self.path}: it is cut short, before its index; copy it again"
                ) from error
            way_out = (
                "for headerless frames, give --raw" if self._is_pipe else "check that it plays"
            )
            raise Error(
                f"{self.path}: not a readable video or image ({error.strerror}); {way_out}"
            ) from error

    def _raw_options(self) -> dict[str, str]:
        settings = self.reading.settings
        if not (raw := self.reading.option("raw")):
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
            "framerate": str(settings.rate or DEFAULT_RATE_HZ),
        }

    def _main_stream(self, container: InputContainer) -> VideoStream:
        streams = [
            stream
            for stream in container.streams.video
            if not stream.disposition & Disposition.attached_pic
        ]
        if container.format.name in _TEXT_FORMATS:
            raise Error(f"{self.path}: it is text, not a video or image; check the name")
        if not streams:
            held = "only cover art" if container.streams.video else "no video stream"
            raise Error(f"{self.path}: it has {held}; give a video or an image")
        streams = [stream for stream in streams if stream.codec_context]
        if not streams:
            raise Error(f"{self.path}: there is no decoder for its video; convert it to H.264")
        main = max(streams, key=lambda stream: stream.width * stream.height)
        if main.width and main.height:
            check_size(main.width, main.height, self.path)
        for other in container.streams:
            if other is not main:
                other.discard = av.stream.Discard.all
        return main

    def _decoder(self, stream: VideoStream) -> Any:
        decoder: Any = stream.codec_context
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
            decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
            for tag in ("colorspace", "color_range", "color_trc", "color_primaries"):
                setattr(decoder, tag, getattr(stream.codec_context, tag))
        threads = self.reading.settings.thread_count
        decoder.thread_type = "AUTO"
        # Frame threads often wait for each other, so spare ones keep the cores busy. Each also
        # holds a frame back, which a live pipe would feel.
        spare = 0 if threads == 1 else 1 if self._is_pipe else _SPARE_DECODER_THREADS
        decoder.thread_count = min(threads + spare, _MAX_DECODER_THREADS)
        decoder.options = {"max_pixels": str(MAX_PIXELS)}
        return decoder

    def _decode(
        self,
        container: InputContainer,
        stream: VideoStream,
        first_s: Fraction | None,
        keys_only: Extent | None = None,
    ) -> Iterator[Stamped]:
        """Stops with DamagedError at the first frame that is not as it was encoded."""
        time_base, count, last, cause = _time_base(stream), 0, None, None
        path = None if self._is_pipe else self.path
        try:
            for frame in decoded_frames(container, stream, self._decoder(stream), path, keys_only):
                time_s = None if frame.pts is None else frame.pts * time_base
                stated_s = (frame.duration or 0) * time_base
                first_s = time_s if first_s is None else first_s
                last = last if time_s is None else (time_s, stated_s)
                count += 1
                yield Stamped(frame, time_s, stated_s)
        except BrokenStreamError as error:
            cause = f"damaged ({error})"
        if not self._is_pipe and is_cut_short(self.path, container.format.name):
            cause = "cut short"
        if not count:
            raise Error(f"{self.path}: it is {cause or 'empty'}, and has no frame that can be read")
        if cause:
            reached_s = sum(last) - (first_s or 0) if last else 0
            raise DamagedError(
                f"{self.path}: it is {cause}, and could be read for only "
                f"{count_text(count, 'frame')}, up to {time_text(float(reached_s))}"
            )


def _time_base(stream: VideoStream) -> Fraction:
    return stream.time_base or Fraction(1, av.time_base)
