from dmdplanes.model.devices import Device, builtin_names, load_device

from .flags import command, json_switch
from .printing import print_json, print_table, say


@command
@json_switch
def devices(as_json: bool) -> None:
    """List the built-in devices.

    \b
    Example:
      dmdplanes devices --json
    """
    profiles = sorted(map(load_device, builtin_names()), key=_is_lab)
    if as_json:
        print_json(
            [
                device.as_dict() | {"load_time_us": device.load_time_us, "lab": _is_lab(device)}
                for device in profiles
            ]
        )
        return
    rows = [
        (
            device.name,
            f"{device.columns}x{device.rows}",
            f"{device.screen_columns}x{device.screen_rows}",
            "yes" if device.subframe_shifts else "no",
            f"{device.load_time_us:.1f} us",
            f"{device.min_switch_us:g} us" if device.min_switch_us else "not given",
            device.controller,
        )
        for device in profiles
        if not _is_lab(device)
    ]
    print_table([("device", "mirrors", "screen", "shift", "load", "switch", "controller"), *rows])
    lab_rows = [
        (
            device.name,
            f"{device.columns}x{device.rows}",
            f"{device.pitch_um:g} um" if device.pitch_um else "not known",
            device.controller,
        )
        for device in filter(_is_lab, profiles)
    ]
    say("", "Lab DMDs, with no timing or thermal figures:")
    print_table([("device", "mirrors", "pitch", "controller"), *lab_rows])


def _is_lab(device: Device) -> bool:
    """Only the profiles that follow a DMD's own data sheet have its bus."""
    return device.load_time_us is None
