"""Where frames go."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dmdplanes.dump.header import Header
from dmdplanes.dump.records import Record
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.system.output import OutputFile
from dmdplanes.system.sockets import open_connection


class Sink(ABC):
    """Raises ConnectionError when whoever takes the frames has left."""

    @abstractmethod
    def send(self, record: Record) -> None:
        """Blocks until the frame is taken, which is all the back-pressure there is."""

    def wait_until(self, due_s: float) -> None:
        time.sleep(max(0, due_s - time.perf_counter()))

    def finish(self, end_s: float) -> None:  # noqa: B027
        """After the last frame, which is to last until `end_s`."""


class RawSink(Sink):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def send(self, record: Record) -> None:
        self._file.write(record.payload)
        self._file.flush()


class DumpSink(Sink):
    def __init__(self, file: BinaryIO, header: Header) -> None:
        self._writer, self._header = DumpWriter(file), header

    def send(self, record: Record) -> None:
        if not self._writer.size_bytes:
            self._writer.write_header(self._header)
        self._writer.write_frame(record)

    def finish(self, end_s: float) -> None:
        self._writer.finish()


@contextmanager
def byte_stream(target: str, listen: bool) -> Iterator[BinaryIO]:
    if target == "-":
        with OutputFile(Path("-"), force=False).open() as stream:
            yield stream
        return
    with open_connection(target, listen) as connection:
        file = connection.makefile("wb")
        try:
            yield file
        finally:
            connection.setblocking(False)  # After an interrupt, do not wait for a stalled reader.
            with suppress(OSError):
                file.close()
