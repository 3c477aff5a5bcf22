"""What one entry of a library adds to the whole."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dmdplanes.duty.measuring.meter import Measurement, Meter, Tick
from dmdplanes.duty.measuring.request import Request
from dmdplanes.duty.measuring.runs import Runs
from dmdplanes.duty.measuring.sums import OnTime
from dmdplanes.errors import BackendError, Error, UsageError
from dmdplanes.model.frame import NS_PER_S

from .cache import MeasurementCache
from .entry import Entry
from .file_maps import pack_coarse_map
from .result import FileDuty


@dataclass
class Totals:
    """The mirrors after some files, played in order."""

    on_time: OnTime
    runs: Runs


def joined(earlier: Totals | None, later: Totals | None) -> Totals | None:
    if not earlier or not later:
        return earlier or later
    return Totals(earlier.on_time + later.on_time, earlier.runs.then(later.runs))


@dataclass
class Contribution:
    file: FileDuty
    totals: Totals | None = None
    """None if the file was skipped, or has no time on screen."""
    notices: dict[str, str] = field(default_factory=dict)
    used_options: list[str] = field(default_factory=list)
    coarse_map: bytes = b""
    from_dump: bool = False


class CachingMeter:
    """A meter with the cache in front of it. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request, self.meter = request, Meter(request)
        self._cache = MeasurementCache(request) if request.duty.cache else None

    def cache_key(self, entry: Entry) -> str | None:
        return self._cache.key(entry.path) if self._cache and not entry.in_memory else None

    def is_cached(self, key: str | None) -> bool:
        return bool(self._cache and self._cache.holds(key))

    def contribution(
        self, entry: Entry, tick: Tick, ready: tuple[str | None, Measurement] | None = None
    ) -> Contribution:
        """`ready` is a measurement made in parts, with the cache key from before those began."""
        try:
            if entry.problem:
                raise Error(entry.problem)
            key = self.cache_key(entry)
            if self._cache and key and (measured := self._cache.load(key)):
                return self._weighted(entry, measured, "cached")
            key, measured = ready or (key, self.meter.measure(entry.in_memory or entry.path, tick))
            is_unchanged = key == self.cache_key(entry)
            if self._cache and key and is_unchanged and measured.is_self_contained:
                self._cache.store(key, measured)
        except (UsageError, BackendError):
            raise
        except Error as error:
            return Contribution(FileDuty(str(entry.path), "skipped", problem=str(error)))
        return self._weighted(entry, measured, "measured")

    def _weighted(self, entry: Entry, measured: Measurement, status: str) -> Contribution:
        shares = [Fraction(share) for share in measured.dump_shares or self.request.shares]
        on = measured.sums.on_share(shares)
        own_s = Fraction(measured.sums.duration_ns, NS_PER_S)
        screen_s = entry.screen_s(own_s)
        error = measured.errors and float(np.dot(measured.errors, np.array(shares, float)))
        times = measured.sums.frames, float(own_s), float(screen_s)
        spread = float(on.mean()), float(on.min()), float(on.max())
        file = FileDuty(str(entry.path), status, *times, *spread, error or None)
        result = Contribution(file, None, measured.notices, measured.used_options)
        result.from_dump = bool(measured.dump_shares)
        if screen_s:
            runs = measured.runs.looped(float(own_s), float(screen_s))
            result.totals = Totals(OnTime.of(on, screen_s), runs)
            result.coarse_map = pack_coarse_map(on)
        return result
