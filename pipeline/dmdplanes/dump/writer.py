"""Writes a dump in one pass, with no seeking."""

import tempfile
import weakref
from typing import BinaryIO

from dmdplanes.model.frame import Header

from .header import encode_header
from .records import ALIGNMENT, DONE, HEADER, INDEX, Head, Record, pack_preamble

_OFFSET_BYTES_HELD = 2**20


class DumpWriter:
    """The header goes out with the first frame, so that a run that fails at once writes nothing."""

    def __init__(self, file: BinaryIO, header: Header, format_version: int = 1) -> None:
        self._file, self.header, self.format_version = file, header, format_version
        self._offsets = bytearray()
        self._spilled: BinaryIO | None = None  # So that an endless stream's memory stays flat.
        self.frames = self.size_bytes = self.duration_ns = 0

    def write_header_to(self, file: BinaryIO) -> int:
        """Returns how many bytes that took."""
        file.write(pack_preamble(self.format_version))
        return ALIGNMENT + _write_record(file, Record.of(Head(HEADER), encode_header(self.header)))

    def write_frame(self, record: Record) -> None:
        self.size_bytes = self.size_bytes or self.write_header_to(self._file)
        offset = self.size_bytes
        self._write(record)
        self._list_frame(offset, record.head)

    def adopt_frame(self, offset: int, head: Head) -> None:
        """Counts a frame that an earlier run wrote to this file."""
        self._list_frame(offset, head)
        self.size_bytes = offset + ALIGNMENT + head.padded_bytes

    def finish(self) -> None:
        """Writes the index, which is what marks a dump as complete."""
        index_offset = self.size_bytes
        head = Head(INDEX, number=self.frames, duration_ns=self.duration_ns)
        if self._spilled:
            self._spilled.seek(0)
            self._offsets[:0] = self._spilled.read()
        self._write(Record.of(head, self._offsets))
        self._write(Record.of(Head(DONE, number=index_offset), b""))

    def _list_frame(self, offset: int, head: Head) -> None:
        self._offsets += offset.to_bytes(8, "little")
        if len(self._offsets) >= _OFFSET_BYTES_HELD:
            if not self._spilled:
                self._spilled = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._spilled.close)
            self._spilled.write(self._offsets)
            self._offsets.clear()
        self.frames += 1
        self.duration_ns = head.time_ns + head.duration_ns

    def _write(self, record: Record) -> None:
        self.size_bytes += _write_record(self._file, record)


def _write_record(file: BinaryIO, record: Record) -> int:
    file.write(record.head.pack())
    file.write(record.payload)
    file.write(bytes(record.head.padded_bytes - record.head.payload_bytes))
    file.flush()
    return ALIGNMENT + record.head.padded_bytes
