"""One file of a library, and how much it is shown."""

from dataclasses import dataclass
from fractions import Fraction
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

    def screen_s(self, own_s: Fraction) -> Fraction:
        return own_s * self.plays if self.seconds is None else self.seconds
