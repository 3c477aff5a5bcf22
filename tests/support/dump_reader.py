"""A reader written from docs/dump-format.md alone."""

import json
import math
import struct
from typing import NamedTuple

import lz4.block
import numpy as np
import zstandard
from xxhash import xxh3_64_intdigest as xxh3


class Record(NamedTuple):
    offset: int
    tag: bytes
    encoding: int
    number: int
    time_ns: int
    duration_ns: int
    payload: bytes


def records(data):
    assert data[:64] in [b"\x89DMDP\r\n\x1a" + version + bytes(55) for version in (b"\1", b"\2")]
    offset, stored = 64, None
    while offset < len(data):
        *fields, size, checksum, original, own = struct.unpack_from("<4sI7Q", data, offset)
        payload = data[offset + 64 : offset + 64 + size]
        assert (own, checksum) == (xxh3(data[offset : offset + 56]), xxh3(payload))
        assert original == (stored if fields[1] == 4 else 0)
        stored = stored if fields[1] == 4 else fields[2]
        yield Record(offset, *fields, payload)
        offset += 64 + math.ceil(size / 64) * 64


def offsets(data):
    """Where each record starts: the header, then the frames."""
    return [record.offset for record in records(bytes(data))]


def header_of(data):
    return json.loads(next(records(data)).payload)


def read(data):
    """The header, and (time_ns, duration_ns, planes) for each frame."""
    head, *frames, index, done = records(data)
    assert (head.tag, index.tag, done.tag) == (b"HEAD", b"INDX", b"DONE")
    assert (done.number, index.number) == (index.offset, len(frames))
    assert list(struct.unpack(f"<{len(frames)}Q", index.payload)) == [own.offset for own in frames]
    header = json.loads(head.payload)
    rows, row_bytes = header["device"]["rows"], math.ceil(header["device"]["columns"] / 8)
    shape = header["subframes"], header["colors"], header["bits"], rows, row_bytes
    result = []
    for count, (_, tag, encoding, number, time_ns, duration_ns, payload) in enumerate(frames):
        assert (tag, number) == (b"FRAM", count)
        assert encoding <= (1 if data[8] == 1 else 4)
        if encoding in (1, 3):
            payload = zstandard.decompress(payload)
        elif encoding == 2:
            payload = lz4.block.decompress(payload, uncompressed_size=math.prod(shape))
        if encoding != 4:
            planes = np.frombuffer(payload, np.uint8).reshape(shape)
        if encoding in (2, 3):
            planes = from_residuals(planes, header["device"]["columns"])
        result.append((time_ns, duration_ns, planes))
    return header, result


def from_residuals(planes, columns):
    places = np.arange(planes.shape[2])[:, None, None]
    stored = (np.unpackbits(planes, -1, count=columns).astype(int) << places).sum(axis=2)
    levels = np.where(stored % 2, -(stored + 1) // 2, stored // 2).cumsum(-1).cumsum(-2)
    if levels.shape[1] == 3:
        levels[:, ::2] += levels[:, 1:2]
    return np.packbits(levels[:, :, None] >> places & 1, -1)


def record(tag, payload=b"", encoding=0, number=0, time_ns=0, duration_ns=0, size=None, original=0):
    """A record with sound checksums around any content."""
    size = len(payload) if size is None else size
    head = struct.pack(
        "<4sI6Q", tag, encoding, number, time_ns, duration_ns, size, xxh3(payload), original
    )
    return head + struct.pack("<Q", xxh3(head)) + payload + bytes(-len(payload) % 64)
