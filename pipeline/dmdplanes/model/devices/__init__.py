"""Device profiles: the built-in TOML files beside this one, or a user's own."""

import os
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.errors import Error, suggest
from dmdplanes.parsing.numbers import parse_number, parse_share, parse_whole
from dmdplanes.parsing.table import key_of
from dmdplanes.parsing.text import read_text

DEFAULT_DEVICE = "dlp4710"
MAX_SIDE_MIRRORS = 8192
_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Device:
    """One DMD, as in Device("bench", columns=1024, rows=768). It goes wherever a name does.

    docs/devices.md explains each key. None is a figure that was not given.
    """

    name: str
    _: KW_ONLY
    columns: int
    rows: int
    screen_columns: int = 0
    """If left out, this and `screen_rows` are the array's own."""
    screen_rows: int = 0
    subframe_shifts: tuple[tuple[float, float], ...] = ()
    pitch_um: float | None = None
    tilt_deg: float | None = None
    border_mirrors: int | None = None
    controller: str | None = None
    data_pairs: int | None = None
    data_clock_mhz: float | None = None
    min_switch_us: float | None = None
    crossover_us: float | None = None
    array_to_ceramic_c_per_w: float | None = None
    electrical_w: float | None = None
    absorbed_share: float | None = None
    absorbed_w_per_lm: float | None = None
    max_lumens: float | None = None
    min_array_c: float | None = None
    any_duty_max_array_c: float | None = None
    max_array_c: float | None = None
    min_array_25h_c: float | None = None
    min_array_500h_c: float | None = None
    max_array_500h_c: float | None = None
    max_window_c: float | None = None
    max_window_to_ceramic_c: float | None = None
    max_dew_point_c: float | None = None
    min_elevated_dew_point_c: float | None = None
    max_elevated_dew_point_c: float | None = None
    max_elevated_dew_point_months: float | None = None
    max_under_395nm_w_per_cm2: float | None = None
    max_under_420nm_w_per_cm2: float | None = None
    max_over_700nm_w_per_cm2: float | None = None
    max_under_410nm_w_per_cm2: float | None = None
    max_410_800nm_w_per_cm2: float | None = None
    max_over_800nm_w_per_cm2: float | None = None
    max_410_475nm_w_per_cm2: float | None = None
    max_410_445nm_w_per_cm2: float | None = None

    if not TYPE_CHECKING:  # Type checkers get the dataclass's own signature.

        def __init__(self, name: object = None, **keys: object) -> None:
            vars(self).update(_checked({"name": name, **keys}, f"Device({name!r})"))

    def __repr__(self) -> str:
        keys = (f"{key}={value!r}" for key, value in self.as_dict().items() if key != "name")
        return f"Device({self.name!r}, {', '.join(keys)})"

    @property
    def row_bytes(self) -> int:
        return (self.columns + 7) // 8

    @property
    def load_time_us(self) -> float | None:
        """The time to load one plane at double data rate, without overhead or compression."""
        if self.data_pairs is None or self.data_clock_mhz is None:
            return None
        return self.columns * self.rows / (2 * self.data_pairs * self.data_clock_mhz)

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value not in (None, ())}


DeviceLike = Device | str | os.PathLike[str]
"""A device, a built-in one's name, or the path of a profile."""

KEYS = tuple(field.name for field in fields(Device))


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_device(name_or_path: object) -> Device:
    if isinstance(name_or_path, Device):
        return name_or_path
    if not isinstance(name_or_path, str | os.PathLike):
        raise Error(f"device: expected a name, a Device or a TOML file, not {name_or_path!r}")
    text = os.fsdecode(name_or_path)
    if text.strip().lower() in builtin_names():
        return _read_profile(_FOLDER / f"{text.strip().lower()}.toml")
    if text.lower().endswith(".toml") or os.path.isfile(text):
        return _read_profile(Path(text))
    raise Error(
        f"unknown device {text!r}; choose from {', '.join(builtin_names())}, or give a TOML file"
    )


