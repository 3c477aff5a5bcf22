"""A video as timed pictures."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import av

from dmdplanes.errors import DamagedError, Error
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.model.spans import Length, Span, from_timestamps
from dmdplanes.render.picture import Picture
from dmdplanes.system.inputs import STANDARD_INPUT
from dmdplanes.system.messages import count_text, time_text

from ..source import ReadContext, Source
from .aspect import PixelAspects
from .decoding import BrokenStreamError, create_decoder, decoded_frames, sound_packets
from .deinterlace import deinterlaced
from .ffmpeg import as_fraction
from .gpu_decoding import GpuDecoder, GpuDecoding, GpuDecodingError, try_gpu
from .pictures import FrameConverter
from .timestamps import JOINABLE_FORMATS, DisplayOrder, Stamped, is_clock_break, without_jumps
from .track import Track, main_track_index, open_track
from .truncation import is_cut_short

_SEEKABLE_FORMATS = ("mov", "matroska")
# Others may name further files, as ffconcat, HLS and DASH lists do.
_SELF_CONTAINED_FORMATS = (
    *("asf", "av1", "avi", "dv", "flv", "h264", "hevc", "ivf", "m4v", "matroska", "mjpeg", "mov"),
    *("mpeg", "mpegts", "mpegvideo", "mxf", "nut", "obu", "ogg", "rawvideo", "yuv4mpegpipe"),
)
_SEEK_FROM_S = 4


@dataclass
class _Extent:
    """The timestamps that the packets seen so far span."""

    first_pts: int = 2**63
    end_pts: int = -(2**63)

    def key_packets(self, packets: Iterator[Any]) -> Iterator[Any]:
        """The others only count toward the extent."""
        for packet in packets:
            if packet.pts is not None and not packet.is_discard:
                self.first_pts = min(self.first_pts, packet.pts)
                self.end_pts = max(self.end_pts, packet.pts + (packet.duration or 1))
            if packet.is_keyframe:
                yield packet


class VideoSource(Source):
    """Also the stills that only FFmpeg reads, such as DPX."""

    def __init__(self, path: Path, context: ReadContext) -> None:
        super().__init__(path, context)
        self.length = Length(0, Fraction(0))
        self._warn = context.warner_for(path)
        self._is_still, self._format = False, ""
        self._track_index: int | None = None
        self._is_pipe = path == STANDARD_INPUT or not path.is_file()
        if self._is_pipe:
            return
        # Probing would otherwise decode several frames, to learn nothing that is needed here.
        with self._open(skip_frame="all") as track:
            self._track_index = main_track_index(track, partial(open_track, path, context))
            stream: Any = track.container.streams[self._track_index]
            self._format = name = track.format
            self._is_still = name == "image2" or (name.endswith("_pipe") and name != "jpeg_pipe")
            self.is_self_contained = self._is_still or name in _SELF_CONTAINED_FORMATS
            if stream.duration and stream.time_base:
                seconds = stream.duration * as_fraction(stream.time_base)
            else:
                seconds = Fraction(track.container.duration or 0, av.time_base)
            frames = stream.frames or round(seconds * as_fraction(stream.average_rate))
        self.length = Length(1, context.still_s()) if self._is_still else Length(frames, seconds)

    @property
    def is_video(self) -> bool:
        return not self._is_still

    def counted_length(self) -> Length:
        if self._is_pipe or self._is_still:
            return self.length
        frames, ticks, seconds = 0, 0, self.length.seconds
        with self._open() as track:
            for packet in track.packets():
                frames, ticks = frames + 1, ticks + (packet.duration or 0)
            if self._format in JOINABLE_FORMATS:  # Whose stated length includes every jump.
                seconds = ticks * track.time_base
        return Length(frames, seconds or frames / DEFAULT_RATE_HZ)

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        """Where the GPU gives up, the CPU starts over and takes on from the same frame."""
        done = 0
        if self.context.gpu and self.context.settings.decode != "cpu" and self.is_video:
            try:
                if self._is_pipe:
                    raise GpuDecodingError("a pipe cannot be read twice, for a trial")
                for span in self._spans(skip_s, try_gpu(self._open, self.context.gpu)):
                    done += 1
                    yield span
                return
            except GpuDecodingError as error:
                self.context.fall_back_to_cpu(self.path, str(error))
        yield from islice(self._spans(skip_s, None), done, None)

    def _spans(self, skip_s: Fraction, on_gpu: GpuDecoding | None) -> Iterator[Span[Picture]]:
        seek_s = self._seekable_start(skip_s)
        with self._open() as track:
            converter, first_s = self._converter(track, on_gpu), None
            if seek_s:
                first_s, key_s = seek_s
                track.seek(key_s)
            stamps = (
                (partial(converter.picture, frame, pixel_aspect), time_s, stated_s)
                for frame, time_s, stated_s, pixel_aspect in self._decode(
                    track, first_s, on_gpu=on_gpu
                )
            )
            if self._is_still:
                yield Span(next(stamps)[0], Fraction(0), self.context.still_s())
            elif self.context.settings.raw:  # Its times are known, so no frame waits for the next.
                each_s = 1 / (self.context.settings.rate or DEFAULT_RATE_HZ)
                for index, (load, _, _) in enumerate(stamps):
                    yield Span(load, index * each_s, (index + 1) * each_s)
            else:
                yield from from_timestamps(stamps, partial(self._warn, "time"), first_s)
        self.warn_if_underrange(converter.underrange)

    def has_key_frames(self, count: int) -> bool:
        """False too if its clock may jump, since only all its frames can tell its time then."""
        if self._is_pipe or self._is_still:
            return False
        is_joinable = self._format in JOINABLE_FORMATS
        keys, others, last_dts = 0, 0, None
        with self._open() as track:
            for packet in track.packets():
                if is_joinable and packet.dts is not None:
                    step = 0 if last_dts is None else packet.dts - last_dts
                    if is_clock_break(step * track.time_base):
                        return False
                    last_dts = packet.dts
                if keys < count:
                    is_key = packet.is_keyframe and packet.pts is not None
                    keys, others = keys + is_key, others + (not is_key)
                elif not is_joinable:
                    break
        return keys >= count and others > 0

    def key_spans(self) -> Iterator[Span[Picture]]:
        with self._open() as track:
            converter, extent = self._converter(track), _Extent()
            held = None
            for frame, time_s, _, pixel_aspect in self._decode(track, None, extent):
                if time_s is None:
                    raise Error(f"{self.path}: it has no timestamps, so --quick cannot sample it")
                start_s = time_s - extent.first_pts * track.time_base if held else Fraction(0)
                if held and start_s <= held[1]:
                    raise Error(f"{self.path}: its timestamps go back, so --quick cannot sample it")
                if held:
                    yield Span(*held, start_s)
                held = partial(converter.picture, frame, pixel_aspect), start_s
            if held:
                yield Span(*held, (extent.end_pts - extent.first_pts) * track.time_base)

    def key_frames(self) -> list[tuple[int, Fraction]]:
        """The number and time of each key frame, or none if the packets do not tell reliably."""
        if self._is_pipe or self._is_still:
            return []
        with self._open() as track:
            packets = [
                (packet.pts, packet.is_keyframe)
                for packet in track.packets()
                if not packet.is_discard
            ]
            time_base = track.time_base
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
        return self._format in _SEEKABLE_FORMATS

    def _open(self, **options: str) -> AbstractContextManager[Track]:
        return open_track(self.path, self.context, self._track_index, **options)

    def _converter(self, track: Track, on_gpu: GpuDecoding | None = None) -> FrameConverter:
        codec = track.stream.codec_context.name
        converter = FrameConverter(self.path, self.context, codec, track.crop())
        converter.orientation = on_gpu.orientation if on_gpu else converter.orientation
        return converter

    def _seekable_start(self, skip_s: Fraction) -> tuple[Fraction, Fraction] | None:
        """The first frame's timestamp and a time to seek to, if a trial shows that it works."""
        if skip_s < _SEEK_FROM_S or not self.can_seek():
            return None
        if (first_s := self._first_time_s(None)) is None:
            return None
        # A second early, so that the deinterlacer has the frames before the first one used.
        key_s = first_s + skip_s - 1
        found_s = self._first_time_s(key_s)
        return None if found_s is None or found_s > key_s else (first_s, key_s)

    def _first_time_s(self, seek_s: Fraction | None) -> Fraction | None:
        with self._open() as track:
            if seek_s is not None:
                track.seek(seek_s)
            order, decoder = DisplayOrder(), create_decoder(track, threads=1)
            frames = decoded_frames(order.noting(track.packets()), decoder)
            try:
                first = next(order.restamp(Stamped.of(f, track.time_base) for f in frames), None)
            except BrokenStreamError:
                return None
            return first.time_s if first else None

    def _decode(
        self,
        track: Track,
        first_s: Fraction | None,
        keys_only: _Extent | None = None,
        on_gpu: GpuDecoding | None = None,
    ) -> Iterator[Stamped]:
        """Stops with DamagedError at the first frame that is not as it was encoded."""
        count, end_s, cause = 0, None, None
        aspects, order = PixelAspects(track.stream), DisplayOrder()
        threads = self.context.settings.thread_count
        decoder: Any = GpuDecoder(track, on_gpu.gpu) if on_gpu else create_decoder(track, threads)
        packets = sound_packets(track, self._warn)
        if keys_only:
            decoder.skip_frame = "NONKEY"
            packets = keys_only.key_packets(packets)

        def until_damage() -> Iterator[Stamped]:
            """Ends quietly, so that the later steps give up the frames that they hold."""
            nonlocal cause
            try:
                for frame in decoded_frames(order.noting(packets), decoder):
                    yield Stamped.of(frame, track.time_base, aspects.of(frame, decoder))
            except BrokenStreamError as error:
                cause = f"damaged ({error})"

        frames = until_damage()
        if not keys_only:
            frames = order.restamp(frames)
            if track.format in JOINABLE_FORMATS:
                frames = without_jumps(frames, self._warn)
            frames = deinterlaced(frames)
        for stamped in frames:
            first_s = stamped.time_s if first_s is None else first_s
            end_s = end_s if stamped.time_s is None else stamped.time_s + stamped.stated_s
            count += 1
            if self.is_video:
                self.context.decoded_on.add("gpu" if on_gpu else "cpu")
            yield stamped
        if not self._is_pipe and is_cut_short(self.path, track.format):
            cause = "cut short"
        if not count:
            raise Error(f"{self.path}: it is {cause or 'empty'}, and has no frame that can be read")
        if cause:
            reached_s = 0 if end_s is None else end_s - (first_s or 0)
            raise DamagedError(
                f"{self.path}: it is {cause}, and could be read for only "
                f"{count_text(count, 'frame')}, up to {time_text(float(reached_s))}"
            )
