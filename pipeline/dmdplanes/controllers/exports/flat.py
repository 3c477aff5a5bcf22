"""Formats that are one run of planes: raw, hex, npy and alp."""

from typing import BinaryIO

import numpy as np

from dmdplanes.controllers.hex_words import hex_lines, words_per_row
from dmdplanes.controllers.selection import REVERSED_BITS
from dmdplanes.errors import UsageError, notice

from .job import ExportJob

# By columns: a row's bytes, and how many at its start are spare. From the vendor's header.
_ALP_ROWS = {1024: (128, 0), 1400: (176, 1), 1920: (256, 0)}


def write_raw(job: ExportJob) -> None:
    device = job.header.device
    stride = device.row_bytes + -device.row_bytes % job.settings.row_align
    job.check_room(device.rows * stride)
    with job.open_output(_row_layout(job, stride), needs_sidecar=True) as file:
        _write_rows(job, stride, file)


def write_hex(job: ExportJob) -> None:
    device, settings = job.header.device, job.settings
    row_words = words_per_row(device.columns, settings.word_bits, settings.row_align)
    job.check_room(device.rows * row_words * (settings.word_bits // 4 + 1))
    layout = {
        "word_bits": settings.word_bits,
        "row_align": settings.row_align,
        "row_words": row_words,
        "words": job.plane_count * device.rows * row_words,
        "bit_order": settings.bit_order,
    }
    with job.open_output(layout) as file:
        for plane in job.planes():
            file.write(hex_lines(plane, row_words, settings.word_bits, settings.bit_order))


def write_npy(job: ExportJob) -> None:
    header = job.header
    job.check_room(header.device.rows * header.device.row_bytes)
    shape = len(job.indices), *header.planes_shape
    with job.open_output(layout={}) as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": shape}
        )
        _write_rows(job, header.device.row_bytes, file)


def write_alp(job: ExportJob) -> None:
    stride, spare_bytes = _alp_row(job)
    job.check_room(job.header.device.rows * stride)
    with job.open_output(_row_layout(job, stride) | {"row_offset_bytes": spare_bytes}) as file:
        _write_rows(job, stride, file, spare_bytes)
    times = f"; {job.sidecar} has each plane's time, as plane_lit_us" if job.sidecar else ""
    weights = {slot.weight for slot in job.header.slots}
    if job.header.bits > 1 and (job.settings.order != "slots" or len(weights) > 1):
        notice(f"{job.output}: one picture time for all its planes gives wrong grays{times}")
    elif len(weights) > 1 or np.ptp(job.durations_ns()) > 1:
        notice(f"{job.output}: its planes differ in time, which one picture time drops{times}")


def _alp_row(job: ExportJob) -> tuple[int, int]:
    """A row's bytes, and how many at its start are spare."""
    device, stride = job.header.device, job.settings.stride
    known = _ALP_ROWS.get(device.columns)
    if not stride:
        if not known:
            notice(
                f"no ALP row length is known for {device.columns} columns; using --stride "
                f"{device.row_bytes}"
            )
        return known or (device.row_bytes, 0)
    if stride < device.row_bytes:
        raise UsageError(f"--stride: a row of {device.columns} needs {device.row_bytes} or more")
    if known and known[1]:
        notice(
            f"--stride puts the spare bytes last, but an ALP row of {device.columns} starts with "
            "one; leave it out for that"
        )
    return stride, 0


def _row_layout(job: ExportJob, stride: int) -> dict[str, object]:
    plane_bytes = job.header.device.rows * stride
    return {
        "row_bytes": stride,
        "plane_bytes": plane_bytes,
        "frame_bytes": plane_bytes * len(job.plane_order),
        "bit_order": job.settings.bit_order,
    }


def _write_rows(job: ExportJob, stride: int, file: BinaryIO, spare_bytes: int = 0) -> None:
    device, lsb_first = job.header.device, job.settings.bit_order == "lsb"
    padded = np.zeros((device.rows, stride), np.uint8)
    mirrors = padded[:, spare_bytes : spare_bytes + device.row_bytes]
    for plane in job.planes():
        mirrors[:] = REVERSED_BITS[plane] if lsb_first else plane
        file.write(padded.data)
