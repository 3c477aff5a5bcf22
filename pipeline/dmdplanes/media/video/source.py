"""A video as timed pictures."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av

from dmdplanes.errors import DamagedError, Error
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.model.spans import Length, Span, from_timestamps, one_after_another
from dmdplanes.render.picture import Picture
from dmdplanes.system.inputs import STANDARD_INPUT
from dmdplanes.system.messages import count_text, time_text

from ..source import ReadContext, Seeking, Source, raise_if_not_at_fault
from ..split_video import JoinedFile
from .aspect import PixelAspects
from .decoding import BrokenStreamError, create_decoder, decoded_frames
from .deinterlace import deinterlaced, is_field, woven
from .ending import Ending
from .ffmpeg import as_fraction
from .gpu_decoding import GpuDecoding, GpuRoute
from .packets import intact_packets
from .pictures import FrameConverter
from .seeking import FrameFinder, seeking_of
from .timestamps import JOINABLE_FORMATS, DisplayOrder, Stamped, is_clock_break, without_jumps
from .track import Track, main_track_index, open_track

_SEEKABLE_FORMATS = ("mov", "matroska")
# Others may name further files, as ffconcat, HLS and DASH lists do.
_SELF_CONTAINED_FORMATS = (
    *("asf", "av1", "avi", "dv", "flv", "h264", "hevc", "ivf", "m4v", "matroska", "mjpeg", "mov"),
    *("mpeg", "mpegts", "mpegvideo", "mxf", "nut", "obu", "ogg", "rawvideo", "yuv4mpegpipe"),
)
_SEEK_FROM_S = 4


@dataclass
class _FirstStamp:
    """The earliest timestamp of the packets seen so far."""

    pts: int = 2**63

    def key_packets(self, packets: Iterator[Any]) -> Iterator[Any]:
        """The others only count toward that."""
        for packet in packets:
            if packet.pts is not None and not packet.is_discard:
                self.pts = min(self.pts, packet.pts)
            if packet.is_keyframe:
                yield packet


class VideoSource(Source):
    """Also the stills that only FFmpeg reads, such as DPX."""

    def __init__(self, path: Path, context: ReadContext, joined: JoinedFile | None = None) -> None:
        """With `joined`, that is read, and `path` only names it."""
        super().__init__(path, context)
        self._joined = joined
        self.length = Length(0, Fraction(0))
        self._warn = context.warner_for(path)
        self._is_still, self._format = False, ""
        self._track_index: int | None = None
        self._is_pipe = path == STANDARD_INPUT or not path.is_file()
        self._gpu_route = GpuRoute(path, context, None if self._is_pipe else self._open)
        if self._is_pipe:
            return
        # Probing would otherwise decode several frames, to learn nothing that is needed here.
        with self._open(skip_frame="all") as track:
            self._track_index = main_track_index(
                track, partial(open_track, path, context, joined=joined)
            )
            stream: Any = track.container.streams[self._track_index]
            self._format = name = track.format
            self._is_still = name == "image2" or (name.endswith("_pipe") and name != "jpeg_pipe")
            self.is_self_contained = not joined and (
                self._is_still or name in _SELF_CONTAINED_FORMATS
            )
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
        read = partial(self._spans, skip_s)
        return self._gpu_route.spans(read) if self.is_video else read(None)

    def _spans(self, skip_s: Fraction, on_gpu: GpuDecoding | None) -> Iterator[Span[Picture]]:
        seek_s = self._seekable_start(skip_s)
        with self._open() as track:
            converter, first_s = self._converter(track, on_gpu), None
            if seek_s:
                first_s, key_s = seek_s
                track.seek(key_s)
            ending = Ending(track, self._open, self._warn)
            stamps = (
                (partial(converter.picture, frame, pixel_aspect), time_s, stated_s)
                for frame, time_s, stated_s, pixel_aspect, _ in self._decode(
                    track, first_s, ending, on_gpu=on_gpu
                )
            )
            if self._is_still:
                yield Span(next(stamps)[0], Fraction(0), self.context.still_s())
            elif self.context.settings.raw:  # Its times are known, so no frame waits for the next.
                each_s = 1 / (self.context.settings.rate or DEFAULT_RATE_HZ)
                for index, (load, _, _) in enumerate(stamps):
                    yield Span(load, index * each_s, (index + 1) * each_s)
            else:
                warn = partial(self._warn, "time")
                yield from from_timestamps(stamps, warn, first_s, ending.last_frame_s)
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
            converter, first = self._converter(track), _FirstStamp()
            held, ending = None, Ending(track, self._open, self._warn)
            for frame, time_s, _, pixel_aspect, _ in self._decode(track, None, ending, first):
                if time_s is None:
                    raise Error(f"{self.path}: it has no timestamps, so --quick cannot sample it")
                start_s = time_s - first.pts * track.time_base if held else Fraction(0)
                if held and start_s <= held[1]:
                    raise Error(f"{self.path}: its timestamps go back, so --quick cannot sample it")
                if held:
                    yield Span(*held, start_s)
                held = partial(converter.picture, frame, pixel_aspect), start_s
            if held:
                last_start_s = (ending.last_start_s() or 0) - first.pts * track.time_base
                yield Span(*held, max(last_start_s, held[1]) + ending.last_frame_s())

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

    def seeking(self) -> Seeking | None:
        first_s = self._first_time_s(None) if self.can_seek() else None
        if first_s is None:
            return None
        with self._open(skip_frame="all") as track:
            return seeking_of(track, first_s, Ending(track, self._open, self._warn))

    def pictures_at(
        self, times_s: Sequence[Fraction], seeking: Seeking | None = None
    ) -> Iterator[Picture]:
        if not (seeking := seeking or self.seeking()):
            raise Error(f"{self.path}: it can only be read from start to end")
        self.context.decoded_on.add("cpu")
        first_s = seeking.first_s
        with self._open() as track:
            converter = self._converter(track)
            finder = FrameFinder(track, first_s, self.context.settings.thread_count, self._warn)
            with closing(finder):
                for time_s in times_s:
                    found = finder.on_screen_at(first_s + time_s)
                    yield converter.picture(found.frame, found.pixel_aspect)

    def _open(self, **options: str) -> AbstractContextManager[Track]:
        return open_track(self.path, self.context, self._track_index, self._joined, **options)

    def _converter(self, track: Track, on_gpu: GpuDecoding | None = None) -> FrameConverter:
        codec = track.stream.codec_context.name
        converter = FrameConverter(self.path, self.context, codec, track.crop())
        converter.orientation = on_gpu.orientation if on_gpu else converter.orientation
        converter.has_unused_alpha = track.has_unused_alpha()
        converter.is_aspect_of_crop = track.format == "mxf"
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
            except BrokenStreamError as error:
                raise_if_not_at_fault(self.path, error)
                return None
            # After a seek, fields might be paired otherwise.
            return first.time_s if first and not is_field(first.frame, decoder.name) else None

    def _decode(
        self,
        track: Track,
        first_s: Fraction | None,
        ending: Ending,
        keys_only: _FirstStamp | None = None,
        on_gpu: GpuDecoding | None = None,
    ) -> Iterator[Stamped]:
        """Stops with DamagedError at the first frame that is not as it was encoded."""
        count, end_s, cause = 0, None, None
        aspects, order = PixelAspects(track.stream), DisplayOrder()
        threads = self.context.settings.thread_count
        decoder: Any = on_gpu.decoder(track) if on_gpu else create_decoder(track, threads)
        packets = intact_packets(track, self._warn, ending.see)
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
                raise_if_not_at_fault(self.path, error)
                cause = f"damaged ({error})"

        frames = until_damage()
        if keys_only:
            frames = woven(frames, decoder.name, in_pairs=False)
        else:
            frames = woven(order.restamp(frames), decoder.name)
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
        if track.is_cut_short():
            cause = "cut short"
        if not count:
            raise_if_not_at_fault(self.path)
            raise Error(f"{self.path}: it is {cause or 'empty'}, and has no frame that can be read")
        if cause:
            reached_s = 0 if end_s is None else end_s - (first_s or 0)
            raise DamagedError(
                f"{self.path}: it is {cause}, and could be read for only "
                f"{count_text(count, 'frame')}, up to {time_text(float(reached_s))}"
            )


class VideoSections(Source):
    """Videos that play one after another under one name, as those of an HLS list with breaks."""

    is_self_contained = False

    def __init__(self, path: Path, context: ReadContext, sections: list[JoinedFile]) -> None:
        super().__init__(path, context)
        self._videos = [VideoSource(path, context, section) for section in sections]
        self.length = _total([video.length for video in self._videos])

    @property
    def is_video(self) -> bool:
        return True

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        return one_after_another(video.spans() for video in self._videos)

    def counted_length(self) -> Length:
        return _total([video.counted_length() for video in self._videos])


def _total(lengths: list[Length]) -> Length:
    seconds = sum((length.seconds for length in lengths), Fraction(0))
    return Length(sum(length.frames for length in lengths), seconds)
