"""Sizes, times, duties and lists as messages show them."""

import math
from collections.abc import Sequence


def size_text(size_bytes: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:.1f} {unit}"
    return f"{size_bytes:.0f} bytes"


def time_text(seconds: float) -> str:
    if seconds < 120:
        return f"{round(seconds, 3):g} s"
    minutes, whole_seconds = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {whole_seconds} s".removesuffix(" 0 s")
    return f"{minutes // 60:,} h {minutes % 60} min".removesuffix(" 0 min")


def duty_text(on_share: float) -> str:
    """TI's on/off notation, as in 75/25."""
    on_percent = round(100 * on_share, 1)
    return f"{on_percent:g}/{100 - on_percent:.3g}"


def share_text(share: float) -> str:
    """A percentage that reads 0% or 100% only if it is."""
    if share in (0, 1):
        return f"{share:.0%}"
    return "under 0.1%" if share < 0.001 else f"{min(share, 0.999):.1%}"


def limit_text(celsius: float) -> str:
    """A highest temperature, rounded down so that it still holds."""
    return f"{math.floor(celsius * 10 + 1e-9) / 10:.1f} C"


def setting_text(value: object) -> str:
    if isinstance(value, dict):
        return "table"
    if isinstance(value, list):
        return ",".join(map(setting_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def names_text(names: Sequence[object], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
