from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from dmdplanes.duty.settings import DutySettings
from dmdplanes.errors import notice
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.system.messages import count_text, duty_text, time_text

from .flags import command, force_switch, json_switch, option, switch, with_options
from .printing import backend_text, print_json, print_table, progress_bar, text_stream

_SOME_SKIPPED = 3


@command
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@option("-o --output", "DIR", "Write the report and the map here.", type=Path)
@option("--compensate", "OUT.dmdp", "Write a pattern that evens out the duty.", type=Path)
@switch("--check", "Exit 1 if a limit is not met. With no temperature, the limit is --within.")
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

    An INPUT is a video, an image, a folder, a CSV or M3U playlist, or a dump.

    \b
    Example:
      dmdplanes duty library/ --device dlp2010 --hours 16 --array-c 55 -o report
    """
    from dmdplanes.duty.advice.compensation import write_compensation
    from dmdplanes.duty.advice.remedies import check_time_to_compensate
    from dmdplanes.duty.estimate import Duty
    from dmdplanes.duty.library.job import LibraryJob
    from dmdplanes.duty.report.folder import check_file_beside_report, check_report_folder
    from dmdplanes.system.output import open_output

    job = LibraryJob(inputs, options)
    if output:
        check_report_folder(output, force, job.input_files)
    if compensate:
        check_time_to_compensate(DutySettings.of_own(options))
        check_file_beside_report(compensate, output, force, job.input_files)
    if force and not output and not compensate:
        notice("--force has no effect without -o or --compensate")
    with progress_bar("measuring"):
        result = Duty.of(job)
    report = result.write_report(output, force=force) if output else None
    if compensate:
        with open_output(compensate, force) as file:
            write_compensation(result, file)
    with redirect_stdout(text_stream(compensate)):
        if as_json:
            print_json(result.summary)
        else:
            _print_summary(result.summary, report, compensate)
    if check and not result.summary["passes_check"]:
        click.get_current_context().exit(1)
    if result.skipped:
        click.get_current_context().exit(_SOME_SKIPPED)


def _print_summary(summary: dict[str, Any], report: Path | None, compensate: Path | None) -> None:
    from dmdplanes.duty.advice.wording import remedy_table

    mean = f"{duty_text(summary['mean_on'])} on/off"
    if summary["estimate"]:
        mean += f", an estimate from key frames, within {100 * summary['mean_on_error']:.1f} points"
    cached = f" ({summary['cached_files']:,} from the cache)" * bool(summary["cached_files"])
    content = (
        f"{count_text(summary['files'], 'file')}{cached}, {count_text(summary['frames'], 'frame')}"
    )
    backend = backend_text(
        summary["backend"], summary["backend_detail"], summary["backend_note"], summary["decode"]
    )
    rows = [
        ("content", f"{content}, {time_text(summary['duration_s'])} on screen"),
        ("device", f"{summary['device']}, through {backend}"),
        ("mean duty", mean),
        ("range", f"{duty_text(summary['min_on'])} to {duty_text(summary['max_on'])}"),
        ("worst mirror", f"column {summary['worst_column']}, row {summary['worst_row']}"),
        ("longest on", time_text(summary["longest_on_s"])),
        ("longest off", time_text(summary["longest_off_s"])),
    ]
    if models := [name.upper() for name in ("caic", "labb") if summary["settings"][name]]:
        rows.append(("modeled", f"{' and '.join(models)}, not by TI's algorithms"))
    if (heat := summary["thermal"]) and heat["not_checked"]:
        rows.append(("not checked", ", ".join(heat["not_checked"])))
    rows += [("skipped", path) for path in summary["skipped"]]
    if compensate:
        spare_h = summary["spare_h"]
        each = f"for each {time_text(summary['duration_s'])} of content"
        seconds = 3600 * spare_h if spare_h else summary["compensation_s"] or 0
        rows.append(
            (
                "pattern",
                f"{compensate}: loop it {time_text(seconds)} {'a day' if spare_h else each}",
            )
        )
    if report:
        rows.append(("report", str(report)))
    print(*summary["finding"], sep="\n", end="\n\n")
    print_table(remedy_table(summary))
    print()
    for step in summary["advice"]:
        print(f"- {step}")
    print()
    print_table(rows)
