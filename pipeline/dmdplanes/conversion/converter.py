"""Media to a dump."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from dmdplanes.dump.header import Header, header_for
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.errors import DamagedError, Error, UsageError, notice
from dmdplanes.media.listing import Inputs
from dmdplanes.media.program import Program
from dmdplanes.model.sequence import sequence_for
from dmdplanes.model.sequence.timing import Timing, infeasibility
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.options import choice, parse_option
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.pipeline import Rendered, render_records
from dmdplanes.system.messages import NS_PER_S, count_text, size_text
from dmdplanes.system.output import (
    OutputFile,
    check_room,
    check_target,
    free_bytes,
    is_stream,
    partial_path,
)

from .resume import Earlier

Progress = Callable[[float, float, int], None]
"""Takes the seconds of content done, those expected in all (0 if unknown), and the frames done."""


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote."""

    output: str
    device: str
    frames: int
    duration_s: float
    size_bytes: int
    backend: str
    backend_detail: str
    backend_note: str
    frames_per_s: float
    mean_on: float


def convert(
    inputs: Inputs,
    output: str | os.PathLike[str],
    *,
    compress: str | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Conversion:
    """Renders video, images or folders of them, one after another, into a dump.

    `output` is a path, or `-` for standard output. `compress` is None or "zstd". `force` allows
    overwriting, and `resume` finishes the OUTPUT.partial of a broken run. The other keywords are
    the render options, such as `device`, `gamma` and `bits`.
    """
    return run_conversion(inputs, Path(output), Settings.of(options), compress, force, resume)


def run_conversion(
    inputs: Inputs,
    output: Path,
    settings: Settings,
    compress: str | None,
    force: bool,
    resume: bool,
    progress: Progress | None = None,
) -> Conversion:
    began = time.perf_counter()
    zstd = parse_option("compress", compress or "none", choice("none", "zstd")) == "zstd"
    header = header_for(settings, sequence_for(settings))
    backend = choose_backend(settings)
    program = Program(inputs, settings)
    check_target(output, force, program.paths)
    if not is_stream(output):
        _check_room(output, program, header, zstd)
    elif resume:
        raise UsageError("--resume needs a file as output, not a stream")
    expected_s = float(program.length().seconds)

    target = OutputFile(output, force)
    tally = _Tally(header)
    try:
        with target.open(resume) as file:
            writer = DumpWriter(file)
            earlier = Earlier(partial_path(output) if resume else None, header)
            frames = earlier.still_to_render(program.frames())
            with closing(render_records(frames, settings, backend, zstd)) as records:
                fresh: Iterator[Rendered] = earlier.take_over(records, file, writer, tally.add)
                for record, level_totals in fresh:
                    if not writer.size_bytes:
                        writer.write_header(header)
                    writer.write_frame(record)
                    target.keep_partial = True
                    tally.add(level_totals, record.head.duration_ns)
                    if progress:
                        progress(writer.duration_ns / NS_PER_S, expected_s, writer.frames)
            writer.finish()
    except (Error, KeyboardInterrupt) as error:
        if tally.frames and not is_stream(output):
            way_on = "" if isinstance(error, DamagedError) else "; --resume goes on from there"
            error.add_note(
                f"{partial_path(output)} holds {count_text(tally.frames, 'frame')}{way_on}"
            )
        raise

    duration_s = writer.duration_ns / NS_PER_S
    rate_hz = float(settings.rate or writer.frames / duration_s)
    if problem := infeasibility(settings, Timing(settings.device, header.slots, rate_hz)):
        notice(problem)
    return Conversion(
        output=str(output),
        device=settings.device.name,
        frames=writer.frames,
        duration_s=duration_s,
        size_bytes=writer.size_bytes,
        backend=backend.name,
        backend_detail=backend.detail,
        backend_note=backend.note,
        frames_per_s=(writer.frames - earlier.frames) / (time.perf_counter() - began),
        mean_on=tally.mean_on(writer.duration_ns),
    )


class _Tally:
    """The mean duty over all mirrors."""

    def __init__(self, header: Header) -> None:
        self._header, self.frames = header, 0
        self._level_ns = [0] * header.colors

    def add(self, level_totals: Sequence[int], duration_ns: int) -> None:
        self.frames += 1
        for color, total in enumerate(level_totals):
            self._level_ns[color] += total * duration_ns

    def mean_on(self, duration_ns: int) -> float:
        header = self._header
        mirrors = header.device.rows * header.device.columns
        full = (2**header.bits - 1) * header.subframes * mirrors * duration_ns
        on = (share * total for share, total in zip(header.shares, self._level_ns, strict=True))
        return float(sum(on, Fraction(0)) / full)


def _check_room(output: Path, program: Program, header: Header, zstd: bool) -> None:
    partial = partial_path(output)
    left_bytes = partial.stat().st_size if partial.is_file() else 0
    free = free_bytes(output) + left_bytes
    needed = program.length().frames * header.frame_bytes
    if needed > free or not needed:
        # A header's frame count or rate may be far off, so it alone never refuses a run.
        needed = program.length(counted=True).frames * header.frame_bytes
    if not zstd:
        check_room(output, needed, "try --compress zstd, --duration or another disk", left_bytes)
    elif needed > free:
        notice(
            f"{output}: uncompressed it would take {size_text(needed)}, and {size_text(free)} is "
            "free, so the disk may fill up"
        )
