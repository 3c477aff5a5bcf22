"""A reader written from docs/dump-format.md alone."""

import json
import math
import struct

import numpy as np
import zstandard
from xxhash import xxh3_64_intdigest as xxh3


def records(data):
    """(offset, tag, encoding, number, time_ns, duration_ns, payload)"""
    assert data[:64] == b"\x89DMDP\r\n\x1a\x01\0\0\0" + bytes(52)
    offset = 64
    while offset < len(data):
        *fields, size, checksum, zero, own = struct.unpack_from("<4sI7Q", data, offset)
        payload = data[offset + 64 : offset + 64 + size]
        assert (own, checksum, zero) == (xxh3(data[offset : offset + 56]), xxh3(payload), 0)
        yield offset, *fields, payload
        offset += 64 + math.ceil(size / 64) * 64


def read(data):
    """The header, and (time_ns, duration_ns, planes) for each frame."""
    head, *frames, index, done = records(data)
    assert (head[1], index[1], done[1]) == (b"HEAD", b"INDX", b"DONE")
    assert (done[3], index[3]) == (index[0], len(frames))
    assert list(struct.unpack(f"<{len(frames)}Q", index[6])) == [frame[0] for frame in frames]
    header = json.loads(head[6])
    rows, row_bytes = header["device"]["rows"], math.ceil(header["device"]["columns"] / 8)
    shape = header["subframes"], header["colors"], header["bits"], rows, row_bytes
    result = []
    for count, (_, tag, encoding, number, time_ns, duration_ns, payload) in enumerate(frames):
        assert (tag, number) == (b"FRAM", count)
        planes = zstandard.decompress(payload) if encoding == 1 else payload
        result.append((time_ns, duration_ns, np.frombuffer(planes, np.uint8).reshape(shape)))
    return header, result


def record(tag, payload=b"", encoding=0, number=0, time_ns=0, duration_ns=0, size=None):
    """A record with sound checksums around any content."""
    size = len(payload) if size is None else size
    head = struct.pack(
        "<4sI6Q", tag, encoding, number, time_ns, duration_ns, size, xxh3(payload), 0
    )
    return head + struct.pack("<Q", xxh3(head)) + payload + bytes(-len(payload) % 64)
