"""Array temperature and power density, by the data sheets' formulas."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

from dmdplanes.errors import Error, UsageError
from dmdplanes.parsing.numbers import parse_number, parse_share, plain
from dmdplanes.parsing.table import read_table
from dmdplanes.parsing.text import read_text

from .devices import Device

WITHIN, OVER, UNDER, NEEDS_CURVE = "within", "over", "under", "needs your derating curve"
BANDS = ("under_410nm", "410_800nm", "over_800nm", "410_475nm", "410_445nm")
# From the sheets' worked examples. A real light engine has its own.
EXAMPLE_SPECTRUM = (0.00021, 0.99977, 0.00002, 0.281, 0.032)
EXAMPLE_OVERFILL = 0.163


@dataclass(frozen=True)
class Derating:
    """The user's curve: (distance from 50/50, highest array temperature), in rising order."""

    path: Path
    points: list[tuple[float, float]]

    def limit_c(self, on_share: float) -> float:
        distance = abs(on_share - 0.5)
        if distance <= self.points[0][0]:
            return self.points[0][1]
        for (near, near_c), (far, far_c) in pairwise(self.points):
            if distance <= far + 1e-9:
                return near_c + (far_c - near_c) * min(1, (distance - near) / (far - near))
        raise Error(
            f"{self.path}: it ends at a duty of {50 + 100 * self.points[-1][0]:g}%, but "
            f"{50 + 100 * distance:.4g}% is needed; add the rest of the curve"
        )


@dataclass(frozen=True)
class Heat:
    device: Device
    ceramic_c: float
    lumens: float | None
    incident_w: float | None
    derating: Derating | None

    def array_w(self) -> float:
        if (self.lumens is None) == (self.incident_w is None):
            raise UsageError("give the light as either --lumens or --incident-w")
        if self.lumens is not None:
            absorbed_w = self.lumens * self._figure("absorbed_w_per_lm", "use --incident-w")
        else:
            absorbed_w = (self.incident_w or 0) * self._figure("absorbed_share", "use --lumens")
        return self._figure("electrical_w") + absorbed_w

    def assess(self, on_share: float | None) -> dict[str, Any]:
        """The temperature, and its verdict for a mirror of this duty, if that is known."""
        array_w = self.array_w()
        rise_c = array_w * self._figure("array_to_ceramic_c_per_w")
        array_c = self.ceramic_c + rise_c
        safe_c, highest_c = self._figure("any_duty_max_array_c"), self._figure("max_array_c")
        facts: dict[str, Any] = {"array_w": array_w, "array_c": array_c, "verdict": NEEDS_CURVE}
        facts |= dict.fromkeys(("limit_c", "margin_c", "max_ceramic_c"))
        if self.derating and on_share is not None:
            safe_c = highest_c = min(highest_c, self.derating.limit_c(on_share))
            facts.update(limit_c=safe_c, margin_c=safe_c - array_c, max_ceramic_c=safe_c - rise_c)
        if array_c <= safe_c + 1e-9:
            too_cold = self.device.min_array_c is not None and array_c < self.device.min_array_c
            facts["verdict"] = UNDER if too_cold else WITHIN
        elif array_c > highest_c + 1e-9:
            facts["verdict"] = OVER
        return facts

    def power_densities(self, overfill: float, spectrum: tuple[float, ...]) -> list[dict[str, Any]]:
        """For the bands that the device's sheet limits."""
        device = self.device
        if self.incident_w is None or device.pitch_um is None:
            return []
        lit_cm2 = device.columns * device.rows * (device.pitch_um / 1e4) ** 2 / (1 - overfill)
        densities = []
        for band, share in zip(BANDS, spectrum, strict=True):
            if limit := getattr(device, f"max_{band}_w_per_cm2"):
                density = share * self.incident_w / lit_cm2
                verdict = WITHIN if density <= limit else OVER
                densities.append(
                    {
                        "band": band,
                        "w_per_cm2": density,
                        "limit_w_per_cm2": limit,
                        "verdict": verdict,
                    }
                )
        return densities

    def _figure(self, key: str, way_out: str = "") -> float:
        figure: float | None = getattr(self.device, key)
        if figure is None:
            ways = f"{way_out}, or add it" if way_out else "add it"
            raise Error(f"{self.device.name}: its profile has no {key}; {ways} in a device file")
        return figure


def verdict_text(facts: dict[str, Any], device: Device) -> str:
    if facts["verdict"] == UNDER:
        return f"under: the array must be at {device.min_array_c:g} C or more"
    if facts["limit_c"] is not None:
        side = "below" if facts["margin_c"] >= 0 else "above"
        return (
            f"{facts['verdict']}: {abs(facts['margin_c']):.1f} C {side} the curve's "
            f"{facts['limit_c']:.1f} C; the ceramic may reach {facts['max_ceramic_c']:.1f} C"
        )
    safe_c, highest_c = device.any_duty_max_array_c, device.max_array_c
    return {
        WITHIN: f"within: up to {safe_c:g} C any duty is",
        OVER: f"over: above {highest_c:g} C no duty is within limits",
        NEEDS_CURVE: f"{NEEDS_CURVE}: from {safe_c:g} to {highest_c:g} C the limit depends on duty",
    }[facts["verdict"]]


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


def read_derating(path: Path) -> Derating:
    rows = read_table(path, read_text(path), ("duty", "max_array_c"))
    bare = [row for row in rows if not set("/%") & set(plain(row.cells.get("duty", "")))]
    whole = 100 if any(row.read("duty", parse_number) > 1 for row in bare) else 1
    limits: dict[Fraction, float] = {}
    for row in rows:
        duty = row.read("duty", lambda text, mark: parse_duty(text, mark, whole))
        limit_c = row.read("max_array_c", parse_celsius)
        if limits.setdefault(abs(duty - Fraction(1, 2)), limit_c) != limit_c:
            raise row.error("this duty, or its mirror image, already has another temperature")
    points = [(float(distance), limits[distance]) for distance in sorted(limits)]
    if len(points) < 2:
        raise Error(f"{path}: a curve needs at least two points; add more")
    if any(far_c > near_c for (_, near_c), (_, far_c) in pairwise(points)):
        raise Error(f"{path}: the limit rises as duty moves away from 50/50; check the columns")
    return Derating(path, points)
