"""Each option is declared once. Its flag, keyword, help and checks all follow from that."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable

from dmdplanes.errors import UsageError, notice, suggest

from .numbers import parse_number, parse_seconds, parse_whole

Parser = Callable[[Any], Any]
"""Takes text or a Python value, and raises ValueError with the cause if it is wrong."""


@runtime_checkable
class Recordable(Protocol):
    """An option's value that is more than a number or a word, such as a table from a file."""

    def as_record(self) -> object:
        """As plain JSON values, which the option's parser takes back."""


@dataclass(frozen=True)
class Option:
    default: object
    parse: Parser
    metavar: str
    help: str
    group: str
    """Its heading in --help. Code asks for a group's options where it would else list names."""
    record_as: str | None
    """Its key in a dump's header or a summary, if not its name. Empty if it is left out."""


def option(
    default: object,
    parse: Parser,
    metavar: str,
    text: str,
    group: str = "Options",
    record_as: str | None = None,
) -> Any:
    """A field of an `OptionSet`. A default of False or True makes it a switch."""
    return field(metadata={"option": Option(default, parse, metavar, text, group, record_as)})


def choice_option(choices: str, text: str, group: str = "Options") -> Any:
    """`choices` is as in a|b|c, and the first is the default."""
    words = choices.split("|")
    return option(words[0], Choice(*words), choices, text, group)


@dataclass(frozen=True)
class Uses:
    """The options that a command, a kind of input or a mode has any use for.

    `only` and `all_but` hold groups, and the names of single options.
    """

    where: str
    """Ends the notice that an option has no effect, as in `on a camera`."""
    _: KW_ONLY
    only: Collection[str] | None = None
    all_but: Collection[str] = ()

    def covers(self, name: str, group: str) -> bool:
        is_listed = self.only is None or name in self.only or group in self.only
        return is_listed and name not in self.all_but and group not in self.all_but


@dataclass(frozen=True)
class OptionSet:
    """Checked values of the options that a subclass declares as fields. Make it with `of`."""

    given: Mapping[str, object] = field(compare=False, repr=False)
    """The options that were not left to their default, as they came."""

    @classmethod
    def declared(cls, *groups: str) -> dict[str, Option]:
        """By name: the options of these groups, or all."""
        options = {own.name: own.metadata["option"] for own in fields(cls) if own.metadata}
        return {name: own for name, own in options.items() if not groups or own.group in groups}

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Self:
        """Takes Python values or text. None stands for the default."""
        declared = cls.declared()
        check_option_names(options, declared)
        values: dict[str, Any] = {}
        given = {}
        for name, own in declared.items():
            value = own.default if options.get(name) is None else options[name]
            values[name] = None if value is None else parse_option(name, value, own.parse)
            is_switch_at_rest = own.parse is flag and values[name] == own.default
            if options.get(name) is not None and not is_switch_at_rest:
                is_series = isinstance(value, Iterable) and not isinstance(value, str)
                given[name] = values[name] if is_series else value  # A generator would not pickle.
        return cls(given, **values)

    @classmethod
    def of_own(cls, options: Mapping[str, object]) -> Self:
        """Like `of`, but it passes over the options that other sets declare."""
        return cls.of({name: options.get(name) for name in cls.declared()})

    @classmethod
    def from_record(cls, record: Mapping[str, object], *groups: str) -> dict[str, object]:
        """The options of these groups, read back from `as_record`."""
        declared = cls.declared(*groups).items()
        return {name: record.get(own.record_as or name) for name, own in declared}

    def as_record(self) -> dict[str, Any]:
        """For JSON. It holds no path, so that equal work gives equal bytes."""
        return {
            own.record_as or name: _recorded(getattr(self, name))
            for name, own in self.declared().items()
            if own.record_as != ""
        }

    @property
    def files(self) -> list[Path]:
        """The files that options name, which no output may replace."""
        takes_file = {name for name, own in self.declared().items() if "FILE" in own.metavar}
        values = (value for name, value in self.given.items() if name in takes_file)
        return [Path(value) for value in values if isinstance(value, str | os.PathLike)]

    def notice_unused(self, uses: Iterable[Uses]) -> None:
        """Names each given option that one of these has no use for, by the first that has none."""
        left = {name: own.group for name, own in self.declared().items() if name in self.given}
        for each in uses:
            unused = [name for name, group in left.items() if not each.covers(name, group)]
            if unused:
                flags = ", ".join(map(flag_name, unused))
                notice(f"{flags} {'have' if unused[1:] else 'has'} no effect {each.where}")
                left = {name: group for name, group in left.items() if name not in unused}


def _recorded(value: object) -> object:
    if isinstance(value, Recordable):
        return value.as_record()
    if isinstance(value, tuple):
        return [_recorded(part) for part in value]
    if isinstance(value, Path):
        return "file"
    return float(value) if isinstance(value, Fraction) else value


def flag_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def check_option_names(names: Iterable[str], known: Iterable[str]) -> None:
    for name in sorted(set(names).difference(known)):
        raise UsageError(f"unknown option {name!r}; {suggest(name, known)}")


def parse_option(name: str, value: object, parse: Parser) -> Any:
    """`name` is an option's, or in capitals an environment variable's."""
    try:
        return parse(value)
    except ValueError as error:
        raise UsageError(f"{name if name.isupper() else flag_name(name)}: {error}") from error


class Choice:
    """Parses one of a few words, in any letter case."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def __call__(self, value: object) -> str:
        word = str(value).strip().lower()
        if word not in self.words:
            raise ValueError(f"{value!r} is not known; {suggest(word, self.words)}")
        return word


def whole_number(low: int, high: int = 2**53) -> Parser:
    return lambda value: parse_whole(value, low, high)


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


def parts_of(value: object) -> list[Any]:
    """The items of a Python collection, or of text such as 50,20,30 or 0,31;0,33."""
    if isinstance(value, str):
        return re.split(r" *; *" if ";" in value else r" *[,:] *| +", value.strip())
    return list(value) if isinstance(value, Iterable) else []


def flag(value: object) -> bool:
    if str(value) not in ("True", "False", "0", "1"):
        raise ValueError(f"expected True or False, not {value!r}")
    return str(value) in ("True", "1")


def checked_flag(name: str, value: object) -> bool:
    """For a switch that is a function's own argument, where "False" would else count as true."""
    return value is not None and bool(parse_option(name, value, flag))


def order_of_colors(value: object) -> str:
    order = re.sub(r"[ ,]", "", str(value).lower())
    if sorted(order) != sorted("rgb"):
        raise ValueError(f"expected r, g and b once each, as in grb, not {value!r}")
    return order
