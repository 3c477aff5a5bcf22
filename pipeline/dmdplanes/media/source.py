"""What every kind of media file offers."""

import errno
import mmap
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from dmdplanes.errors import DamagedError, Error, ResourceError, notice, raise_if_out_of_resources
from dmdplanes.model.settings import INPUT, Settings
from dmdplanes.model.spans import Length, Span
from dmdplanes.parsing.options import Uses
from dmdplanes.render.picture import Picture
from dmdplanes.render.underrange import UnderrangeCheck
from dmdplanes.system.messages import count_text

DECODING_NOTICE = "decode"  # The one kind that is about this run, and not about the file.
_NOTICES_OF_A_KIND = 3
_ARRAYS_NAMED = 8
_SPARE_THREADS = 16
_SPARE_MEMORY_BYTES, _MORE_THAN_FFMPEG_TAKES_BYTES = 2**28, 3 * 2**30
Warn = Callable[[str, str], None]
"""Gives a notice about one file. Takes its kind and the message."""


class NotMediaError(Error):
    """A file in which no reader finds any picture, as opposed to a damaged picture."""


def raise_if_not_at_fault(path: Path, error: BaseException | None = None) -> None:
    """Call it before blaming a file for what a decoder did.

    Decoders often report a failed allocation as bad data, so memory and threads are tried too.
    """
    # FFmpeg says that memory is lacking when a damaged header asks for 2 GiB or more, too.
    causes = (error, error.__cause__) if error else ()
    is_ffmpegs = any(type(cause).__module__ == "av.error" for cause in causes)
    is_about_memory = is_ffmpegs and os.strerror(errno.ENOMEM) in str(error)
    if error and not (is_about_memory and _can_take(_MORE_THAN_FFMPEG_TAKES_BYTES)):
        raise_if_out_of_resources(error, path)
    if not (has_memory := _can_take(_SPARE_MEMORY_BYTES)) or not _can_start_threads():
        lack = "threads" if has_memory else "memory"
        raise ResourceError(
            f"out of {lack} while reading {path}, which may well be sound; allow more, or use "
            "fewer --threads"
        )


def _can_start_threads() -> bool:
    done, started = threading.Event(), []
    try:
        for _ in range(_SPARE_THREADS):
            (thread := threading.Thread(target=done.wait)).start()
            started.append(thread)
    except RuntimeError:
        return False
    finally:
        done.set()
        for thread in started:
            thread.join()
    return True


def _can_take(size_bytes: int) -> bool:
    try:
        mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY).close()
    except OSError:
        return False
    return True


