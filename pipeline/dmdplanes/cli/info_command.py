from contextlib import nullcontext
from typing import TYPE_CHECKING

from dmdplanes.system.messages import count_text, setting_text, size_text, time_text

from .flags import command, files, json_switch, switch
from .printing import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from dmdplanes.dump.inspection import DumpFacts


@command
@files("source", metavar="DUMP")
@switch("--verify", "Check every byte. Exit 1 unless all is sound.")
@json_switch
def info(source: str, verify: bool, as_json: bool) -> None:
    """Describe a dump, and check it.

    \b
    Example:
      dmdplanes info clip.dmdp --verify
    """
    from dmdplanes.dump.inspection import describe, raise_unless_sound
    from dmdplanes.dump.reader import notice_if_incomplete, open_dump

    with open_dump(source) as dump, progress_bar("verifying") if verify else nullcontext():
        facts = describe(dump, verify)
    if as_json:
        print_json(facts)
    else:
        _print_facts(facts)
    if verify:
        raise_unless_sound(dump, facts["damaged_frames"])
    notice_if_incomplete(dump)


def _print_facts(facts: "DumpFacts") -> None:
    from textwrap import wrap

    counts = {"subframe": facts["subframes"], "color": facts["colors"], "bit": facts["bits"]}
    planes = " x ".join(count_text(count, noun) for noun, count in counts.items())
    settings = " ".join(
        f"{name}={setting_text(value)}"
        for name, value in facts["settings"].items()
        if value is not None
    )
    rows = [
        ("format", f"version {facts['format_version']}, {size_text(facts['size_bytes'])}"),
        ("device", f"{facts['device']}, {facts['columns']}x{facts['rows']} mirrors"),
        ("frames", f"{facts['frames']:,} ({time_text(facts['duration_s'])})"),
        ("planes", f"{planes}, shown in {count_text(len(facts['sequence']), 'slot')}"),
        *(("" if row else "settings", line) for row, line in enumerate(wrap(settings, 68))),
        ("complete", "yes" if facts["complete"] else "no"),
    ]
    if "verified" in facts:
        rows.append(("verified", "yes, every checksum matches" if facts["verified"] else "no"))
    print_table(rows)
