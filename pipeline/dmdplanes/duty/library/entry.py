"""One file of a library, and how much it is shown."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from dmdplanes.media.inputs import InMemory


@dataclass(frozen=True)
class Entry:
    path: Path
    plays: Fraction = Fraction(1)
    seconds: Fraction | None = None
    """Total time on screen, whatever the file's own length."""
    problem: str | None = None
    """Why it cannot be read, if that is known before trying."""
    in_memory: InMemory | None = None
    """Pictures that stand in for a file. `path` is then only their name."""
    start_s: Fraction = Fraction(0)
    stop_s: Fraction | None = None
    """With `start_s`, the stretch of the file that plays. A still lasts from one to the other."""
    days: frozenset[int] | None = None
    """The days of the week on which it plays, Monday being 0. None is every day."""
    still_s: Fraction | None = None
    """How long one play lasts if the file is a still, in place of --still-seconds."""
    stated_s: Fraction | None = None
    """How long the playlist says that one play lasts. It counts only if the file is skipped."""

    @cached_property
    def identity(self) -> tuple[str, str, str | None]:
        """Equal for entries that name one file. Its suffix may decide how it is read."""
        return os.path.realpath(self.path), self.path.suffix.lower(), self.problem

    def screen_s(self, own_s: Fraction) -> Fraction:
        return own_s * self.plays if self.seconds is None else self.seconds


def by_file(entries: Iterable[Entry]) -> dict[object, list[Entry]]:
    """The entries of each file, by its identity and in the order of its first one."""
    files: dict[object, list[Entry]] = {}
    for entry in entries:
        files.setdefault(entry.identity, []).append(entry)
    return files