@contextmanager
def image_errors(path: Path, pages_read: int = 0) -> Iterator[None]:
    """Image libraries raise all sorts of exceptions for a bad file."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        raise_if_not_at_fault(path, error)
        cause = " ".join(str(error).split()) or type(error).__name__
        if pages_read:
            raise DamagedError(
                f"{path}: it is damaged ({cause}), and could be read for only "
                f"{count_text(pages_read, 'frame')}"
            ) from error
        raise Error(f"{path}: the image cannot be read ({cause}); save or copy it again") from error


def passed_over_text(names: list[str], reason: str = "in which no picture was found") -> str:
    return f"passed over {_first_few(names, _NOTICES_OF_A_KIND)}, {reason}"


def arrays_in_turn_text(names: list[str]) -> str:
    listed = _first_few(names, _ARRAYS_NAMED)
    return f"its {len(names)} arrays play in turn, each scaled by itself: {listed}"


def _first_few(names: list[str], count: int) -> str:
    more = f" and {len(names) - count} more" if names[count:] else ""
    return ", ".join(map(repr, names[:count])) + more


class Notices:
    """Gives a kind of notice once per file, and only for the first few files of a long list."""

    def __init__(self) -> None:
        self._warned: dict[str, list[Path]] = {}

    def warn(self, kind: str, path: Path, message: str) -> None:
        paths = self._warned.setdefault(kind, [])
        if path not in paths and len(paths) < _NOTICES_OF_A_KIND:
            paths.append(path)
            last = len(paths) == _NOTICES_OF_A_KIND
            notice(f"{path}: {message}{' (not repeated for more files)' if last else ''}")


class ReadContext:
    """How a run reads its sources. It notes which of the options they had any use for."""

    def __init__(
        self,
        settings: Settings,
        warn: Callable[[str, Path, str], None] | None = None,
    ) -> None:
        self.settings = settings
        self.warn = warn or Notices().warn
        """Gives a notice. Takes its kind, the file and the message."""
        self.used_options: set[str] = set()
        self.gpu: Any = None
        """Set it to a backend's GPU, if the pictures may stay there."""
        self.decoded_on: set[str] = set()

    def warner_for(self, path: Path) -> Warn:
        return lambda kind, message: self.warn(kind, path, message)

    def fall_back_to_cpu(self, path: Path, reason: str) -> None:
        if self.settings.decode == "gpu":
            raise Error(f"{path}: --decode gpu cannot read it, because {reason}; use --decode auto")
        self.warn(DECODING_NOTICE, path, f"it is decoded on the CPU, because {reason}")

    def option(self, name: str) -> Any:
        """The value of an option of the INPUT group. Ask only where it decides something."""
        self.used_options.add(name)
        return getattr(self.settings, name)

    def still_s(self) -> Fraction:
        """How long a picture lasts that has no time of its own."""
        self.used_options.add("still_seconds")
        return self.settings.still_s


def decoders_text(decoded_on: Collection[str]) -> str | None:
    """cpu, gpu or both; None if no video was decoded."""
    return "both" if len(decoded_on) > 1 else next(iter(decoded_on), None)


def input_uses(used_options: Container[str]) -> Uses:
    """From the `used_options` of all that was read."""
    unused = [name for name in Settings.declared(INPUT) if name not in used_options]
    return Uses("on this kind of input", all_but=unused)


class Seeking(NamedTuple):
    """What to know of a video before taking pictures from it at chosen times."""

    seconds: Fraction
    """Exactly as long as its spans are."""
    frames: int
    """An estimate, as is the next."""
    key_interval_frames: float
    first_s: Fraction = Fraction(0)
    """The first frame's timestamp, by the file's own clock."""


class Source(ABC):
    """A file that has been recognized. It is held open only while its spans are being read."""

    length: Length
    is_self_contained = True
    """False if it may read other files too, so that its own bytes do not settle its pictures."""

    def __init__(self, path: Path, context: ReadContext) -> None:
        self.path, self.context = path, context

    @abstractmethod
    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        """Spans that end before `skip_s` may be left out. Load each before taking the next."""

    @property
    def is_video(self) -> bool:
        return False

    @property
    def is_one_still(self) -> bool:
        return self.length.frames == 1 and not self.is_video

    def warn_if_underrange(self, check: UnderrangeCheck) -> None:
        if advice := check.advice(self.context.settings):
            self.context.warn("underrange", self.path, advice)

    def has_key_frames(self, count: int) -> bool:
        """Whether it has at least this many key frames, and other frames between them."""
        return False

    def key_spans(self) -> Iterator[Span[Picture]]:
        """Only the key frames are decoded, and each stands in for the frames up to the next."""
        return self.spans()

    def seeking(self) -> Seeking | None:
        """None unless `pictures_at` can be used. It reads only the file's start and end."""
        return None

    def pictures_at(
        self, times_s: Sequence[Fraction], seeking: Seeking | None = None
    ) -> Iterator[Picture]:
        """What `spans` has on screen at each of these ascending times. Use each before the next.

        It starts sooner if it is given what `seeking` gave.
        """
        raise Error(f"{self.path}: it can only be read from start to end")

    def counted_length(self) -> Length:
        """Slower than `length`, but it does not trust a header."""
        return self.length
