"""Takes a library from its inputs and options to its duty."""

import math
from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from dmdplanes.dump.reader import open_dump
from dmdplanes.duty.measuring.request import Request
from dmdplanes.duty.settings import DutySettings
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.media.inputs import Inputs
from dmdplanes.media.source import Notices, decoders_text, notice_unused_input_options
from dmdplanes.model.frame import Header
from dmdplanes.model.settings import PICTURE, PLANES, SEQUENCE, Settings
from dmdplanes.model.thermal.limits import check_thermal_settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.parsing.options import check_option_names
from dmdplanes.system.inputs import is_dump
from dmdplanes.system.spool import Spool

from .contribution import CachingMeter, Contribution
from .entry import Entry, by_file
from .file_maps import FileMaps
from .listing import list_library
from .local import expected_frames, measure_here
from .result import BackendUsed, Context, LibraryDuty
from .totals import Totals

OPTION_SETS = (DutySettings, ThermalSettings, Settings)


class LibraryJob:
    """Making one checks the options and lists the files. The long work is in `run`."""

    def __init__(self, inputs: Inputs, options: Mapping[str, object]) -> None:
        check_option_names(options, [name for own in OPTION_SETS for name in own.declared()])
        self._duty, self._thermal = DutySettings.of_own(options), ThermalSettings.of_own(options)
        self._entries, playlists = list_library(inputs)
        self._dump_header = _first_dump_header(self._entries)
        if self._dump_header and options.get("device") is None:
            options = {**options, "device": self._dump_header.device}
        self._settings = Settings.of_own(options)
        self._header = Header.of(self._settings)
        if self._dump_header:  # A --device of the same size brings its own limits.
            self._dump_header = replace(self._dump_header, device=self._settings.device)
        if self._thermal.given:
            check_thermal_settings(self._settings.device, self._thermal)
        if self._duty.quick and self._settings.frames:
            raise UsageError("--quick does not count frames; use --duration in place of --frames")
        if self._duty.quick:
            self._settings.notice_unused(["rate"], "on the key frames that --quick samples")
        if self._entries[0].in_memory and "still_seconds" not in self._duty.given:
            self._settings.notice_unused(
                ["rate"], "on how long each image lasts; set still_seconds"
            )
        if self._settings.decode == "gpu" and (
            self._duty.caic or self._duty.labb or self._duty.quick
        ):
            raise UsageError("--caic, --labb and --quick decode on the CPU; drop --decode gpu")
        named = [*playlists, *self._settings.files, *self._thermal.files]
        self.input_files = [entry.path for entry in self._entries] + named

    def run(self) -> LibraryDuty:
        totals = Totals(self._settings.device)
        contributions, backend = self._start(totals)
        spool, notices, measured = Spool(), Notices(), {}
        with closing(contributions):
            for identity, each in zip(by_file(self._entries), contributions, strict=True):
                measured[identity] = replace(each, coarse_map=b""), spool.append(each.coarse_map)
                for kind, message in each.notices.items():
                    notices.warn(kind, Path(each.file.path), message)
        files, file_maps, dumps, used_options = [], FileMaps(spool, []), 0, set[str]()
        for entry in self._entries:
            each, map_index = measured[entry.identity]
            screen_s = float(each.screen_s(entry))
            files.append(replace(each.file, path=str(entry.path), screen_s=screen_s))
            file_maps.indices.append(map_index if screen_s else None)
            dumps += each.from_dump
            used_options.update(each.used_options)
        decoded_on = {where for each, _ in measured.values() for where in each.decoded_on}
        problems = [file.problem for file in files if file.problem]
        if not (runs := totals.finish()):
            others = f" (nor could {len(problems) - 1} more be read)" * (len(problems) > 1)
            raise Error(problems[0] + others if problems else "no input has any time on screen")
        for problem in dict.fromkeys(problems):
            notice(f"skipped {problem}")
        only_dumps = dumps + len(problems) == len(files)
        self._notice_unused_options(used_options, dumps > 0, only_dumps)

        header = self._dump_header if self._dump_header and only_dumps else self._header
        shown, on = float(self._duty.content_share), totals.on_time.on_share()
        duration_s = math.fsum(file.screen_s for file in files)
        if self._duty.hours:
            runs.loop(duration_s, float(3600 * self._duty.hours))
        errors = [file.mean_on_error * file.screen_s for file in files if file.mean_on_error]
        protected = [path.absolute() for path in self.input_files]
        return LibraryDuty(
            on=on if shown == 1 else on * shown + float(self._duty.idle / 2),
            longest_on_s=runs.longest_on_s,
            longest_off_s=runs.longest_off_s,
            frames=sum(file.frames for file in files),
            duration_s=duration_s,
            mean_on_error=sum(errors) / duration_s * shown if self._duty.quick else None,
            files=files,
            context=Context(
                header,
                self._duty,
                self._thermal,
                backend,
                decoders_text(decoded_on),
                file_maps,
                protected,
            ),
        )

    def _start(self, totals: Totals) -> tuple[Generator[Contribution, None, None], BackendUsed]:
        request = Request(
            self._settings,
            self._duty,
            self._header.shares,
            expected_frames(self._entries, self._settings.subframes > 1),
        )
        if address := self._duty.scheduler:
            from .cluster import measure_on_cluster

            self._settings.notice_unused(["threads"], "on a cluster, whose workers have their own")
            cluster = BackendUsed("dask", address)
            return measure_on_cluster(address, request, self._entries, totals), cluster
        meter = CachingMeter(request)
        own = meter.meter.backend
        return measure_here(meter, self._entries, totals), BackendUsed(
            own.name, own.detail, own.note
        )

    def _notice_unused_options(self, used: set[str], any_dump: bool, only_dumps: bool) -> None:
        settings, duty = self._settings, self._duty
        if any_dump:
            reason = "on dumps, which keep their own settings"
            settings.notice_unused(
                [*Settings.declared(PICTURE, PLANES, SEQUENCE), "rate", "decode"], reason
            )
            duty.notice_unused(["caic", "labb", "labb_strength", "quick"], reason)
        if not only_dumps:
            order = ["color_order", "color_cycles"]
            order += [] if isinstance(settings.sequence, Path) else ["sequence"]
            settings.notice_unused(order, "on duty, which does not depend on the order of planes")
        settings.notice_unused(["min_pulse_us"], "on duty")
        notice_unused_input_options(settings, used)
        if "still_seconds" not in used:
            duty.notice_unused(["still_seconds"], "without stills")


def _first_dump_header(entries: list[Entry]) -> Header | None:
    """Its device is the default, so that `duty DUMP` needs no --device."""
    for entry in entries:
        with suppress(Error):
            if is_dump(entry.path):
                with open_dump(entry.path) as dump:
                    return dump.header
    return None
