"""The verdict on one limit."""

from typing import TypedDict

from dmdplanes.errors import Error
from dmdplanes.model.devices import Device

WITHIN, OVER, UNDER, NEEDS_CURVE = "within", "over", "under", "needs your derating curve"
NOT_CHECKED = "not checked"
INCOMPLETE = "incomplete"  # In place of `within`, if some of the content could not be read.
SLACK = 1e-9  # A value that equals its limit but for rounding is within it.


class Check(TypedDict):
    name: str
    verdict: str
    detail: str
    """The value against the limit, or else what is needed to check it."""


def unchecked(name: str, need: str) -> Check:
    return Check(name=name, verdict=NOT_CHECKED, detail=need)


def at_most(name: str, value: float, limit: float, unit: str, bound: str = "") -> Check:
    """`bound` is `at least` or `at most`, if the value is known only so far."""
    verdict, side = (WITHIN, "below") if value <= limit + SLACK else (OVER, "above")
    side = "at" if abs(value - limit) <= SLACK else side
    amount = f"{bound} {float(f'{value:.4g}'):g} {unit}".strip()
    return Check(
        name=name, verdict=verdict, detail=f"{amount}, {side} the limit of {limit:g} {unit}"
    )


def figure(device: Device, key: str, way_out: str = "") -> float:
    """A figure that the answer cannot do without."""
    value: float | None = getattr(device, key)
    if value is None:
        ways = f"{way_out}, or add it" if way_out else "add it"
        raise Error(f"{device.name}: its profile has no {key}; {ways} in a device file")
    return value
