"""One row of a library: a file, and when and how much it is shown."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from dmdplanes.duty.measuring.measurement import Clip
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
    """How long the playlist says that one play lasts. It weighs only if the file is skipped."""

    @property
    def clip(self) -> Clip:
        return Clip(self.path, self.start_s, self.stop_s, self.in_memory)

    @property
    def trimmed_s(self) -> Fraction | None:
        return None if self.stop_s is None else self.stop_s - self.start_s

    def screen_s(self, own_s: Fraction, is_still: bool) -> Fraction:
        """From how long the clip lasts by itself."""
        if self.seconds is not None:
            return self.seconds
        play_s = self.trimmed_s or self.still_s or own_s if is_still else own_s
        return play_s if self.plays == 1 else play_s * self.plays
