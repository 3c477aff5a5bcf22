"""Formats that are one run of planes: raw, hex, npy and alp."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmdplanes.controllers.hex_words import hex_lines, words_per_row
from dmdplanes.controllers.selection import REVERSED_BITS
from dmdplanes.controllers.sidecar import sidecar_path
from dmdplanes.errors import UsageError, notice
from dmdplanes.system.streams import is_stream

from .job import ExportJob
from .sidecar_writing import sidecar_bytes, write_sidecar

# By columns: a row's bytes, and how many at its start are spare. From the vendor's header.
_ALP_ROWS = {1024: (128, 0), 1400: (176, 1), 1920: (256, 0)}


def write_raw(job: ExportJob) -> Path | None:
    device = job.header.device
    stride = device.row_bytes + -device.row_bytes % job.settings.row_align
    job.check_room(device.rows * stride)
    if is_stream(job.output):
        with job.open_output() as file:
            _write_rows(job, stride, file)
        return write_sidecar(job)
    # Raw planes cannot be read without their sidecar, so both appear or neither does.
    with job.open_output(sidecar_path(job.output)) as sidecar, job.open_output() as file:
        sidecar.write(sidecar_bytes(job, **_row_layout(job, stride)))
        _write_rows(job, stride, file)
    return sidecar_path(job.output)


def write_hex(job: ExportJob) -> Path | None:
    device, word_bits, bit_order = job.header.device, job.settings.word_bits, job.settings.bit_order
    row_words = words_per_row(device.columns, word_bits)
    job.check_room(device.rows * row_words * (word_bits // 4 + 1))
    with job.open_output() as file:
        for plane in job.planes():
            file.write(hex_lines(plane, device.columns, word_bits, bit_order))
    return write_sidecar(
        job,
        word_bits=word_bits,
        row_words=row_words,
        words=job.plane_count * device.rows * row_words,
        bit_order=bit_order,
    )


def write_npy(job: ExportJob) -> Path | None:
    header = job.header
    job.check_room(header.device.rows * header.device.row_bytes)
    shape = len(job.indices), *header.planes_shape
    with job.open_output() as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": shape}
        )
        _write_rows(job, header.device.row_bytes, file)
    return write_sidecar(job)


def write_alp(job: ExportJob) -> Path | None:
    stride, spare_bytes = _alp_row(job)
    job.check_room(job.header.device.rows * stride)
    with job.open_output() as file:
        _write_rows(job, stride, file, spare_bytes)
    sidecar = write_sidecar(job, **_row_layout(job, stride), row_offset_bytes=spare_bytes)
    times = f"; {sidecar} has each plane's time, as plane_lit_us" if sidecar else ""
    weights = {slot.weight for slot in job.header.slots}
    if job.header.bits > 1 and (job.settings.order != "slots" or len(weights) > 1):
        notice(f"{job.output}: one picture time for all its planes gives wrong grays{times}")
    elif len(weights) > 1 or np.ptp(job.durations_ns()) > 1:
        notice(f"{job.output}: its planes differ in time, which one picture time drops{times}")
    return sidecar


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
