"""Formats that are one run of planes: raw, npy and alp."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmdplanes.errors import UsageError, notice
from dmdplanes.system.streams import is_stream

from .selection import REVERSED_BITS, Selection

_ALP_STRIDES = {1920: 256}  # From the vendor's header.


def write_raw(selection: Selection) -> None:
    options, header, output = selection.settings, selection.header, selection.output
    stride = header.device.row_bytes + -header.device.row_bytes % options.row_align
    sidecar = Path(f"{output}.json")
    selection.check_room(header.device.rows * stride)
    heads = [selection.dump.locate(index)[1] for index in selection.indices]
    layout = {
        "device": header.device.name,
        "columns": header.device.columns,
        "rows": header.device.rows,
        "frames": len(heads),
        "first_frame": options.first,
        "subframes": header.subframes,
        "colors": header.colors,
        "bits": header.bits,
        "row_bytes": stride,
        "plane_bytes": header.device.rows * stride,
        "frame_bytes": header.device.rows * stride * len(selection.plane_order),
        **{
            key: getattr(options, key)
            for key in ("order", "bit_order", "flip_x", "flip_y", "invert")
        },
        "planes": selection.plane_order,
        "sequence": selection.dump.sequence,
        "times_s": [head.time_ns / 1e9 for head in heads],
        "durations_s": [head.duration_ns / 1e9 for head in heads],
    }
    with ExitStack() as outputs:  # The sidecar appears only if the planes do.
        if not is_stream(output):
            outputs.enter_context(selection.open_output(sidecar)).write(
                json.dumps(layout).encode() + b"\n"
            )
        _write_rows(selection, stride, outputs.enter_context(selection.open_output()))


def write_npy(selection: Selection) -> None:
    header = selection.header
    selection.check_room(header.device.rows * header.device.row_bytes)
    shape = len(selection.indices), *header.planes_shape
    with selection.open_output() as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": shape}
        )
        _write_rows(selection, header.device.row_bytes, file)


def write_alp(selection: Selection) -> None:
    device = selection.header.device
    stride = selection.settings.stride or _ALP_STRIDES.get(device.columns)
    if not stride:
        stride = device.row_bytes
        notice(f"no ALP row length is known for {device.columns} columns; using --stride {stride}")
    if stride < device.row_bytes:
        raise UsageError(f"--stride: a row of {device.columns} needs {device.row_bytes} or more")
    selection.check_room(device.rows * stride)
    with selection.open_output() as file:
        _write_rows(selection, stride, file)


def _write_rows(selection: Selection, stride: int, file: BinaryIO) -> None:
    device = selection.header.device
    padded = np.zeros((device.rows, stride), np.uint8)
    for plane in selection.planes():
        lsb_first = selection.settings.bit_order == "lsb"
        padded[:, : device.row_bytes] = REVERSED_BITS[plane] if lsb_first else plane
        file.write(padded.data)
