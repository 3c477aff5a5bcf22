"""A folder of pattern images and a look-up table for the DLPC900."""

import csv

from dmdplanes.controllers.dlpc900.images import pattern_images
from dmdplanes.controllers.dlpc900.table import Entry, look_up_table
from dmdplanes.controllers.settings import PatternSettings
from dmdplanes.errors import notice
from dmdplanes.model.devices import Device
from dmdplanes.model.devices.dlpc900 import DLP6500, PatternDmd, dmd_of_profile, dmd_of_size

from .job import ExportJob


def write_dlpc900(job: ExportJob) -> None:
    dmd = _dmd_for(job.header.device)
    entries = look_up_table(job, job.settings, dmd or DLP6500)
    if not dmd:
        _notice_other_size(job.header.device)
    sides = ("_left", "_right") if dmd and dmd.controllers == 2 else ("",)
    with job.open_folder() as folder:
        for index, parts in enumerate(pattern_images(job, len(sides))):
            for side, part in zip(sides, parts, strict=True):
                (folder / f"image_{index:03}{side}.bin").write_bytes(part)
        (folder / "lut.bin").write_bytes(b"".join(entry.pack() for entry in entries))
        with (folder / "lut.csv").open("w", newline="") as table:
            rows = [_row(entry, job.settings) for entry in entries]
            writer = csv.DictWriter(table, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def _dmd_for(device: Device) -> PatternDmd | None:
    """Images are split only where the profile names two controllers; size alone does not do it."""
    return DLP6500 if dmd_of_size(device) is DLP6500 else dmd_of_profile(device)


def _notice_other_size(device: Device) -> None:
    advice = ""
    if dmd := dmd_of_size(device):
        advice = f"; for the halves that a {dmd} takes, convert with --device {dmd.name}"
    notice(
        f"a {DLP6500} has {DLP6500.size_text} mirrors, and these images are another size{advice}"
    )


def _row(entry: Entry, settings: PatternSettings) -> dict[str, object]:
    """The columns of triggers come only with their options, so that other tables keep theirs."""
    row = entry._asdict() | {"leds": entry.leds_text}
    if settings.trigger == "none":
        del row["wait_for_trigger"]
    if settings.out2 == "each":
        del row["pulses_out2"]
    return row
