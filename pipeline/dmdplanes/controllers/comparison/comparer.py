"""The public `compare`."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from dmdplanes.controllers.selection import (
    DumpLike,
    PlaneIndex,
    flipped_and_inverted,
    opened,
    plane_order,
)
from dmdplanes.dump.base import Dump
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.frame import Planes
from dmdplanes.system.messages import count_text
from dmdplanes.system.progress import progress_callback

from .explanation import Explainer
from .settings import CompareOptions, CompareSettings
from .sources import PlaneSource, frames_in_range, open_planes


@dataclass(frozen=True)
class Comparison:
    """The fields of `dmdplanes compare --json`. It is true if both sides are the same."""

    same: bool
    """Whether both sides hold the same planes."""
    frames: int
    """How many whole frames both sides hold."""
    differing_bits: int
    """How many bits differ in those."""
    differing_frames: int
    """How many frames have a difference."""
    first_difference: dict[str, int] | None
    """`frame`, `subframe`, `color`, `bit`, `row` and `column`, as they are in the dump."""
    planes: list[dict[str, int]]
    """`subframe`, `color`, `bit` and `differing_bits` over all frames, for each that differs."""
    length_problem: str | None
    """In words, if one side ends before the other."""
    explanation: str | None
    """In words, if another bit order, a flip or an inversion accounts for every difference."""

    def __bool__(self) -> bool:
        return self.same


def compare(
    dump: DumpLike, other: DumpLike | NDArray[Any], **options: Unpack[CompareOptions]
) -> Comparison:
    """Compares a dump with other planes, mirror by mirror, holding one frame at a time.

    `other` is a dump, an array, or a file of npy, raw or hex planes. The keywords say how those
    lie, as for `export`; a sidecar beside the file gives their defaults.
    """
    settings = CompareSettings.of(options)
    if dump is other and isinstance(dump, Dump) and not isinstance(dump, FileDump):
        raise UsageError(f"{dump.origin}: it can be read only once, so not for both sides")
    if isinstance(dump, str) and dump == "-" == str(other):
        raise UsageError("only one of DUMP and OTHER can be standard input")
    with opened(dump) as own, open_planes(other, own.header, settings) as source:
        comparison = _compare(own, source)
        if comparison.first_difference and source.assumptions:
            notice(f"{source.origin}: {'; '.join(source.assumptions)}")
        if isinstance(own, FileDump):
            ranged_by_sidecar = not settings.given.keys() & {"first", "frames"}
            if ranged_by_sidecar and not comparison.length_problem and comparison.frames < len(own):
                notice(
                    f"{source.origin}: by its sidecar it holds only {comparison.frames:,} of the "
                    f"{len(own):,} frames, from frame {source.settings.first}"
                )
        if isinstance(own, FileDump) or not source.settings.frames:
            notice_if_incomplete(own)
    return comparison


def _compare(dump: Dump, source: PlaneSource) -> Comparison:
    settings, progress = source.settings, progress_callback()
    order, row_bytes = plane_order(dump.header, settings.order), dump.header.device.row_bytes
    expected = settings.frames or (len(dump) - settings.first if isinstance(dump, FileDump) else 0)
    differences, frames, problem = _Differences(dump.columns), 0, None
    explainer = Explainer(source, dump.header)
    for frame in frames_in_range(dump, settings):
        compared = 0
        for index, plane in zip(order, source.planes, strict=False):
            as_in_dump = flipped_and_inverted(plane[:, :row_bytes], dump.columns, settings)
            differences.add(frame.index, index, frame.planes[index] ^ as_in_dump)
            explainer.add(frame.planes, index, plane)
            compared += 1
        if compared < len(order):
            where = "inside" if compared or source.has_leftover else "before"
            problem = f"{source.origin} ends {where} frame {frame.index} of {dump.origin}"
            break
        frames += 1
        progress(frames, expected, frames)
    if not problem and not frames:
        raise Error(f"{dump.origin}: it has no frame {settings.first}, so nothing was compared")
    if not problem and (next(source.planes, None) is not None or source.has_leftover):
        problem = f"{source.origin} goes on after {count_text(frames, 'frame')} of {dump.origin}"
    return Comparison(
        same=not problem and not differences.first,
        frames=frames,
        differing_bits=differences.by_plane.total(),
        differing_frames=differences.frames,
        first_difference=differences.first,
        planes=[
            _plane_keys(index) | {"differing_bits": count}
            for index, count in sorted(differences.by_plane.items())
        ],
        length_problem=problem,
        explanation=explainer.text() if differences.first else None,
    )


class _Differences:
    def __init__(self, columns: int) -> None:
        self._mirrors = np.packbits(np.ones(columns, bool))
        self._last_frame: int | None = None
        self.by_plane: Counter[PlaneIndex] = Counter()
        self.frames = 0
        self.first: dict[str, int] | None = None

    def add(self, frame: int, index: PlaneIndex, differing: Planes) -> None:
        differing &= self._mirrors
        if not differing.any():
            return
        self.by_plane[index] += int(np.bitwise_count(differing).sum())
        self.frames += frame != self._last_frame
        self._last_frame = frame
        if not self.first:
            row = int(differing.any(1).argmax())
            column = int(np.unpackbits(differing[row]).argmax())
            self.first = {"frame": frame, **_plane_keys(index), "row": row, "column": column}


def _plane_keys(index: PlaneIndex) -> dict[str, int]:
    return dict(zip(("subframe", "color", "bit"), index, strict=True))
