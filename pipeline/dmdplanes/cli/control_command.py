from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

import dmdplanes

from .flags import command, force_switch, json_switch
from .printing import print_json, say, text_stream
from .upload_command import capture_option, serial_option

if TYPE_CHECKING:
    from dmdplanes.controllers.driver import Status

_DONE = {
    "stop": "stopped",
    "start": "started",
    "idle": "idle: every mirror is on for half the time, until start or upload",
    "standby": "going into standby; leave it powered for 2 min 3 s, while it parks the mirrors",
    "wake": "awake",
}


class Control(NamedTuple):
    """What `control --json` prints. `status` adds the fields of `Status`."""

    action: str
    """What was asked of the controller."""
    capture: str | None
    """The file that took the USB reports, or None if a controller did."""


@command
@click.argument("action", type=click.Choice([*_DONE, "status"], case_sensitive=False))
@serial_option
@capture_option
@force_switch
@json_switch
def control(
    action: str, serial: str | None, capture: Path | None, force: bool, as_json: bool
) -> None:
    """Stop, start or rest the DLPC900 on USB, or ask how it is.

    idle keeps every mirror at 50/50, for a short pause. standby parks them, until wake.

    \b
    Example:
      dmdplanes control idle
    """
    with dmdplanes.connect(capture=capture, serial=serial, force=force) as dmd:
        status = getattr(dmd, action)()
    if as_json:
        fields = Control(action, str(capture) if capture else None)._asdict()
        print_json(fields | (asdict(status) if status else {}), text_stream(capture))
    elif capture:
        say(f"wrote {capture}: the USB reports of {action}", file=text_stream(capture))
    else:
        say(*(_status_lines(status) if status else [_DONE[action]]))


def _status_lines(status: "Status") -> list[str]:
    state = "running" if status.running else "stopped"
    if status.standby:
        state = "in standby" if status.parked else "going into standby"
    elif status.idle:
        state = "idle"
    facts = [state]
    if status.mode:
        facts.append(f"mode: {status.mode.replace('_', ' ')}")
    if "video" in (status.mode or ""):
        facts.append("video locked" if status.video_locked else "no video found")
    if status.parked:
        facts.append("mirrors parked")
    faults = (f"fault: {fault}" for fault in status.faults)
    return [f"{status.device or 'DLPC900'}: {', '.join(facts)}", *faults]
