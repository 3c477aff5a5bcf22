"""Frames to records, and back."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np

from dmdplanes.errors import DamagedError, Error
from dmdplanes.model.frame import Frame, Header, Planes
from dmdplanes.parsing.options import Choice, parse_option
from dmdplanes.render.packing import from_residuals, to_residuals
from dmdplanes.render.repeats import same_array
from dmdplanes.system.threads import map_in_order

from .compression import COMPRESSIONS
from .records import FRAME, PLAIN, REPEAT, REPEATS_SINCE_VERSION, Head, Record

_MOST_COMPRESSOR_THREADS = 8
_BY_ENCODING = {own.encoding: own for own in COMPRESSIONS.values()}


class FrameEncoder:
    """Compresses, if asked to, on several threads."""

    def __init__(self, compress: object, threads: int, is_offered_residuals: bool = False) -> None:
        name = parse_option("compress", compress or "none", Choice("none", *COMPRESSIONS))
        self._compression = COMPRESSIONS.get(name)
        self.compresses = self._compression is not None
        self.takes_residuals = is_offered_residuals and bool(
            self._compression and self._compression.predicts
        )
        """Whether the frames that it is given are to hold residual planes already."""
        self.format_version = self._compression.format_version if self._compression else 1
        self._threads = min(threads, _MOST_COMPRESSOR_THREADS) if self.compresses else 0
        self.frames_held = self._threads + 1
        """How many frames' planes it may need at once."""

    def records(self, frames: Iterable[Frame]) -> Generator[Record, None, None]:
        """A record may share its frame's memory, so use each before taking the next."""
        if self.compresses:
            return map_in_order(self._record, self._with_originals(frames), self._threads)
        return (self._record((frame, frame.index)) for frame in frames)

    def _with_originals(self, frames: Iterable[Frame]) -> Iterator[tuple[Frame, int]]:
        """Each frame, with the number of the frame whose record is to hold its planes."""
        before, original = None, 0
        for frame in frames:
            rows = frame.planes.reshape(-1, frame.planes.shape[-1])
            if before is None or not same_array(before, rows):
                original = frame.index
            before = rows if self.format_version >= REPEATS_SINCE_VERSION else None
            yield frame, original

    def _record(self, frame_and_original: tuple[Frame, int]) -> Record:
        frame, original = frame_and_original
        head = Head(FRAME, PLAIN, frame.index, frame.time_ns, frame.duration_ns)
        if original != frame.index:
            return Record.of(head._replace(encoding=REPEAT, original=original), b"")
        planes, columns = frame.planes, frame.header.device.columns
        if compression := self._compression:
            must_predict = compression.predicts and not self.takes_residuals
            packed = compression.pack(
                (to_residuals(planes, columns) if must_predict else planes).data
            )
            if len(packed) < planes.nbytes:
                return Record.of(head._replace(encoding=compression.encoding), packed)
        return Record.of(
            head, (from_residuals(planes, columns) if self.takes_residuals else planes).data
        )


def is_frame_head(head: Head, index: int, header: Header, format_version: int) -> bool:
    if head.tag != FRAME or head.number != index or head.duration_ns == 0:
        return False
    if head.encoding == REPEAT:
        is_known = format_version >= REPEATS_SINCE_VERSION
        return is_known and head.original < index and head.checksum_matches(memoryview(b""))
    if compression := _BY_ENCODING.get(head.encoding):
        is_known = format_version >= compression.format_version
        return is_known and head.payload_bytes < header.frame_bytes
    return head.encoding == PLAIN and head.payload_bytes == header.frame_bytes


def damaged_frame(origin: object, index: int, cause: str) -> DamagedError:
    return DamagedError(f"{origin}: frame {index} is damaged ({cause}); copy or convert it again")


def changed_file(origin: object) -> Error:
    return Error(f"{origin}: it was written over or cut while it was open; open it again")


def check_repeat(head: Head, before: Head, origin: object) -> None:
    """Raises unless it names the planes of the frame before it, which is all that a stream has."""
    if head.original != (before.original if before.encoding == REPEAT else before.number):
        raise damaged_frame(origin, head.number, "it repeats another frame than the one before")


def decode_planes(head: Head, padded: memoryview, header: Header, origin: object) -> Planes:
    """Of a frame that is no repeat."""
    try:
        if not head.checksum_matches(padded):
            raise ValueError("its checksum does not match")
        payload = padded[: head.payload_bytes]
        if compression := _BY_ENCODING.get(head.encoding):
            return compression.expand(payload, header)
        return np.frombuffer(payload, np.uint8).reshape(header.planes_shape)
    except ValueError as error:
        raise damaged_frame(origin, head.number, str(error)) from error
