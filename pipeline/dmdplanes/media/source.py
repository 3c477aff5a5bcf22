"""What every kind of media file offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from dmdplanes.errors import notice
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.picture import Picture

_NOTICES_OF_A_KIND = 3


class Notices:
    """Gives a kind of notice once per file, and only for the first few files of a long list."""

    def __init__(self) -> None:
        self._told: dict[str, list[Path]] = {}

    def tell(self, kind: str, path: Path, message: str) -> None:
        paths = self._told.setdefault(kind, [])
        if path not in paths and len(paths) < _NOTICES_OF_A_KIND:
            paths.append(path)
            last = len(paths) == _NOTICES_OF_A_KIND
            notice(f"{path}: {message}{' (not repeated for more files)' if last else ''}")


@dataclass(frozen=True)
class Reading:
    """How a run reads its sources."""

    settings: Settings
    still_s: Fraction
    tell: Callable[[str, Path, str], None] = field(default_factory=lambda: Notices().tell)


class Source(ABC):
    """A file that has been recognized. It is held open only while its spans are being read."""

    length: Length

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading = path, reading

    @abstractmethod
    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        """Spans that end before `skip_s` may be left out. Load each before taking the next."""

    def has_key_frames(self, count: int) -> bool:
        """Whether it has at least this many key frames, and other frames between them."""
        return False

    def key_spans(self) -> Iterator[Span[Picture]]:
        """Only the key frames are decoded, and each stands in for the frames up to the next."""
        return self.spans()

    def counted_length(self) -> Length:
        """Slower than `length`, but it does not trust a header."""
        return self.length
