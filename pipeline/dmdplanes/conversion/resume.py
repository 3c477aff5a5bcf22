"""The file OUT.partial, in which a broken run of `convert` leaves its frames."""

import os
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from dmdplanes.dump.file import FileDump
from dmdplanes.dump.records import Record
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.errors import DamagedError, Error, notice
from dmdplanes.model.devices import up_to_date
from dmdplanes.model.frame import Header
from dmdplanes.model.settings import Settings
from dmdplanes.system.inputs import DUMP_SIGNATURE


class PartialDump:
    """Nothing in the file is changed until `writer` is known to go on from a sound place."""

    def __init__(self, path: Path, file: BinaryIO, writer: DumpWriter) -> None:
        self._path, self._file, self._writer = path, file, writer
        self._size_bytes = os.fstat(file.fileno()).st_size
        if not DUMP_SIGNATURE.startswith(file.read(len(DUMP_SIGNATURE))):
            raise Error(f"{path}: it is in the way, and no dump; move it, or choose another output")

    def start_over(self) -> None:
        if self._size_bytes:
            notice(f"{self._path} was left by an earlier run, and is now started over")
        self._drop_the_rest()

    def resume(self, records: Iterator[Record]) -> None:
        """Takes one of `records` for each sound frame in the file, which must equal it.

        A dump does not name its source, so only rendering a frame again shows that it still holds.
        """
        if self._ends_within_header():
            notice(f"{self._path}: there is nothing to resume, so this starts at the first frame")
        else:
            with FileDump(self._path) as dump:
                self._adopt_frames(dump, records)
        self._drop_the_rest()

    def _adopt_frames(self, dump: FileDump, records: Iterator[Record]) -> None:
        if not _same_settings(dump.header, self._writer.header):
            raise self._mismatch("it was made with other settings")
        if dump.format_version != self._writer.format_version:
            raise self._mismatch("it was made with another compression")
        for index in range(len(dump)):
            try:
                dump[index]
            except DamagedError:
                notice(f"{self._path}: frame {index} is damaged, so this resumes from there")
                return
            offset, head = dump.locate(index)
            record = next(records, None)
            if not record or record.head != head:
                raise self._mismatch(f"its frame {index} came from another input or compression")
            self._writer.adopt_frame(offset, head)

    def _drop_the_rest(self) -> None:
        self._file.seek(self._writer.size_bytes)
        self._file.truncate()

    def _ends_within_header(self) -> bool:
        start = BytesIO()
        self._writer.write_header_to(start)
        self._file.seek(0)
        return self._size_bytes <= start.tell() and start.getvalue().startswith(self._file.read())

    def _mismatch(self, cause: str) -> Error:
        return Error(f"{self._path}: {cause}; use the same, or drop --resume")


def _same_settings(earlier: Header, now: Header) -> bool:
    """An earlier release knew fewer options, which were at their defaults, and fewer figures."""
    return (
        (earlier.planes_shape, earlier.slots) == (now.planes_shape, now.slots)
        and Settings.of({}).as_record() | earlier.settings == now.settings
        and up_to_date(earlier.device).as_dict().items() <= now.device.as_dict().items()
    )
