"""Where frames go."""

import time
from abc import ABC, abstractmethod
from typing import BinaryIO

from dmdplanes.dump.records import Record
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.model.frame import Header


class Sink(ABC):
    """Raises ConnectionError when whoever takes the frames has left."""

    @abstractmethod
    def send(self, record: Record) -> None:
        """Blocks until the frame is taken, which is all the back-pressure there is."""

    def wait_until(self, due_s: float) -> None:
        time.sleep(max(0, due_s - time.perf_counter()))

    def end_pass(self) -> None:  # noqa: B027
        """Under --loop, between the last frame and the first again."""

    def finish(self, end_s: float) -> None:  # noqa: B027
        """After the last frame, which is to last until `end_s`."""


class RawSink(Sink):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def send(self, record: Record) -> None:
        self._file.write(record.payload)
        self._file.flush()


class DumpSink(Sink):
    def __init__(self, file: BinaryIO, header: Header, format_version: int) -> None:
        self._writer = DumpWriter(file, header, format_version)

    def send(self, record: Record) -> None:
        self._writer.write_frame(record)

    def finish(self, end_s: float) -> None:
        self._writer.finish()
