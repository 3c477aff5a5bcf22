from contextlib import closing
from pathlib import Path
from typing import Any

import click

from dmdplanes.model.devices import Device
from dmdplanes.parsing.options import parse_option
from dmdplanes.system.messages import count_text, duty_text, time_text

from .flags import force_switch, json_switch, option, render_options, switch
from .printing import backend_text, print_json, print_table, progress_bar
from .thermal_command import (
    ceramic_option,
    derating_option,
    heat_from,
    incident_option,
    lumens_option,
)

_SOME_SKIPPED = 3


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@option("-o --output", "DIR", "Write the report and the map here.", type=Path)
@option("--still-seconds", "TIME", "How long a still lasts.", "5")
@option("--idle", "SHARE", "Of all time, spent at 50/50: 0.2 or 20%.", "0")
@option("--black", "SHARE", "Of all time, spent showing black.", "0")
@option("--within", "ON/OFF", "The duty to aim for.", "75/25")
@option("--compensate", "OUT.dmdp", "Write a pattern that brings every mirror to 50/50.", type=Path)
@force_switch
@ceramic_option
@lumens_option
@incident_option
@derating_option
@switch("--caic", "Apply a model of CAIC.")
@switch("--labb", "Apply a model of LABB.")
@option("--labb-strength", "0..255", "[default: 128 with --labb]")
@switch("--quick", "Estimate from key frames.")
@switch("--no-cache", "Neither read nor keep sums.")
@option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
@json_switch
@render_options()
def duty(
    inputs: tuple[str, ...],
    output: Path | None,
    within: str,
    compensate: Path | None,
    force: bool,
    ceramic_c: str | None,
    lumens: str | None,
    incident_w: str | None,
    derating: Path | None,
    no_cache: bool,
    scheduler: str | None,
    as_json: bool,
    options: dict[str, Any],
    **duty_options: Any,
) -> None:
    """Work out each mirror's landed duty cycle over some content.

    An INPUT is a video, an image, a folder, a CSV or M3U playlist, or a dump.

    \b
    Example:
      dmdplanes duty library/ --device dlp2010 --idle 20% -o report
    """
    from dmdplanes._native import share_one_heap
    from dmdplanes.duty.advice.remedies import write_compensation
    from dmdplanes.duty.advice.summary import summarize
    from dmdplanes.duty.estimate import Estimate
    from dmdplanes.duty.library.totals import SampleSpool
    from dmdplanes.model.thermal import parse_duty
    from dmdplanes.system.output import OutputFile, check_folder, check_target

    share_one_heap()
    estimate = Estimate(inputs, options, duty_options | {"cache": not no_cache})
    device = estimate.settings.device
    within_on = parse_option("within", within, parse_duty)
    heat = heat_from(device, ceramic_c, lumens, incident_w, derating)
    if output:
        check_folder(output)
    if compensate:
        check_target(compensate, force, (entry.path for entry in estimate.entries))

    with closing(SampleSpool()) as spool:
        with progress_bar("measuring") as progress:
            result = estimate.run(scheduler, spool if output else None, progress)
        summary = summarize(result, within_on, heat)
        if output:
            from dmdplanes.duty.report.folder import write_report

            write_report(output, result, summary, spool)
    if compensate:
        with OutputFile(compensate, force).open() as file:
            write_compensation(result, file)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary, device, output, compensate)
    if result.skipped:
        click.get_current_context().exit(_SOME_SKIPPED)


def _print_summary(
    summary: dict[str, Any], device: Device, output: Path | None, compensate: Path | None
) -> None:
    from dmdplanes.duty.advice.summary import finding, idle_advice
    from dmdplanes.model.thermal import verdict_text

    mean = f"{duty_text(summary['mean_on'])} on/off"
    if summary["estimate"]:
        mean += f", an estimate from key frames, within {100 * summary['mean_on_error']:.1f} points"
    cached = f" ({summary['cached_files']:,} from the cache)" * bool(summary["cached_files"])
    content = (
        f"{count_text(summary['files'], 'file')}{cached}, {count_text(summary['frames'], 'frame')}"
    )
    backend = backend_text(summary["backend"], summary["backend_detail"], summary["backend_note"])
    rows = [
        ("content", f"{content}, {time_text(summary['duration_s'])} on screen"),
        ("device", f"{device.name}, through {backend}"),
        ("mean duty", mean),
        ("range", f"{duty_text(summary['min_on'])} to {duty_text(summary['max_on'])}"),
        ("worst mirror", f"column {summary['worst_column']}, row {summary['worst_row']}"),
        ("longest on", time_text(summary["longest_on_s"])),
        ("longest off", time_text(summary["longest_off_s"])),
    ]
    if models := [name.upper() for name in ("caic", "labb") if summary["settings"][name]]:
        rows.append(("modeled", f"{' and '.join(models)}, not by TI's algorithms"))
    if heat := summary["thermal"]:
        rows.append(("array", f"{heat['array_c']:.1f} C; {verdict_text(heat, device)}"))
    rows.append(("idle", idle_advice(summary)))
    if seconds := summary["compensation_s"]:
        pattern = compensate or "the pattern from --compensate"
        rows.append(
            ("compensation", f"Loop {pattern} for {time_text(seconds)} with the light off.")
        )
    rows += [("skipped", path) for path in summary["skipped"]]
    if output:
        rows.append(("report", str(output / "report.html")))
    print(finding(summary), end="\n\n")
    print_table(rows)
