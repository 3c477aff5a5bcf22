"""The file in which the cache keeps one measurement."""

import io
import json
from typing import Any, BinaryIO

import numpy as np
import zstandard
from xxhash import xxh3_128

from dmdplanes.duty.measuring.measurement import Measurement
from dmdplanes.duty.measuring.on_gpu import FileOnGpu
from dmdplanes.duty.measuring.runs import Runs
from dmdplanes.duty.measuring.sums import FrameLevels, LevelSums
from dmdplanes.media.source import DECODING_NOTICE

_ZSTD_LEVEL = -2
_STILL_ZSTD_LEVEL = -100  # A photograph's levels hardly shrink, so only flat areas are looked for.
_CHECKSUM_BYTES = 16
_PIECE_BYTES = 2**21  # The allocator would keep the memory of larger ones.


def starts_as_entry(file: BinaryIO) -> bool:
    file.seek(_CHECKSUM_BYTES)
    return file.read(len(zstandard.FRAME_HEADER)) == zstandard.FRAME_HEADER


def write_entry(file: BinaryIO, key: str, measured: Measurement) -> None:
    """A checksum of the rest, then zstd of a line of JSON and the arrays."""
    sums, runs, is_still = measured.sums, measured.runs, isinstance(measured.sums, FrameLevels)
    assert not isinstance(runs, FileOnGpu)
    notices = {kind: text for kind, text in measured.notices.items() if kind != DECODING_NOTICE}
    arrays = [*(vars(runs).values() if isinstance(runs, Runs) else [runs]), *sums.parts]
    facts = {
        "is_still": is_still,
        "sums": [sums.full_level, sums.frames, sums.duration_ns],
        "rest": [
            notices,
            measured.errors,
            measured.dump_shares,
            measured.used_options,
            measured.decoded_on,
        ],
        "arrays": [[array.shape, array.dtype.str] for array in arrays],
    }
    packer = zstandard.ZstdCompressor(_STILL_ZSTD_LEVEL if is_still else _ZSTD_LEVEL).compressobj()
    digest = xxh3_128(key.encode())
    file.seek(_CHECKSUM_BYTES)

    def put(packed: bytes) -> None:
        digest.update(packed)
        file.write(packed)

    put(packer.compress(json.dumps(facts).encode() + b"\n"))
    for array in arrays:
        for plane in array if array.ndim == 3 else [array]:
            for piece in np.array_split(plane, 1 + plane.nbytes // _PIECE_BYTES):
                put(packer.compress(np.ascontiguousarray(piece).data))
    put(packer.flush())
    file.seek(0)
    file.write(digest.digest())


def read_entry(file: BinaryIO, key: str) -> Measurement:
    digest = xxh3_128(key.encode())
    stated, packed = file.read(_CHECKSUM_BYTES), file.read()
    digest.update(packed)
    if digest.digest() != stated:
        raise ValueError("wrong checksum")
    reader: Any = zstandard.ZstdDecompressor().stream_reader(packed)
    stream = io.BufferedReader(reader)
    facts = json.loads(stream.readline())
    arrays = [np.empty(shape, dtype) for shape, dtype in facts["arrays"]]
    for array in arrays:
        stream.readinto(array.data)
    full_level, frames, duration_ns = facts["sums"]
    if facts["is_still"]:
        levels = FrameLevels(full_level, frames, duration_ns, arrays[1:])
        return Measurement(levels, arrays[0], *facts["rest"])
    sums = LevelSums(full_level, frames, duration_ns, arrays[5:])
    return Measurement(sums, Runs(*arrays[:5]), *facts["rest"])
