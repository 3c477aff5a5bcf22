"""What a library's files add up to, in whatever order they come."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from dmdplanes.duty.measuring.measurement import Measurement
from dmdplanes.duty.measuring.sums import OnTime
from dmdplanes.errors import Error
from dmdplanes.media.source import Notices
from dmdplanes.system.spool import Spool

from .file_maps import FileMaps
from .listing import Listing
from .longest import OnePlay
from .result import FileDuty
from .workers import Outcome

_LONGEST_S = 10**18  # Whole seconds are summed in 63 bits.


class Totals:
    """Its lists and dictionaries go by a file's place in the listing."""

    def __init__(self, listing: Listing, shape: tuple[int, int]) -> None:
        self._listing, self._notices = listing, Notices()
        self.on_time = OnTime(shape)
        self.screen_s = Fraction(0)
        self.rows: list[FileDuty] = [FileDuty(str(own.path), "") for own in listing.files]
        self.file_maps = FileMaps(Spool(), [None] * len(self.rows))
        self.measured: dict[int, Measurement] = {}
        """Of the files that were read, without their maps."""

    def add(self, file: int, outcome: Outcome) -> OnePlay | None:
        """Returns what the longest times need of the file, if it is ever on screen."""
        self.rows[file], measured, on, coarse_map = outcome
        if not measured:
            return None
        self.measured[file] = replace(measured, dwell_times=None)
        for kind, message in measured.notices.items():
            self._notices.warn(kind, Path(outcome.row.path), message)
        if not (screen_s := self._listing.screen_s(file, measured.duration_s, measured.is_still)):
            return None
        self.screen_s += screen_s
        if self.screen_s > _LONGEST_S:
            raise Error(f"{outcome.row.path}: it plays too often to count; divide the plays")
        self.rows[file] = replace(outcome.row, screen_s=float(screen_s))
        self.file_maps.indices[file] = self.file_maps.spool.append(coarse_map)
        if not on:
            return None
        self.on_time.add(on, screen_s)
        dwell = measured.dwell_times or on.extremes()
        return OnePlay(dwell, measured.duration_s, measured.is_still)

    def skipped_s(self, still_s: Fraction) -> list[Fraction | None]:
        """The time on screen of each file that was skipped, where the listing tells it."""
        skipped = (file for file, row in enumerate(self.rows) if row.problem)
        return [self._listing.stated_s(file, still_s) for file in skipped]
