from dmdplanes.model.devices import builtin_names, load_device

from .flags import command, json_switch
from .printing import print_json, print_table


@command
@json_switch
def devices(as_json: bool) -> None:
    """List the built-in devices.

    \b
    Example:
      dmdplanes devices --json
    """
    profiles = [load_device(name) for name in builtin_names()]
    if as_json:
        print_json(
            [device.as_dict() | {"load_time_us": device.load_time_us} for device in profiles]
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
    ]
    print_table([("device", "mirrors", "screen", "shift", "load", "switch", "controller"), *rows])
