"""What the page asks to see, read from a request's query."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Header
from dmdplanes.simulator.replay import MAX_TRACK_PX, Pair

Number = TypeVar("Number", int, float)
MAX_AVERAGE = 256


@dataclass(frozen=True)
class Query:
    arguments: Mapping[str, str]

    def number(self, name: str, default: Number, least: float, most: float = math.inf) -> Number:
        """A whole number, if `default` is one."""
        try:
            value = type(default)(self.arguments.get(name, default))
        except ValueError:
            raise UsageError(f"{name}: expected a number, not {self.arguments[name]!r}") from None
        if not least <= value <= most:
            raise UsageError(f"{name}: expected {least} to {most}, not {value}")
        return value

    def switch(self, name: str) -> bool:
        return bool(self.number(name, 0, 0, 1))

    def choice(self, name: str, *choices: str) -> str:
        """The first is the default."""
        if (value := self.arguments.get(name, choices[0])) not in choices:
            raise UsageError(f"{name}: expected one of {', '.join(choices)}, not {value!r}")
        return value


@dataclass(frozen=True)
class Look:
    """A frame, and a way to look at it."""

    frame: int
    show: str
    subframe: int
    color: int
    bit: int
    slot: int
    adds_up: bool
    """With a slot: all the light of the run up to its end, in place of its own."""
    average: int
    track: Pair

    @classmethod
    def of(cls, query: Query, header: Header) -> Self:
        right, down = (
            query.number(way, 0.0, -MAX_TRACK_PX, MAX_TRACK_PX) for way in ("right", "down")
        )
        return cls(
            query.number("frame", 0, 0),
            query.choice("show", "screen", "subframe", "plane", "slots"),
            query.number("subframe", 0, 0, header.subframes - 1),
            query.number("color", 0, 0, header.colors - 1),
            query.number("bit", 0, 0, header.bits - 1),
            query.number("slot", 0, 0, len(header.slots) - 1),
            query.switch("sum"),
            query.number("average", 1, 1, MAX_AVERAGE),
            (right, down),
        )