def up_to_date(device: Device) -> Device:
    """The built-in profile, if `device` is that profile as an older dump holds it.

    It must have the same name and figures, and may lack only operating limits.
    """
    if device.name not in builtin_names():
        return device
    builtin = load_device(device.name)
    for key in KEYS:
        own = getattr(device, key)
        is_newer = own is None and key.startswith(("min_array_", "min_elevated_", "max_"))
        if own != getattr(builtin, key) and not is_newer and key != "controller":
            return device
    return builtin


def _read_profile(path: Path) -> Device:
    import tomllib

    try:
        table = tomllib.loads(_as_toml(read_text(path)))
    except (ValueError, RecursionError) as error:
        raise Error(f"{path}: not valid TOML: {error}") from error
    values = {key_of(key): value for key, value in table.items()}
    if len(values) < len(table):
        raise Error(f"{path}: a key appears twice, in two spellings; keep one")
    return device_from({"name": path.stem, **values}, origin=str(path))


def _as_toml(text: str) -> str:
    """Forgives no-break spaces, curly quotes, and 5,4 or 40% without quotes."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    text = re.sub(r'(?m)^([^#"=\n]*= *)[\u201c\u201e]([^"\n]*)[\u201c\u201d]', r'\1"\2"', text)
    return re.sub(r'(?m)^([^#"=\n]*= *)(-?\d+(?:,\d+|[.,]?\d* *%))(?=\s|$)', r'\1"\2"', text)


def device_from(table: Mapping[str, object], origin: str) -> Device:
    """`origin` names the table in an error."""
    return Device(**_checked(table, origin))


def _checked(table: Mapping[str, object], origin: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key not in KEYS:
            raise Error(f"{origin}: unknown key {key!r}; {suggest(key, KEYS)}")
        if value is None or (isinstance(value, tuple) and not value):
            continue
        try:
            values[key] = _parse_value(key, value)
        except (ValueError, OverflowError) as error:
            raise Error(f"{origin}: {key}: {error}") from error
    for key in ("name", "columns", "rows"):
        if key not in values:
            raise Error(f"{origin}: the key {key} is missing; add it")
    for side in ("columns", "rows"):
        screen = values.setdefault(f"screen_{side}", values[side])
        if "subframe_shifts" not in values and screen != values[side]:
            raise Error(f"{origin}: screen_{side} differs from {side}, so give subframe_shifts")
        if not values[side] <= screen <= 2 * values[side]:
            raise Error(f"{origin}: screen_{side} must be from 1 to 2 times {side}")
    return values


def _parse_value(key: str, value: object) -> object:
    if key in ("name", "controller"):
        if not isinstance(value, str) or not value.strip():
            raise ValueError("expected text in quotes")
        return value.strip()
    if key == "subframe_shifts":
        return _parse_shifts(value)
    if key.endswith(("columns", "rows", "data_pairs", "border_mirrors")):
        return parse_whole(value, 0 if key == "border_mirrors" else 1, MAX_SIDE_MIRRORS)
    number = float((parse_share if key == "absorbed_share" else parse_number)(value))
    if not key.endswith("_c") and not 1e-9 <= number <= 1e9:
        raise ValueError(f"{value} is not a positive number of a likely size")
    if key == "absorbed_share" and number > 1:
        raise ValueError(f"{value} is not a share from 0 to 1")
    return number


def _parse_shifts(value: object) -> tuple[tuple[float, ...], ...]:
    def is_pair(candidate: object) -> bool:
        return isinstance(candidate, list | tuple) and len(candidate) == 2

    if not isinstance(value, list | tuple) or not is_pair(value) or not all(map(is_pair, value)):
        raise ValueError("expected two [right, down] pairs, as in [[-0.25, -0.25], [0.25, 0.25]]")
    shifts = tuple(tuple(float(parse_number(part)) for part in pair) for pair in value)
    if any(abs(part) > 0.5 for pair in shifts for part in pair):
        raise ValueError("a shift is at most half a mirror")
    return shifts
