"""Takes over the frames that a broken run of `convert` left in OUT.partial."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from dmdplanes.dump.header import Header
from dmdplanes.dump.mapped import MappedDump
from dmdplanes.dump.records import Head
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.errors import DamagedError, Error, notice
from dmdplanes.model.spans import Timed
from dmdplanes.render.pipeline import Rendered

T = TypeVar("T")
_SPOT_CHECKS = 16


class Earlier:
    """The sound frames at the start of a partial dump; none, if `partial` is None.

    A dump does not name its source. So every frame's time is compared with the input's, and some
    frames, the first and last among them, are rendered again and must come out the same.
    """

    def __init__(self, partial: Path | None, header: Header) -> None:
        self._partial = partial
        self._kept: list[tuple[int, Head, list[int]]] = []
        if partial and not _ends_within_header(partial, header):
            self._read(partial, header)
        elif partial:
            notice(f"{partial}: there is nothing to resume, so this starts at the first frame")
        last = self.frames - 1
        self._checked = sorted({last * step // _SPOT_CHECKS for step in range(_SPOT_CHECKS + 1)})
        if not self._kept:
            self._checked = []

    @property
    def frames(self) -> int:
        return len(self._kept)

    def _read(self, partial: Path, header: Header) -> None:
        with MappedDump(partial) as dump:
            if dump._header.encode() != header.encode():
                raise self._mismatch("other settings")
            bit_values = 1 << np.arange(header.bits)
            for index in range(len(dump)):
                try:
                    planes = dump[index].planes
                except DamagedError:
                    notice(f"{partial}: frame {index} is damaged, so this resumes from there")
                    return
                mirrors_on = np.bitwise_count(planes).sum(axis=(0, 3, 4), dtype=np.int64)
                self._kept.append((*dump._locate(index), (mirrors_on @ bit_values).tolist()))

    def still_to_render(self, frames: Iterable[Timed[T]]) -> Iterator[Timed[T]]:
        for frame in frames:
            if frame.index < self.frames:
                head = self._kept[frame.index][1]
                if (head.time_ns, head.duration_ns) != (frame.time_ns, frame.duration_ns):
                    raise self._mismatch("another input")
            if frame.index >= self.frames or frame.index in self._checked:
                yield frame

    def take_over(
        self,
        records: Iterator[Rendered],
        file: BinaryIO,
        writer: DumpWriter,
        count_frame: Callable[[Sequence[int], int], None],
    ) -> Iterator[Rendered]:
        """Checks the repeated records, puts `writer` after the kept frames, and gives the rest."""
        for index in self._checked:
            again = next(records, None)
            if not again or again.record.head != self._kept[index][1]:
                raise self._mismatch("another input or compression")
        for offset, head, level_totals in self._kept:
            writer.adopt_frame(offset, head)
            count_frame(level_totals, head.duration_ns)
        if self._partial:
            file.seek(writer.size_bytes)
            file.truncate()
        return records

    def _mismatch(self, what: str) -> Error:
        return Error(f"{self._partial}: it was made with {what}; use the same, or drop --resume")


def _ends_within_header(partial: Path, header: Header) -> bool:
    start = BytesIO()
    DumpWriter(start).write_header(header)
    return partial.stat().st_size <= start.tell() and start.getvalue().startswith(
        partial.read_bytes()
    )
