"""What one file of a library adds to the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from dmdplanes.duty.measuring.measurement import Measurement, ProgressCallback
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.measuring.on_gpu import FileOnGpu
from dmdplanes.duty.measuring.request import Request
from dmdplanes.duty.measuring.runs import Runs
from dmdplanes.errors import BackendError, Error, UsageError
from dmdplanes.model.frame import NS_PER_S, Planes

from .cache import MeasurementCache
from .entry import Entry
from .file_maps import coarse_map, coarse_step
from .result import FileDuty


@dataclass
class Contribution:
    """For one play of the file. Without maps, the file was skipped or they were taken."""

    file: FileDuty
    own_s: Fraction = Fraction(0)
    on: Any = None
    """An `OnMap`, or an array on the GPU if the runs are there."""
    runs: Runs | Planes | FileOnGpu | None = None
    notices: dict[str, str] = field(default_factory=dict)
    used_options: list[str] = field(default_factory=list)
    coarse_map: bytes = b""
    from_dump: bool = False
    decoded_on: Sequence[str] = ()

    def screen_s(self, entry: Entry) -> Fraction:
        return entry.screen_s(self.own_s) if self.own_s else Fraction(0)

    def without_maps(self) -> "Contribution":
        return replace(self, on=None, runs=None)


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
        self,
        entry: Entry,
        on_progress: ProgressCallback,
        ready: tuple[str | None, Measurement] | None = None,
        may_stay_on_gpu: bool = False,
    ) -> Contribution:
        """`ready` is a measurement made in parts, with the cache key from before those began."""
        try:
            if entry.problem:
                raise Error(entry.problem)
            key = self.cache_key(entry)
            if self._cache and key and (measured := self._cache.load(key)):
                return self._weighted_by_cycle(entry, measured, "cached")
            key, measured = ready or (
                key,
                self.meter.measure(entry.in_memory or entry.path, on_progress),
            )
            is_kept = self._cache and key and self._cache.is_worth_keeping(measured)
            if is_kept or not may_stay_on_gpu:
                measured = measured.on_host()
            if self._cache and key and is_kept and key == self.cache_key(entry):  # And unchanged.
                self._cache.store(key, measured)
        except (UsageError, BackendError):
            raise
        except Error as error:
            return Contribution(FileDuty(str(entry.path), "skipped", problem=str(error)))
        return self._weighted_by_cycle(entry, measured, "measured")

    def _weighted_by_cycle(self, entry: Entry, measured: Measurement, status: str) -> Contribution:
        shares = [Fraction(share) for share in measured.dump_shares or self.request.shares]
        own_s, device = Fraction(measured.sums.duration_ns, NS_PER_S), self.request.settings.device
        if isinstance(measured.runs, FileOnGpu):
            step = coarse_step(device.rows * device.columns)
            on, spread, coarse = measured.runs.on_share(measured.sums, shares, step)
        else:
            on = measured.sums.on_share(shares)
            spread, coarse = on.spread(), coarse_map(on)
        error = measured.errors and float(np.dot(measured.errors, np.array(shares, float)))
        times = measured.sums.frames, float(own_s), float(own_s)
        return Contribution(
            FileDuty(str(entry.path), status, *times, *spread, error or None),
            own_s,
            on,
            measured.runs,
            measured.notices,
            measured.used_options,
            coarse,
            from_dump=bool(measured.dump_shares),
            decoded_on=measured.decoded_on if status == "measured" else (),
        )
