"""A dump's header as JSON, and back."""

import json
from base64 import b64decode, b64encode

from dmdplanes.errors import Error
from dmdplanes.model.devices import KEYS, device_from
from dmdplanes.model.frame import Header
from dmdplanes.model.screen import Overlay
from dmdplanes.model.sequence.file import parse_slot
from dmdplanes.model.sequence.slots import check_weights
from dmdplanes.parsing.numbers import parse_whole
from dmdplanes.parsing.options import positive

MAX_HEADER_BYTES = 2**23


def encode_header(header: Header) -> bytes:
    document = {
        "device": header.device.as_dict(),
        "subframes": header.subframes,
        "colors": header.colors,
        "bits": header.bits,
        "settings": header.settings,
        "sequence": [slot._asdict() for slot in header.slots],
    }
    if header.refresh_hz:
        document["refresh_hz"] = header.refresh_hz
    if header.overlay:
        whole = _as_json(document | {"overlay_png": b64encode(header.overlay.png).decode()})
        if len(whole) <= MAX_HEADER_BYTES:
            return whole
    return _as_json(document)


def _as_json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":"), sort_keys=True).encode()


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
        refresh = document.get("refresh_hz")
        refresh_hz = None if refresh is None else float(positive(refresh))
        settings, png = {**document["settings"]}, document.get("overlay_png")
        overlay = Overlay(settings["overlay"], b64decode(png)) if png else None
        return Header(device, subframes, colors, bits, settings, slots, refresh_hz, overlay)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise Error(f"{origin}: its header is not valid ({cause}); convert it again") from error


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")
