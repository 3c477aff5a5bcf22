from typing import Any

import click

from dmdplanes.errors import DamagedError, Error
from dmdplanes.system.messages import count_text, setting_text, size_text, time_text

from .flags import json_switch, switch
from .printing import print_json, print_table, progress_bar

_DAMAGED_NAMED = 10


@click.command()
@click.argument("source", metavar="DUMP")
@switch("--verify", "Check every byte. Exit 1 unless all is sound.")
@json_switch
def info(source: str, verify: bool, as_json: bool) -> None:
    """Describe a dump, and check it.

    \b
    Example:
      dmdplanes info clip.dmdp --verify
    """
    from dmdplanes.dump.mapped import MappedDump
    from dmdplanes.dump.reader import notice_if_incomplete, open_dump

    with open_dump(source) as dump:
        seekable = isinstance(dump, MappedDump)
        frames = len(dump) if seekable else sum(1 for _ in dump)
        damaged = _damaged_frames(dump) if verify and seekable else []
        header = dump._header
        facts = {
            "format_version": dump.format_version,
            "device": dump.device,
            "columns": dump.columns,
            "rows": dump.rows,
            "subframes": header.subframes,
            "colors": header.colors,
            "bits": header.bits,
            "frames": frames,
            "duration_s": dump.duration_s,
            "size_bytes": dump._size_bytes,
            "complete": dump.complete,
            "settings": dump.settings,
            "sequence": dump.sequence,
        }
    if verify:
        facts |= {"verified": dump.complete and not damaged, "damaged_frames": damaged}
    if as_json:
        print_json(facts)
    else:
        _print_facts(facts)
    if damaged:
        named = ", ".join(map(str, damaged[:_DAMAGED_NAMED]))
        more = f" and {len(damaged) - _DAMAGED_NAMED} more" * (len(damaged) > _DAMAGED_NAMED)
        which = f"frame {named} is" if len(damaged) == 1 else f"frames {named}{more} are"
        raise DamagedError(f"{source}: {which} damaged; copy or convert it again")
    if verify and not dump.complete:
        raise Error(f"{source} is incomplete: {dump._problem}; copy or convert it again")
    notice_if_incomplete(dump)


def _damaged_frames(dump: Any) -> list[int]:
    damaged = []
    with progress_bar("verifying") as progress:
        for index in range(len(dump)):
            try:
                dump[index]
            except DamagedError:
                damaged.append(index)
            if progress:
                progress(index + 1, len(dump), index + 1)
    return damaged


def _print_facts(facts: dict[str, Any]) -> None:
    from textwrap import wrap

    planes = " x ".join(count_text(facts[key], key[:-1]) for key in ("subframes", "colors", "bits"))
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
