"""Takes a library from its inputs and options to its duty."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from dmdplanes.dump.reader import open_dump
from dmdplanes.duty.measuring.measurement import Request
from dmdplanes.duty.settings import DEFAULT_STILL_S, HOURS_A_DAY, MEASURING, PLAYLISTS, DutySettings
from dmdplanes.errors import Error, UsageError, notice, raise_if_out_of_resources
from dmdplanes.media.inputs import Inputs
from dmdplanes.media.source import Notices, decoders_text, input_uses
from dmdplanes.model.frame import Header
from dmdplanes.model.settings import CYCLE, FEASIBILITY, PICTURE, PLANES, SEQUENCE, Settings
from dmdplanes.model.thermal.limits import check_thermal_settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.parsing.options import Uses, check_option_names
from dmdplanes.system.inputs import is_dump
from dmdplanes.system.messages import time_text

from .entry import Entry
from .listing import Listing
from .longest import LongestTimes, longest_times
from .playlist import PlaylistReader
from .result import BackendUsed, Context, LibraryDuty
from .totals import Totals
from .trials import Trials
from .workers import LocalWorkers, Workers, expected_frames

OPTION_SETS = (DutySettings, ThermalSettings, Settings)
_DAY_S = 3600 * HOURS_A_DAY
_SHORTEST_DAY_H = Fraction(1, 3600)


class LibraryJob:
    """Making one checks the options and lists the files. The long work is in `run`."""

    def __init__(self, inputs: Inputs, options: Mapping[str, object]) -> None:
        check_option_names(options, [name for own in OPTION_SETS for name in own.declared()])
        self._options, self._thermal = options, ThermalSettings.of_own(options)
        # The other duty options may depend on the hours, which a playlist's days can set.
        for_playlists = {name: options.get(name) for name in DutySettings.declared(PLAYLISTS)}
        reader = PlaylistReader(DutySettings.of(for_playlists))
        self._listing = listing = Listing(inputs, reader.read)
        reader.check_options_were_used()
        self._hours_follow_days = listing.has_days and options.get("hours") is None
        self.duty = self._duty_with_hours(_SHORTEST_DAY_H)
        """If the playlist's days set the hours, those are known only from the result."""
        self._dump_header = _first_dump_header(listing.files)
        if self._dump_header and options.get("device") is None:
            options = {**options, "device": self._dump_header.device}
        settings = Settings.of_own(options)
        self.settings = replace(
            settings, still_seconds=settings.still_seconds or Fraction(DEFAULT_STILL_S)
        )
        self._header = Header.of(self.settings)
        if self._dump_header:  # A --device of the same size brings its own limits.
            self._dump_header = replace(self._dump_header, device=self.settings.device)
        self._check_options()
        frames = expected_frames(listing.files, self.settings.subframes > 1)
        self._request = Request(self.settings, self.duty, self._header.shares, frames)
        named = [*listing.playlists, *self.settings.files, *self._thermal.files]
        self.input_files = [entry.path for entry in listing.files] + named

    def run(self) -> LibraryDuty:
        settings, files = self.settings, self._listing.files
        shape = settings.device.rows, settings.device.columns
        notices, longest, error = Notices(), None, None
        with self._workers() as workers:
            if tolerance := float(self.duty.tolerance or 0):
                from .tolerance import sample_into, videos_to_sample

                if videos := videos_to_sample(self._listing, workers, tolerance):
                    totals = Totals(self._listing, shape, notices)
                    error = sample_into(totals, self._listing, videos, workers, tolerance)
            if error is None:
                totals = Totals(self._listing, shape, notices)
                with closing(workers.measure(files)) as outcomes:
                    plays = map(totals.add, range(len(files)), outcomes)
                    day_s = partial(self._day_s, totals)
                    longest = longest_times(self._listing, plays, shape, day_s)
        problems = list(dict.fromkeys(row.problem for row in totals.rows if row.problem))
        if not totals.screen_s:
            others = f" (nor could {len(problems) - 1} more be read)" * (len(problems) > 1)
            raise Error(problems[0] + others if problems else "no input has any time on screen")
        for problem in problems:
            notice(f"skipped {problem}")
        return self._result(totals, longest, error, workers.backend_used())

    def _check_options(self) -> None:
        settings, duty = self.settings, self.duty
        if self._thermal.given:
            check_thermal_settings(settings.device, self._thermal)
        if duty.tolerance and duty.quick:
            raise UsageError("--tolerance and --quick are two ways to sample; drop --quick")
        if duty.tolerance and duty.caic:
            raise UsageError(
                "--caic follows frames in order, so --tolerance cannot sample it; drop one"
            )
        if duty.quick and settings.frames:
            raise UsageError("--quick does not count frames; use --duration in place of --frames")
        if settings.decode == "gpu" and (duty.caic or duty.labb or duty.quick):
            raise UsageError("--caic, --labb and --quick decode on the CPU; drop --decode gpu")
        settings.notice_unused(self._uses())
        duty.notice_unused(self._uses())

    def _uses(self) -> Iterator[Uses]:
        yield Uses("on duty", all_but=[FEASIBILITY])
        if self.duty.quick:
            yield Uses("on the key frames that --quick samples", all_but=["rate"])
        if self._listing.files[0].in_memory and "still_seconds" not in self.settings.given:
            yield Uses("on how long each image lasts; set still_seconds", all_but=["rate"])
        if self.duty.scheduler:
            yield Uses("on a cluster, whose workers have their own", all_but=["threads"])
        if not self._thermal.derating:
            yield Uses("without --derating", all_but=["margin_c"])

    def _workers(self) -> AbstractContextManager[Workers]:
        if not (address := self.duty.scheduler):
            return nullcontext(LocalWorkers(self._request))
        from .cluster import cluster_workers

        return cluster_workers(address, self._request, self._listing.files)

    def _duty_with_hours(self, mean_day_h: Fraction) -> DutySettings:
        hours = {"hours": max(mean_day_h, _SHORTEST_DAY_H)} if self._hours_follow_days else {}
        return DutySettings.of_own({**self._options, **hours})

    def _day_s(self, totals: Totals, rows_s: Fraction) -> float:
        """How long rows of this length play at a stretch. With days, --hours is their mean."""
        hours = None if self._hours_follow_days else self.duty.hours
        if not self._listing.has_days:
            return float(3600 * hours if hours else rows_s)
        if hours:
            return min(float(3600 * hours * rows_s / totals.screen_s), _DAY_S)
        _check_day(rows_s)
        return float(rows_s)

    def _result(
        self,
        totals: Totals,
        longest: LongestTimes | None,
        error: float | None,
        backend: BackendUsed,
    ) -> LibraryDuty:
        measured, rows = totals.measured.values(), totals.rows
        only_dumps = all(own.dump_shares for own in measured)
        used_options = {name for own in measured for name in own.used_options}
        any_dump = any(own.dump_shares for own in measured)
        uses = [*self._uses_of_inputs(any_dump, only_dumps), input_uses(used_options)]
        self.settings.notice_unused(uses)
        self.duty.notice_unused(uses)
        skipped_s = totals.skipped_s(self.settings.still_s)
        scheduled_s = totals.screen_s + sum(filter(None, skipped_s))
        if self._hours_follow_days:
            _check_day(scheduled_s)
        duty = self._duty_with_hours(scheduled_s / 3600)
        shown, on = float(duty.content_share), totals.on_time.on_share()
        on = on if shown == 1 else on * shown + float(duty.idle / 2)
        idle_on = None if any_dump else float(duty.idle / 2)
        mean_error = max_error = error and error * shown
        if duty.quick:
            error_s = sum(row.mean_on_error * row.screen_s for row in rows if row.mean_on_error)
            mean_error = error_s / float(totals.screen_s) * shown
        return LibraryDuty(
            on=on,
            longest_on_s=longest.on_s if longest else None,
            longest_off_s=longest.off_s if longest else None,
            longest_is_bound=bool(longest and longest.is_bound),
            frames=sum(row.frames for row in rows),
            duration_s=float(totals.screen_s),
            skipped_share=None if None in skipped_s else float(1 - totals.screen_s / scheduled_s),
            mean_on_error=mean_error,
            max_error=max_error,
            files=rows,
            context=Context(
                header=self._dump_header if self._dump_header and only_dumps else self._header,
                settings=self.settings,
                duty=duty,
                thermal=self._thermal,
                backend=backend,
                decode=decoders_text({where for own in measured for where in own.decoded_on}),
                file_maps=totals.file_maps,
                starts_s=[own.clip.start_s + self.settings.start for own in self._listing.files],
                input_files=[path.absolute() for path in self.input_files],
                try_options=Trials(self._request, totals.shown(shown), on, idle_on),
            ),
        )

    def _uses_of_inputs(self, any_dump: bool, only_dumps: bool) -> Iterator[Uses]:
        if any_dump:
            rendering = PICTURE, PLANES, CYCLE, SEQUENCE, MEASURING, "rate", "decode"
            yield Uses("on dumps, which keep their own settings", all_but=rendering)
        if not only_dumps and not isinstance(self.settings.sequence, Path):  # It sets the cycle.
            yield Uses("on duty, which does not depend on the order of planes", all_but=[SEQUENCE])


def _check_day(rows_s: Fraction) -> None:
    if rows_s > _DAY_S:
        raise Error(
            f"a day's rows come to {time_text(float(rows_s))}, since with days a row's time is for "
            "each of them; shorten them, or give --hours so that they set only the mix"
        )


def _first_dump_header(entries: list[Entry]) -> Header | None:
    """Its device is the default, so that `duty DUMP` needs no --device."""
    for entry in entries:
        try:
            if is_dump(entry.path):
                with open_dump(entry.path) as dump:
                    return dump.header
        except Error as error:
            raise_if_out_of_resources(error, entry.path)
    return None
