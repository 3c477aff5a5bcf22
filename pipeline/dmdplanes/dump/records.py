"""The byte layout: a preamble, then records that each start on a 64-byte boundary."""

import struct
from typing import Any, NamedTuple

from xxhash import xxh3_64_intdigest as checksum

from dmdplanes.errors import Error
from dmdplanes.system.inputs import DUMP_SIGNATURE

NEWEST_FORMAT_VERSION = 2
REPEATS_SINCE_VERSION = 2
ALIGNMENT = 64
HEADER, FRAME, INDEX, DONE = b"HEAD", b"FRAM", b"INDX", b"DONE"
PLAIN, REPEAT = 0, 4  # The other encodings are in compression.py.

_HEAD = struct.Struct("<4sI6Q")
_HEAD_CHECKSUM = struct.Struct("<Q")


class Head(NamedTuple):
    """The 64 bytes that start a record."""

    tag: bytes
    encoding: int = PLAIN
    number: int = 0
    time_ns: int = 0
    duration_ns: int = 0
    payload_bytes: int = 0
    payload_checksum: int = checksum(b"")
    original: int = 0
    """Of a repeat: the number of the frame whose record holds the planes."""

    @property
    def padded_bytes(self) -> int:
        return self.payload_bytes + -self.payload_bytes % ALIGNMENT

    def pack(self) -> bytes:
        fields = _HEAD.pack(*self)
        return fields + _HEAD_CHECKSUM.pack(checksum(fields))

    def checksum_matches(self, padded: memoryview) -> bool:
        payload, padding = padded[: self.payload_bytes], padded[self.payload_bytes :]
        whole = len(padded) == self.padded_bytes and not any(padding)
        return whole and checksum(payload) == self.payload_checksum


class Record(NamedTuple):
    head: Head
    payload: memoryview

    @classmethod
    def of(cls, head: Head, data: Any) -> "Record":
        payload = memoryview(data).cast("B")
        sealed = head._replace(payload_bytes=len(payload), payload_checksum=checksum(payload))
        return cls(sealed, payload)


def unpack_head(data: bytes | memoryview) -> Head | None:
    """None if it is cut short or damaged."""
    if len(data) != ALIGNMENT:
        return None
    fields = data[: _HEAD.size]
    if _HEAD_CHECKSUM.unpack_from(data, _HEAD.size)[0] != checksum(fields):
        return None
    return Head(*_HEAD.unpack(fields))


def pack_preamble(format_version: int) -> bytes:
    return struct.pack("<8sI52x", DUMP_SIGNATURE, format_version)


def read_preamble(data: bytes, origin: object) -> int:
    """Returns the format version."""
    if not data.startswith(DUMP_SIGNATURE):
        raise Error(f"{origin}: not a dmdplanes dump; `dmdplanes convert` makes one")
    version = int.from_bytes(data[len(DUMP_SIGNATURE) : len(DUMP_SIGNATURE) + 4], "little")
    if version > NEWEST_FORMAT_VERSION:
        raise Error(
            f"{origin}: its format version {version} is newer than this dmdplanes reads "
            f"({NEWEST_FORMAT_VERSION}); upgrade dmdplanes"
        )
    if not version or data != pack_preamble(version):
        raise Error(f"{origin}: its start is damaged or cut short; convert it again")
    return version
