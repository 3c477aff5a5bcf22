"""Planes as images: a folder of them, or a TIFF stack."""

import numpy as np

from dmdplanes.errors import UsageError
from dmdplanes.media.stills.writing import write_image
from dmdplanes.system.streams import is_stream

from .job import ExportJob

_TIFF_PAGE_BYTES = 512  # More than the tags of a page take.


def write_png(job: ExportJob) -> None:
    _write_images(job, "png")


def write_bmp(job: ExportJob) -> None:
    job.check_room(job.header.device.rows * job.header.device.row_bytes)
    _write_images(job, "bmp")


def _write_images(job: ExportJob, suffix: str) -> None:
    device, order = job.header.device, job.plane_order
    digits = max(5, len(str(job.indices[-1])))
    slot_digits = max(3, len(str(len(order))))
    with job.open_folder(layout={}) as folder:
        for frame in job.frames():
            for number, (subframe, color, bit) in enumerate(order):
                slot = f"_slot{number:0{slot_digits}}" if job.settings.order == "slots" else ""
                name = f"frame{frame.index:0{digits}}{slot}_sub{subframe}_color{color}_bit{bit:02}"
                mirrors = np.unpackbits(frame.planes[subframe, color, bit], 1, count=device.columns)
                with (folder / f"{name}.{suffix}").open("wb") as file:
                    write_image(file, mirrors.view(bool), f".{suffix}", compress_level=1)


def write_tiff(job: ExportJob) -> None:
    """In ImageJ's own layout, which has no 1-bit type: 0 is off and 255 is on."""
    import tifffile

    device = job.header.device
    if is_stream(job.output):
        raise UsageError("a TIFF cannot be written to a stream; name a file with -o")
    job.check_room(device.rows * device.columns)
    # As bytes, since NumPy's own writing does not tell why it failed.
    pages = ((np.unpackbits(own, 1, count=device.columns) * 255).tobytes() for own in job.planes())
    shape = job.plane_count, device.rows, device.columns, 1  # Or one column is taken for a sample.
    # Past 4 GB only the first page is listed, just as ImageJ itself does it.
    truncate = job.plane_count * (device.rows * device.columns + _TIFF_PAGE_BYTES) >= 2**32
    with job.open_output(layout={}) as file:
        handle = tifffile.FileHandle(file, name=job.output.name)
        tifffile.imwrite(
            handle,
            pages,
            shape=shape,
            dtype="uint8",
            imagej=True,
            truncate=truncate,
            metadata={"axes": "ZYXS"},
        )
