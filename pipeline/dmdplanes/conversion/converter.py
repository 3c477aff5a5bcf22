"""The public `convert`: media to a dump."""

import os
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Literal, Unpack

from dmdplanes.dump.encoding import FrameEncoder
from dmdplanes.dump.records import Record
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.errors import DamagedError, Error, UsageError, notice
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.media.inputs import Inputs
from dmdplanes.media.names import is_named_as_picture
from dmdplanes.model.devices import DEFAULT_DEVICE, DeviceLike
from dmdplanes.model.frame import NS_PER_S, Frame, Header
from dmdplanes.model.sequence.advice import noticing_misfits
from dmdplanes.model.settings import RenderOptions, Settings
from dmdplanes.parsing.options import checked_flag
from dmdplanes.render.pipeline import Rendered, render_frames
from dmdplanes.system.messages import count_text, size_text
from dmdplanes.system.output import (
    check_output,
    check_room,
    free_bytes,
    open_output,
    output_file_path,
    partial_path,
    written_behind,
)
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.streams import is_stream

from .resume import PartialDump


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote."""

    output: str
    """The dump that was written."""
    device: str
    """The device's name."""
    frames: int
    """How many frames the dump holds."""
    duration_s: float
    """Their time on screen."""
    size_bytes: int
    """The dump's size."""
    backend: str
    """What rendered it: cpu, cuda or reference."""
    backend_detail: str
    """The instruction set or the GPU."""
    backend_note: str
    """Why `auto` did not take a GPU."""
    frames_per_s: float
    """The speed of the conversion."""
    mean_on: float
    """The mean duty of all mirrors."""
    decode: str | None
    """Where video was decoded: cpu, gpu or both. None if there was no video."""


def convert(
    inputs: Inputs,
    output: str | os.PathLike[str],
    *,
    device: DeviceLike = DEFAULT_DEVICE,
    compress: Literal["none", "fast", "small", "zstd"] | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Unpack[RenderOptions],
) -> Conversion:
    """Renders video, images or folders of them, one after another, into a dump.

    `inputs` may also be an array, read as a .npy file is, or any iterable of images. `output` is a
    path, or `-` for standard output. `force` allows overwriting, and `resume` finishes the
    OUTPUT.partial of a broken run. The other keywords are the render options.
    """
    began = time.perf_counter()
    force, resume = checked_flag("force", force), checked_flag("resume", resume)
    path, settings = output_file_path(output), Settings.of({"device": device, **options})
    header, media = Header.of(settings), Concatenation(inputs, settings)
    backend = media.choose_backend()
    encoder = FrameEncoder(compress, settings.thread_count, is_offered_residuals=True)
    check_output(path, force, [*media.paths, *settings.files])
    if is_named_as_picture(path):
        notice(f"{path}: it will be a dump, despite its name; simulate and export make pictures")
    if not is_stream(path):
        _check_room(path, media, header, encoder.compresses)
    elif resume:
        raise UsageError("--resume needs a file as output, not a stream")

    mean_duty = _MeanDuty(header)
    rendered = render_frames(
        media.frames(), settings, header, backend, encoder.frames_held, encoder.takes_residuals
    )
    frames = mean_duty.counting(rendered, float(media.length().seconds))
    frames = noticing_misfits(frames, settings, header)
    with closing(rendered), closing(encoder.records(frames)) as records:
        writer = _write_dump(records, header, encoder.format_version, path, force, resume)

    duration_s = writer.duration_ns / NS_PER_S
    return Conversion(
        output=str(path),
        device=settings.device.name,
        frames=writer.frames,
        duration_s=duration_s,
        size_bytes=writer.size_bytes,
        backend=backend.name,
        backend_detail=backend.detail,
        backend_note=backend.note,
        frames_per_s=writer.frames / (time.perf_counter() - began),
        decode=media.decoded_on(),
        mean_on=mean_duty.on_share(writer.duration_ns),
    )


def _write_dump(
    records: Iterator[Record],
    header: Header,
    format_version: int,
    path: Path,
    force: bool,
    resume: bool,
) -> DumpWriter:
    frames_kept = 0
    try:
        with open_output(path, force, resumable=True) as file:
            writer = DumpWriter(file, header, format_version)
            if not is_stream(path):
                partial = PartialDump(partial_path(path), file, writer)
                # An input that fails at once must not cost what an earlier run left.
                records = chain([next(records)], records)
                partial.resume(records) if resume else partial.start_over()
                frames_kept = writer.frames
                records = written_behind(records, file)
            for record in records:
                writer.write_frame(record)
                frames_kept = writer.frames
            writer.finish()
    except (Error, KeyboardInterrupt) as error:
        if frames_kept and not is_stream(path):
            way_on = "" if isinstance(error, DamagedError) else "; --resume goes on from there"
            error.add_note(f"{partial_path(path)} holds {count_text(frames_kept, 'frame')}{way_on}")
        raise
    return writer


class _MeanDuty:
    """The share of time on, over all mirrors."""

    def __init__(self, header: Header) -> None:
        self._header, self._level_ns = header, [0] * header.colors

    def counting(self, rendered: Iterator[Rendered], expected_s: float) -> Iterator[Frame]:
        """Passes the frames on, and reports progress."""
        progress = progress_callback()
        for frame, level_totals in rendered:
            for color, total in enumerate(level_totals):
                self._level_ns[color] += total * frame.duration_ns
            progress(frame.time_s + frame.duration_s, expected_s, frame.index + 1)
            yield frame

    def on_share(self, duration_ns: int) -> float:
        header = self._header
        mirrors = header.device.rows * header.device.columns
        full = (2**header.bits - 1) * header.subframes * mirrors * duration_ns
        on = (share * total for share, total in zip(header.shares, self._level_ns, strict=True))
        return float(sum(on, Fraction(0)) / full)


def _check_room(output: Path, media: Concatenation, header: Header, compresses: bool) -> None:
    partial = partial_path(output)
    left_bytes = os.path.getsize(partial) if os.path.isfile(partial) else 0
    free = free_bytes(output) + left_bytes
    needed = media.length().frames * header.frame_bytes
    if needed > free or not needed:
        # A header's frame count or rate may be far off, so it alone never refuses a run.
        needed = media.length(counted=True).frames * header.frame_bytes
    if not compresses:
        check_room(output, needed, "try --compress fast, --duration or another disk", left_bytes)
    elif needed > free:
        notice(
            f"{output}: uncompressed it would take {size_text(needed)}, and {size_text(free)} is "
            "free, so the disk may fill up"
        )
