from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dmdplanes.duty.settings import DutySettings
from dmdplanes.errors import notice
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.system.messages import count_text, duty_text, time_text

from .flags import command, files, force_switch, json_switch, option, switch, with_options
from .printing import backend_text, print_json, print_table, progress_bar, say, text_stream

if TYPE_CHECKING:
    from dmdplanes.duty.advice.wording import Wording

_SOME_SKIPPED = 3


@command
@files("inputs", metavar="INPUT...", nargs=-1, required=True)
@option("-o --output", "DIR", "Write the report and the map here.", type=Path)
@option("--compensate", "OUT.dmdp", "Write a pattern that evens out the duty.", type=Path)
@switch(
    "--check", "Exit 1 if a file is skipped or a limit is not met: with no temperature, --within."
)
@force_switch
@json_switch
@with_options(DutySettings.declared(), ThermalSettings.declared(), Settings.declared())
def duty(
    inputs: tuple[str, ...],
    output: Path | None,
    compensate: Path | None,
    check: bool,
    force: bool,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """Work out each mirror's landed duty cycle over some content.

    An INPUT is a video, an image, a folder, a dump, or a playlist: CSV, xlsx, M3U, XSPF or PLS.

    \b
    Example:
      dmdplanes duty library/ --device dlp2010 --hours 16 --array-c 55 -o report
    """
    from dmdplanes.duty.estimate import assess

    with progress_bar("measuring"):
        result = assess(inputs, options, output, compensate, force)
        words = result.words
    if "title" in options and not output:
        notice("--title has no effect without -o")
    with redirect_stdout(text_stream(compensate)):
        if as_json:
            print_json(result.as_json(with_details=bool(output)))
        else:
            _print_summary(words, output, compensate)
    if check and not words.summary.passes_check:
        click.get_current_context().exit(1)
    if words.summary.skipped:
        click.get_current_context().exit(_SOME_SKIPPED)


def _print_summary(words: "Wording", report: Path | None, compensate: Path | None) -> None:
    summary = words.summary
    cached = f" ({summary.cached_files:,} from the cache)" * bool(summary.cached_files)
    frames = count_text(summary.frames, "frame") + " measured" * summary.estimate
    content = f"{count_text(summary.files, 'file')}{cached}, {frames}"
    backend = backend_text(
        summary.backend, summary.backend_detail, summary.backend_note, summary.decode
    )
    rows = [
        ("content", f"{content}, {time_text(summary.duration_s)} on screen"),
        ("device", f"{summary.device}, through {backend}"),
        ("mean duty", words.mean_text()),
        ("range", f"{duty_text(summary.min_on)} to {duty_text(summary.max_on)}"),
        ("worst mirror", f"column {summary.worst_column}, row {summary.worst_row}"),
        ("longest on", words.longest_text(summary.longest_on_s)),
        ("longest off", words.longest_text(summary.longest_off_s)),
    ]
    if models := [name.upper() for name in ("caic", "labb") if summary.settings[name]]:
        rows.append(("modeled", f"{' and '.join(models)}, not by TI's algorithms"))
    if summary.thermal and summary.thermal.not_checked:
        rows.append(("not checked", ", ".join(summary.thermal.not_checked)))
    rows += [("skipped", path) for path in summary.skipped]
    if compensate:
        rows.append(("pattern", f"{compensate}: loop it {words.pattern_time_text()}"))
    if report:
        rows.append(("report", str(report / "report.html")))
    say(*summary.finding, "")
    print_table(words.table())
    say()
    for step in summary.advice:
        say(f"- {step}")
    say()
    print_table(rows)
