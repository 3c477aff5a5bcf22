"""Readers written from docs/controllers.md alone."""

import struct

import numpy as np


def read_pattern_image(data):
    """(rows, columns) of 24-bit integers, and the compression."""
    magic, width, height, length = struct.unpack_from("<4sHHI", data)
    assert (magic, length, data[12:25]) == (b"Spld", len(data) - 48, b"\xff" * 8 + b"\0\0\0\0\1")
    assert data[26:48] == b"\1\0\0\1" + bytes(18)
    if data[25] == 0:
        rows = np.frombuffer(data, np.uint8, offset=48).reshape(height, -(-3 * width // 16) * 16)
        return rows[:, : 3 * width].reshape(height, width, 3) @ [65536, 256, 1], 0
    assert data[25] == 2
    return _decode(iter(data[48:]), width, height), 2


def _decode(stream, width, height):
    def count(first):
        return first if first < 128 else (first & 127) + (next(stream) << 7)

    def pixel():
        return next(stream) << 16 | next(stream) << 8 | next(stream)

    image = np.empty((height, width), np.int32)
    for y, row in enumerate(image):
        x = 0
        while x < width:
            if first := next(stream):
                length, pixels = count(first), pixel()
            elif (second := next(stream)) == 1:
                length = count(next(stream))
                assert y
                pixels = image[y - 1, x : x + length]
            else:
                length = count(second)
                pixels = [pixel() for _ in range(length)]
            assert 0 < length <= width - x
            row[x : x + length] = pixels
            x += length
    assert bytes(stream) == b"\0\1\0"
    return image


def read_lut(data):
    """(index, exposure_us, bits, leds, image, position) for each entry."""
    entries = []
    for entry in (data[at : at + 12] for at in range(0, len(data), 12)):
        index, exposure, place = (
            int.from_bytes(entry[a:b], "little") for a, b in ((0, 2), (2, 5), (10, 12))
        )
        assert (entry[5] & 0x81, entry[6:10]) == (1, bytes(4))
        entries.append(
            (index, exposure, (entry[5] >> 1 & 7) + 1, entry[5] >> 4, place & 2047, place >> 11)
        )
    return entries


def positions_of(rgb, order="grb"):
    """(24, rows, columns) of 0 and 1."""
    return np.array([rgb[..., "rgb".index(order[p // 8])] >> p % 8 & 1 for p in range(24)])


def play_internal_patterns(block, columns, rows):
    """What a DLPC347x shows: ((rows, columns) levels, set, LEDs, lit, dark before, dark after)."""
    magic, sets_at, sets_size, table_at, table_size = struct.unpack_from("<4s4I", block)
    assert (magic, table_at, sets_at, sets_at + sets_size) == (
        b"PATN",
        20,
        20 + table_size,
        len(block),
    )
    assert table_size == 4 + 28 * struct.unpack_from("<I", block, 20)[0]
    for entry in struct.iter_unpack("<4BQ3IB3s", block[24:sets_at]):
        number, shown, leds, spare, inverted, *times_us, first, pad = entry
        assert (spare, inverted, first, pad) == (0, 0, 0, bytes(3))
        assert number < struct.unpack_from("<I", block, sets_at)[0]
        [at] = struct.unpack_from("<I", block, sets_at + 4 + 4 * number)
        count, by_column, bits, spare, size = struct.unpack_from("<4BI", block, at)
        assert (count, spare) == (shown, 0)
        controllers = 2 if columns == 1920 else 1
        lines = np.frombuffer(block, np.uint8, size, at + 8).reshape(controllers, count, bits, -1)
        lines = (np.unpackbits(lines, 3, bitorder="little") << np.arange(bits)[:, None]).sum(2)
        start = 0 if by_column else {480: 32, 720: 48, 1080: 8}[rows]
        end = start + (columns // controllers if by_column else rows)
        assert lines.shape[2] == -(-end // 32) * 32
        assert not lines[..., :start].any()
        assert not lines[..., end:].any()
        for parts in np.moveaxis(lines[..., start:end], 1, 0):
            halves = [part[None] if by_column else part[:, None] for part in parts]
            levels = np.hstack(
                [np.broadcast_to(own, (rows, columns // controllers)) for own in halves]
            )
            yield levels, number, leds, *times_us
