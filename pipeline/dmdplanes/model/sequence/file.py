"""A user's own sequence: a CSV table, or the JSON that `dmdplanes sequence --json` prints."""

import json
from collections.abc import Mapping
from pathlib import Path

from dmdplanes.errors import Error, UsageError, suggest
from dmdplanes.model.lights import COLOR_NAMES, COLOR_WORDS
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.numbers import parse_whole, plain
from dmdplanes.parsing.table import key_of, read_table
from dmdplanes.parsing.text import read_text

from .slots import MAX_SLOT_WEIGHT, Slot, Slots, check_weights, color_shares


def read_sequence(path: Path, settings: Settings) -> Slots:
    if settings.color_order != "rgb" or settings.color_cycles != 1:
        raise UsageError(f"{path} sets the order of colors; drop --color-order and --color-cycles")
    text = read_text(path)
    if path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "[")):
        entries = _json_entries(path, text)
    else:
        rows = read_table(path, text, ("bit", "weight"), ("subframe", "color"))
        entries = [(f"line {row.line}", row.cells) for row in rows]
    shape = settings.planes_shape[:3]
    slots = []
    for place, cells in entries:
        try:
            slots.append(parse_slot(cells, *shape))
        except ValueError as error:
            raise Error(f"{path}, {place}: {error}") from error
    try:
        check_weights(tuple(slots), *shape)
    except ValueError as error:
        raise Error(f"{path}: {error}") from error
    shares = color_shares(tuple(slots), settings.colors)
    if settings.cycle and not settings.mono and shares != settings.cycle:
        cycle = ",".join(f"{float(100 * share):g}" for share in shares)
        raise Error(f"{path}: its weights give the cycle {cycle}; drop --cycle or make them agree")
    return tuple(slots)


def _json_entries(path: Path, text: str) -> list[tuple[str, dict[str, str]]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Error(f"{path}: not valid JSON: {error}") from error
    if isinstance(document, dict):
        document = {key_of(key): value for key, value in document.items()}.get("sequence")
    if not isinstance(document, list) or not all(isinstance(slot, dict) for slot in document):
        raise Error(f"{path}: expected a list of slots, as `dmdplanes sequence --json` prints")
    entries = []
    for index, slot in enumerate(document):
        cells = {key_of(key): str(value) for key, value in slot.items()}
        for key in sorted(cells.keys() - set(Slot._fields)):
            raise Error(f"{path}, slot {index}: unknown key {key!r}; {suggest(key, Slot._fields)}")
        entries.append((f"slot {index}", cells))
    return entries


def parse_slot(cells: Mapping[str, object], subframes: int, colors: int, bits: int) -> Slot:
    """Raises ValueError. `subframe` and `color` may be left out where there is only one."""

    def read(key: str, low: int, high: int) -> int:
        text = plain(str(cells.get(key, ""))).lower()
        if not text and low == high:
            return low
        if not text:
            raise ValueError(f"{key} is missing")
        if key == "color" and text not in COLOR_WORDS and not text[0].isdigit():
            raise ValueError(f"color: {text!r} is not known; {suggest(text, COLOR_NAMES)}")
        try:
            return parse_whole(COLOR_WORDS.get(text, text) if key == "color" else text, low, high)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from error

    return Slot(
        read("subframe", 0, subframes - 1),
        read("color", 0, colors - 1),
        read("bit", 0, bits - 1),
        read("weight", 1, MAX_SLOT_WEIGHT),
    )
