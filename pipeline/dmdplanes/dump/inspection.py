"""Describes a dump, and checks every byte of it."""

from typing import Any, NotRequired, TypedDict

from dmdplanes.errors import DamagedError, Error
from dmdplanes.system.messages import names_text
from dmdplanes.system.progress import progress_callback

from .base import Dump
from .file import FileDump


class DumpFacts(TypedDict):
    """What `info --json` prints."""

    format_version: int
    """The version of the dump format."""
    device: str
    """The device's name."""
    columns: int
    """The array's width in mirrors."""
    rows: int
    """The array's height in mirrors."""
    subframes: int
    """2 under pixel shift, and else 1."""
    colors: int
    """3, or 1 under `--mono`."""
    bits: int
    """Planes for each color."""
    frames: int
    """How many whole frames it holds."""
    duration_s: float
    """Their time on screen."""
    size_bytes: int
    """The dump's size."""
    complete: bool
    """Whether it was written to its end."""
    refresh_hz: float | None
    """The rate that the sequence was built for. If None, it runs once a frame."""
    settings: dict[str, Any]
    """The render options that it was made with."""
    sequence: list[dict[str, int]]
    """The slots in order, each with its `subframe`, `color`, `bit` and `weight`."""
    verified: NotRequired[bool]
    """With `--verify`: whether it is complete, and every checksum matches."""
    damaged_frames: NotRequired[list[int]]
    """With `--verify`: the frames whose checksums do not match."""


def describe(dump: Dump, verify: bool) -> DumpFacts:
    """A stream is read to its end, and a damaged frame there raises."""
    frames = len(dump) if isinstance(dump, FileDump) else sum(1 for _ in dump)
    header = dump.header
    facts: DumpFacts = {
        "format_version": dump.format_version,
        "device": dump.device,
        "columns": dump.columns,
        "rows": dump.rows,
        "subframes": header.subframes,
        "colors": header.colors,
        "bits": header.bits,
        "frames": frames,
        "duration_s": dump.duration_s,
        "size_bytes": dump.size_bytes,
        "complete": dump.complete,
        "refresh_hz": header.refresh_hz,
        "settings": dump.settings,
        "sequence": dump.sequence,
    }
    if verify:
        damaged = _damaged_frames(dump) if isinstance(dump, FileDump) else []
        facts["verified"], facts["damaged_frames"] = dump.complete and not damaged, damaged
    return facts


def raise_unless_sound(dump: Dump, damaged_frames: list[int]) -> None:
    if damaged_frames:
        named = names_text(damaged_frames, most=10)
        which = f"frames {named} are" if damaged_frames[1:] else f"frame {named} is"
        raise DamagedError(f"{dump.origin}: {which} damaged; copy or convert it again")
    if not dump.complete:
        raise Error(f"{dump.origin} is incomplete: {dump.problem}; copy or convert it again")


def _damaged_frames(dump: FileDump) -> list[int]:
    damaged, progress = [], progress_callback()
    for index in range(len(dump)):
        try:
            dump[index]
        except DamagedError:
            damaged.append(index)
        progress(index + 1, len(dump), index + 1)
    return damaged
