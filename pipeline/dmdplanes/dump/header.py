"""What a dump says about itself."""

import json
import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from dmdplanes.errors import Error
from dmdplanes.model.devices import KEYS, Device, device_from
from dmdplanes.model.sequence.file import parse_slot
from dmdplanes.model.sequence.slots import Slots, check_weights, color_shares
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.numbers import parse_whole

MAX_HEADER_BYTES = 2**23


@dataclass(frozen=True)
class Header:
    device: Device
    subframes: int
    colors: int
    bits: int
    settings: dict[str, Any]
    slots: Slots

    @property
    def planes_shape(self) -> tuple[int, int, int, int, int]:
        return self.subframes, self.colors, self.bits, self.device.rows, self.device.row_bytes

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.planes_shape)

    @property
    def shares(self) -> tuple[Fraction, ...]:
        return color_shares(self.slots, self.colors)

    def encode(self) -> bytes:
        document = {
            "device": self.device.as_dict(),
            "subframes": self.subframes,
            "colors": self.colors,
            "bits": self.bits,
            "settings": self.settings,
            "sequence": [slot._asdict() for slot in self.slots],
        }
        return json.dumps(document, separators=(",", ":"), sort_keys=True).encode()


def header_for(settings: Settings, slots: Slots) -> Header:
    """It holds no path, date, backend or thread count, so that equal work gives equal bytes."""

    def number(value: Fraction | None) -> float | None:
        return None if value is None else float(value)

    record = {
        name: getattr(settings, name)
        for name in (
            *("gamma", "gain", "bits", "mono", "fit", "filter", "dither", "shift"),
            *("color_order", "color_cycles", "frames", "matrix", "range"),
        )
    }
    record.update(
        cycle=[float(share) for share in color_shares(slots, settings.colors)],
        sequence="file" if isinstance(settings.sequence, Path) else settings.sequence,
        rate_hz=number(settings.rate),
        start_s=number(settings.start),
        duration_s=number(settings.duration),
    )
    return Header(settings.device, *settings.planes_shape[:3], record, slots)


def decode_header(payload: bytes, origin: object) -> Header:
    try:
        document = json.loads(payload, parse_constant=_refuse_constant)
        known = {key: value for key, value in document["device"].items() if key in KEYS}
        device = device_from(known, origin=f"{origin}: the device in its header")
        subframes = parse_whole(document["subframes"], 1, len(device.subframe_shifts) or 1)
        colors = parse_whole(document["colors"], 1, 3)
        bits = parse_whole(document["bits"], 1, 16)
        if colors == 2:
            raise ValueError("two colors")
        slots = tuple(parse_slot(slot, subframes, colors, bits) for slot in document["sequence"])
        check_weights(slots, subframes, colors, bits)
        return Header(device, subframes, colors, bits, {**document["settings"]}, slots)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise Error(f"{origin}: its header is not valid ({cause}); convert it again") from error


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")
