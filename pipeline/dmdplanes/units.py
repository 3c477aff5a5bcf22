"""Numbers as messages show them."""

NS_PER_S = 10**9


def size_text(size_bytes: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:.1f} {unit}"
    return f"{size_bytes:.0f} bytes"


def time_text(seconds: float) -> str:
    if seconds < 120:
        return f"{round(seconds, 3):g} s"
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"


def duty_text(on_share: float, decimals: int = 1) -> str:
    """TI's on/off notation, as in 75/25."""
    on_percent = round(100 * on_share, decimals)
    return f"{on_percent:.{decimals}f}/{100 - on_percent:.{decimals}f}"


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
