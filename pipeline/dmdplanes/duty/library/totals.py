"""What a library's files add up to, in whatever order they come."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dmdplanes.duty.measuring.measurement import Clip, Measurement
from dmdplanes.duty.measuring.sums import OnTime
from dmdplanes.errors import Error
from dmdplanes.media.source import Notices
from dmdplanes.system.spool import Spool

from .file_maps import FileMaps
from .listing import Listing
from .longest import OnePlay
from .result import FileDuty
from .trials import Shown
from .workers import Outcome

_LONGEST_S = 10**18  # Whole seconds are summed in 63 bits.
_CUT_SHORT = (
    "it is longer than a duration in the playlist, yet all its frames count; if the player cuts "
    "it off there, give that as the row's stop"
)


class Totals:
    """Its lists and dictionaries go by a file's place in the listing."""

    def __init__(self, listing: Listing, shape: tuple[int, int], notices: Notices) -> None:
        self._listing, self._notices = listing, notices
        self.on_time = OnTime(shape)
        self.screen_s = Fraction(0)
        self.rows: list[FileDuty] = [FileDuty(str(own.path), "") for own in listing.files]
        self.file_maps = FileMaps(Spool(), [None] * len(self.rows))
        self.measured: dict[int, Measurement] = {}
        """Of the files that were read, without their maps."""

    def add(self, file: int, outcome: Outcome) -> OnePlay | None:
        """Returns what the longest times need of the file, if it is ever on screen."""
        row, measured, on, coarse_map = outcome
        if not measured or not on:
            self.rows[file] = row
            return None
        screen_s = self._listing.screen_s(file, measured.duration_s, measured.is_still)
        map_index = self.file_maps.spool.append(coarse_map) if screen_s else None
        self.add_row(file, row, measured, screen_s, map_index)
        if not screen_s:
            return None
        self.on_time.add(on, screen_s)
        return OnePlay(
            measured.dwell_times or on.extremes(), measured.duration_s, measured.is_still
        )

    def add_row(
        self, file: int, row: FileDuty, measured: Measurement, screen_s: Fraction, at: int | None
    ) -> None:
        """All but the file's time on. `at` is where its coarse map is in `file_maps`."""
        self.screen_s += screen_s
        if self.screen_s > _LONGEST_S:
            raise Error(f"{row.path}: it plays too often to count; divide the plays")
        self.rows[file], self.file_maps.indices[file] = replace(row, screen_s=float(screen_s)), at
        self.measured[file] = replace(measured, dwell_times=None)
        for kind, message in measured.notices.items():
            self._notices.warn(kind, Path(row.path), message)
        if not measured.is_still and self._listing.is_cut_short(file, measured.duration_s):
            self._notices.warn("cut short", Path(row.path), _CUT_SHORT)

    def shown(self, content_share: float) -> list[Shown]:
        """The clips that render options bear on. An iterator of images is used up, and not kept."""
        shown = []
        for file, measured in sorted(self.measured.items()):
            clip, screen_s = self._listing.files[file].clip, self.rows[file].screen_s
            if not clip.in_memory:
                clip = clip._replace(path=clip.path.absolute())
            elif not isinstance(clip.in_memory.pictures, np.ndarray):
                clip = Clip(Path())
            if screen_s and content_share and not measured.dump_shares:
                shown.append(Shown(clip, measured, content_share * screen_s / self.screen_s))
        return shown

    def skipped_s(self, still_s: Fraction) -> list[Fraction | None]:
        """The time on screen of each file that was skipped, where the listing tells it."""
        skipped = (file for file, row in enumerate(self.rows) if row.problem)
        return [self._listing.stated_s(file, still_s) for file in skipped]
