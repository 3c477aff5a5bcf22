"""A folder of pattern images and a look-up table for the DLPC900."""

import csv

from dmdplanes.controllers.dlpc900.dmds import DLP6500, PatternDmd, dmd_of_size
from dmdplanes.controllers.dlpc900.images import pattern_images
from dmdplanes.controllers.dlpc900.table import Entry, look_up_table
from dmdplanes.errors import notice
from dmdplanes.model.devices import Device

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
            rows = [_row(entry, job.settings.trigger != "none") for entry in entries]
            writer = csv.DictWriter(table, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def _dmd_for(device: Device) -> PatternDmd | None:
    """Size alone does not make halves: a user's own profile has always given whole images."""
    dmd = dmd_of_size(device)
    return dmd if dmd is DLP6500 or (dmd and device.controller == dmd.device.controller) else None


def _notice_other_size(device: Device) -> None:
    advice = ""
    if dmd := dmd_of_size(device):
        advice = f"; for the halves that a {dmd} takes, convert with --device {dmd.name}"
    notice(
        f"a {DLP6500} has {DLP6500.size_text} mirrors, and these images are another size{advice}"
    )


def _row(entry: Entry, has_triggers: bool) -> dict[str, object]:
    row = entry._asdict() | {"leds": entry.leds_text}
    if not has_triggers:
        del row["wait_for_trigger"]
    return row
