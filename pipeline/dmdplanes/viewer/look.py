"""What the page asks to see, read from a request's query."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import cv2

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Header
from dmdplanes.simulator.replay import MAX_TRACK_PX
from dmdplanes.simulator.screen import Light, Pair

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

    @property
    def is_of_screen(self) -> bool:
        """Or else of the mirrors, which under pixel shift are fewer."""
        return self.show in ("screen", "slots")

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


@dataclass(frozen=True)
class Window:
    """The part of a picture that the page has room for. The browser is slow to take in more."""

    left: int
    top: int
    width: int
    height: int
    shrink: float
    """How many of the picture's pixels, each way, go into one that is sent."""

    @classmethod
    def of(cls, query: Query, columns: int, rows: int) -> Self:
        left, top = query.number("left", 0, 0, columns - 1), query.number("top", 0, 0, rows - 1)
        width = query.number("width", columns - left, 1, columns - left)
        height = query.number("height", rows - top, 1, rows - top)
        return cls(left, top, width, height, query.number("shrink", 1.0, 1, 2**16))

    def crop(self, picture: Light) -> Light:
        return picture[self.top : self.top + self.height, self.left : self.left + self.width]

    def shrunk(self, cropped: Light) -> Light:
        """By the mean of the light, so that dither and fine patterns keep their brightness."""
        if self.shrink == 1:
            return cropped
        width, height = (max(1, round(side / self.shrink)) for side in (self.width, self.height))
        small = cv2.resize(cropped, (width, height), interpolation=cv2.INTER_AREA)
        return small.reshape(height, width, -1)
