"""From each file's sums to the library's."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.dump.reader import is_dump
from dmdplanes.duty.measuring.meter import Measured, Meter, Tick
from dmdplanes.duty.measuring.request import Request
from dmdplanes.duty.measuring.runs import Runs
from dmdplanes.duty.measuring.sums import OnTime
from dmdplanes.errors import BackendError, Error, UsageError
from dmdplanes.system.messages import NS_PER_S

from .cache import SumsCache
from .playlist import Entry

_SAMPLED_MIRRORS = 250_000


@dataclass(frozen=True)
class FileDuty:
    """One input file's part in the result."""

    path: str
    status: str
    """measured, cached or skipped"""
    frames: int = 0
    duration_s: float = 0
    screen_s: float = 0
    mean_on: float = 0
    min_on: float = 0
    max_on: float = 0
    mean_on_error: float | None = None
    """Under --quick, if the file was sampled."""
    problem: str = ""


@dataclass
class Tally:
    """The mirrors after some files, played in order."""

    on_time: OnTime
    runs: Runs


def joined(earlier: Tally | None, later: Tally | None) -> Tally | None:
    if not earlier or not later:
        return earlier or later
    return Tally(earlier.on_time + later.on_time, earlier.runs.then(later.runs))


@dataclass
class Outcome:
    file: FileDuty
    tally: Tally | None = None
    notices: dict[str, str] = field(default_factory=dict)
    samples: bytes = b""
    from_dump: bool = False


class Assessor:
    """Takes playlist entries to outcomes, through the cache."""

    def __init__(self, request: Request) -> None:
        self.request, self.meter = request, Meter(request)
        self.cache = SumsCache(request) if request.cache else None

    def assess(self, entry: Entry, tick: Tick, ready: Measured | None = None) -> Outcome:
        """`ready` is its sums, if they were already measured in parts."""
        try:
            if entry.problem:
                raise Error(entry.problem)
            key = self.cache.key(entry.path) if self.cache else None
            if self.cache and key and (measured := self.cache.load(key)):
                return self._outcome(entry, measured, "cached")
            read = self.meter.measure_dump if is_dump(entry.path) else self.meter.measure_media
            measured = ready or read(entry.path, tick)
            if self.cache and key and key == self.cache.key(entry.path):  # Unchanged meanwhile.
                self.cache.store(key, measured)
        except (UsageError, BackendError):
            raise
        except Error as error:
            return Outcome(FileDuty(str(entry.path), "skipped", problem=str(error)))
        return self._outcome(entry, measured, "measured")

    def _outcome(self, entry: Entry, measured: Measured, status: str) -> Outcome:
        shares = [Fraction(share) for share in measured.dump_shares or self.request.shares]
        on = measured.sums.on_share(shares)
        own_s = Fraction(measured.sums.duration_ns, NS_PER_S)
        screen_s = entry.screen_s(own_s)
        error = measured.errors and float(np.dot(measured.errors, np.array(shares, float)))
        times = measured.sums.frames, float(own_s), float(screen_s)
        spread = float(on.mean()), float(on.min()), float(on.max())
        file = FileDuty(str(entry.path), status, *times, *spread, error or None)
        outcome = Outcome(file, None, measured.notices, from_dump=bool(measured.dump_shares))
        if screen_s:
            runs = measured.runs.looped(float(own_s), float(screen_s))
            outcome.tally = Tally(OnTime.of(on, screen_s), runs)
            if self.request.keep_samples:
                outcome.samples = np.rint(thinned(on) * 255).astype(np.uint8).tobytes()
        return outcome


def thinned(mirrors: NDArray[Any]) -> NDArray[Any]:
    step = math.ceil(math.sqrt(mirrors.size / _SAMPLED_MIRRORS))
    return mirrors[::step, ::step]


class SampleSpool:
    """Every file's thinned map, on disk so that memory does not grow with the library."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._files: list[FileDuty] = []

    def add(self, outcome: Outcome) -> None:
        if outcome.samples:
            self._file.write(outcome.samples)
            self._files.append(outcome.file)

    def maps(self) -> Iterator[tuple[FileDuty, NDArray[Any]]]:
        """Flat, in 255ths."""
        size = self._file.seek(0, 2) // max(1, len(self._files))
        self._file.seek(0)
        for file in self._files:
            yield file, np.frombuffer(self._file.read(size), np.uint8)

    def close(self) -> None:
        self._file.close()
