"""Declaring and checking options, so that Python and the command line share both."""

import re
from collections.abc import Callable, Mapping
from dataclasses import field
from fractions import Fraction
from typing import Any

from dmdplanes.errors import UsageError, suggest

from .numbers import parse_number, parse_seconds

Declared = Mapping[str, Mapping[str, Any]]


def option(default: object, parse: Callable[[Any], object], metavar: str, text: str) -> Any:
    return field(metadata={"default": default, "parse": parse, "metavar": metavar, "help": text})


def parse_option(name: str, value: object, parse: Callable[[Any], Any]) -> Any:
    try:
        return parse(value)
    except ValueError as error:
        label = name if name.isupper() else f"--{name.replace('_', '-')}"
        raise UsageError(f"{label}: {error}") from error


def parse_options(declared: Declared, given: Mapping[str, object]) -> dict[str, Any]:
    """Takes Python values or text. None stands for the default."""
    for name in sorted(given.keys() - declared.keys()):
        raise UsageError(f"unknown option {name!r}; {suggest(name, declared)}")
    values: dict[str, Any] = {}
    for name, own in declared.items():
        value = own["default"] if given.get(name) is None else given[name]
        values[name] = None if value is None else parse_option(name, value, own["parse"])
    return values


def choice(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(f"{value!r} is not known; {suggest(word, choices)}")
        return word

    return parse


def positive(value: object, limit: float = 1e6) -> Fraction:
    number = parse_number(value)
    if not 1e-6 <= number <= limit:
        raise ValueError(f"{value} is not above 0 and at most {limit:g}")
    return number


def positive_seconds(value: object) -> Fraction:
    seconds = parse_seconds(value)
    if not 1e-9 <= seconds <= 1e9:
        raise ValueError(f"{value} is not a time above 0 and under 30 years")
    return seconds


def flag(value: object) -> bool:
    if str(value) not in ("True", "False", "0", "1"):
        raise ValueError(f"expected True or False, not {value!r}")
    return str(value) in ("True", "1")


def order_of_colors(value: object) -> str:
    order = re.sub(r"[ ,]", "", str(value).lower())
    if sorted(order) != sorted("rgb"):
        raise ValueError(f"expected r, g and b once each, as in grb, not {value!r}")
    return order
