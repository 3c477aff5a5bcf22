"""Numbers, times and days as people write them. Each parser raises ValueError with the cause."""

import math
import re
import unicodedata
from fractions import Fraction
from numbers import Rational, Real

_DECIMAL = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '\u2019])\d{3}((?P=mark)\d{3})*(?P<tail>[.,]\d+)?"
)
_SECONDS_PER = {
    **dict.fromkeys(("ms", "msec"), Fraction(1, 1000)),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), Fraction(1)),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), Fraction(60)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Fraction(3600)),
}
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_DAY_RANGES = {
    r"week ?days?|work ?days?": "mon-fri",
    r"week ?ends?": "sat-sun",
    r"daily|every ?day|all( days| week)?": "mon-sun",
}


def plain(text: str) -> str:
    """Without full-width digits, no-break spaces, typographic minus signs and outer space."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return text.replace("\N{ZERO WIDTH SPACE}", "").strip()


def parse_number(value: object, decimal_mark: str | None = ".") -> Fraction:
    """A number, or a ratio such as 30000/1001.

    1,500 and 1.500 read either way. They are taken as decimals if written with `decimal_mark`,
    and otherwise refused.
    """
    if isinstance(value, bool):
        raise ValueError(f"{value} is not a number")
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Real):
        if not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        return Fraction(str(value))
    text = plain(str(value))
    top, slash, bottom = text.partition("/")
    if not slash:
        return _parse_decimal(text, decimal_mark)
    if not (top.strip()[-1:].isdigit() and bottom.strip()[:1].isdigit()):
        raise ValueError(f"{text!r} is not a number")
    divisor = _parse_decimal(bottom.strip(), decimal_mark)
    if divisor == 0:
        raise ValueError(f"{text!r} divides by zero")
    return _parse_decimal(top.strip(), decimal_mark) / divisor


def _parse_decimal(text: str, decimal_mark: str | None) -> Fraction:
    digits = text
    if grouped := _GROUPED.fullmatch(text):
        mark, tail = grouped["mark"], grouped["tail"] or ""
        if tail or text.count(mark) > 1 or mark not in ",.":
            digits = text[: len(text) - len(tail)].replace(mark, "") + tail
        elif mark != decimal_mark:
            whole, small = text.replace(mark, ""), f"{float(text.replace(',', '.')):g}"
            raise ValueError(f"{text!r} could be {whole} or {small}; write one of those")
    digits = digits.replace(",", ".")
    if not _DECIMAL.fullmatch(digits):
        raise ValueError(f"{text!r} is not a number")
    return Fraction(digits)


def parse_whole(value: object, low: int, high: int, decimal_mark: str | None = None) -> int:
    number = parse_number(value, decimal_mark)
    if number.denominator != 1 or not low <= number <= high:
        raise ValueError(f"{value} is not a whole number from {low} to {high}")
    return int(number)


def parse_share(value: object, decimal_mark: str | None = ".") -> Fraction:
    """0.4 or 40%."""
    if isinstance(value, str) and plain(value).endswith("%"):
        return parse_number(plain(value)[:-1], decimal_mark) / 100
    return parse_number(value, decimal_mark)


def parse_seconds(value: object, decimal_mark: str | None = ".") -> Fraction:
    """90, 1:30, 0:01:30, 90 s or 1 min 30 s."""
    text = plain(str(value)).lower()
    terms = re.findall(r"([\d.,]+) *([a-z]+)\.? *", text)
    if isinstance(value, str) and ":" in text:
        if not re.fullmatch(r"\d{1,9}(:[0-5]?\d){1,2}([.,]\d{1,9})?", text):
            raise ValueError(f"{value!r} is not a time such as 1:30 or 1:02:30")
        parts = reversed(text.replace(",", ".").split(":"))
        seconds = sum((Fraction(part) * 60**place for place, part in enumerate(parts)), Fraction())
    elif re.fullmatch(r"([\d.,]+ *[a-z]+\.? *)+", text) and all(
        unit in _SECONDS_PER for _, unit in terms
    ):
        seconds = sum(
            (parse_number(amount, decimal_mark) * _SECONDS_PER[unit] for amount, unit in terms),
            Fraction(),
        )
    else:
        seconds = parse_number(value, decimal_mark)
    if seconds < 0:
        raise ValueError(f"{value} is a negative time")
    return seconds


def parse_minutes(value: object, decimal_mark: str | None = ".") -> Fraction:
    """In seconds. Like `parse_seconds`, but a bare number counts minutes."""
    return parse_seconds(value, decimal_mark) * (1 if is_time(value) else 60)


def parse_hours(value: object, decimal_mark: str | None = ".") -> Fraction:
    """In seconds. Like `parse_seconds`, but a bare number counts hours, and 1:30 is 1.5 h."""
    seconds = parse_seconds(value, decimal_mark)
    if not is_time(value):
        return seconds * 3600
    return seconds * 60 if plain(str(value)).count(":") == 1 else seconds


def is_time(value: object) -> bool:
    """Whether it is written with a unit or a colon, and so is no bare number."""
    return isinstance(value, str) and bool(re.search(r"(?i):|\d.*[a-z]\.?$", plain(value)))


def parse_duty(value: object, decimal_mark: str | None = ".", whole: int | None = None) -> Fraction:
    """75/25, 75%, 75 or 0.75. `whole` settles whether a bare number is of 100 or of 1."""
    text = plain(str(value))
    if "/" in text:
        on, off = (parse_number(part.strip(" %"), decimal_mark) for part in text.split("/", 1))
        if on + off != 100:
            raise ValueError(f"{text} is not an on/off pair that sums to 100")
        share = on / 100
    else:
        share = parse_share(text, decimal_mark)
        if not text.endswith("%"):
            share /= whole or (100 if share > 1 else 1)
    if not 0 <= share <= 1:
        raise ValueError(f"{text} is not a duty such as 75/25 or 75%")
    return share


def parse_celsius(value: object, decimal_mark: str | None = ".") -> float:
    celsius = parse_number(plain(str(value)).rstrip("cC\N{DEGREE SIGN} "), decimal_mark)
    if not -100 <= celsius <= 300:
        raise ValueError(f"{value} is not a likely temperature in C")
    return float(celsius)


def parse_days(text: str) -> frozenset[int]:
    """mon-fri, sat sun, Fri to Mon or weekends, as numbers from 0 for Monday."""
    words = re.sub(r" *(-|\u2013|\u2014|\.\.|\b(to|through|thru)\b) *", "-", plain(text).lower())
    for pattern, days in _DAY_RANGES.items():
        words = re.sub(rf"\b({pattern})\b", days, words)
    found: set[int] = set()
    for part in re.split(r"(?:[\s,;/&+|]|\band\b)+", words.strip(" ,;")):
        ends = [end.rstrip(".").removesuffix("s") for end in part.split("-")]
        numbers = [at for end in ends for at, day in enumerate(_DAYS) if day.startswith(end)]
        if len(ends) > 2 or len(numbers) != len(ends) or min(map(len, ends)) < 2:
            raise ValueError(f"{text!r} does not name days, as mon-fri and sat sun do")
        found.update((numbers[0] + step) % 7 for step in range((numbers[-1] - numbers[0]) % 7 + 1))
    return frozenset(found)
