"""The mirrors after some entries of a library, played in order."""

from collections.abc import Iterable
from fractions import Fraction

from dmdplanes.duty.measuring.runs import RunChain
from dmdplanes.duty.measuring.sums import OnTime
from dmdplanes.model.devices import Device

from .contribution import Contribution
from .entry import Entry


class Totals:
    """It takes over the maps of what is added, and may change them."""

    def __init__(self, device: Device) -> None:
        self.on_time = OnTime((device.rows, device.columns))
        self.runs = RunChain(device.rows, device.columns)

    def add_on_time(self, file: Contribution, entries: Iterable[Entry]) -> None:
        """Once for all the entries that name the file, since their order changes nothing."""
        if file.on is not None:
            self.on_time.add(file.on, sum(map(file.screen_s, entries), Fraction(0)))

    def add_runs(self, file: Contribution, entry: Entry) -> None:
        if file.runs is not None and (screen_s := file.screen_s(entry)):
            self.runs.add(file.runs, file.own_s, screen_s)

    def extend(self, later: "Totals") -> None:
        self.on_time.merge(later.on_time)
        self.runs.extend(later.runs)
