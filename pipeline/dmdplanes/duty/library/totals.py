"""The mirrors after some entries of a library, played in order."""

from collections.abc import Iterable
from fractions import Fraction

from dmdplanes.duty.measuring.on_gpu import FileOnGpu, runs_from_maps
from dmdplanes.duty.measuring.runs import RunChain, Runs
from dmdplanes.duty.measuring.sums import OnTime, steps_in
from dmdplanes.model.devices import Device
from dmdplanes.render.backends.cuda.duty import LibraryOnGpu

from .contribution import Contribution
from .entry import Entry


class Totals:
    """It takes over the maps of what is added, and may change them."""

    def __init__(self, device: Device) -> None:
        self.on_time = OnTime((device.rows, device.columns))
        self.runs = RunChain(device.rows, device.columns)
        self._on_gpu: LibraryOnGpu | None = None
        self._steps_on_gpu = 0

    def add_on_time(self, file: Contribution, entries: Iterable[Entry]) -> None:
        """Once for all the entries that name the file, since their order changes nothing."""
        seconds = sum(map(file.screen_s, entries), Fraction(0))
        if isinstance(file.runs, FileOnGpu):
            self._library_on_gpu(file.runs).add_on_time(file.on, steps_in(seconds))
            self._steps_on_gpu += round(steps_in(seconds))
        elif file.on is not None:
            self.on_time.add(file.on, seconds)

    def add_runs(self, file: Contribution, entry: Entry) -> None:
        if file.runs is None or not (screen_s := file.screen_s(entry)):
            return
        if isinstance(file.runs, FileOnGpu):
            self._library_on_gpu(file.runs).add_runs(
                file.runs.runs, float(file.own_s), float(screen_s)
            )
        else:
            self._download_runs()  # Those came first.
            self.runs.add(file.runs, file.own_s, screen_s)

    def extend(self, later: "Totals") -> None:
        self.on_time.merge(later.on_time)
        self.runs.extend(later.runs)

    def finish(self) -> Runs | None:
        """Brings all to the host. None if nothing had any time on screen."""
        self._download_runs()
        if self._on_gpu:
            fine, whole_s = self._on_gpu.take_on_time()
            self.on_time.add_parts(fine, whole_s, self._steps_on_gpu)
        return self.runs.finish()

    def _library_on_gpu(self, file: FileOnGpu) -> LibraryOnGpu:
        self._on_gpu = self._on_gpu or LibraryOnGpu(file.accumulator)
        return self._on_gpu

    def _download_runs(self) -> None:
        if self._on_gpu and (maps := self._on_gpu.take_runs()) is not None:
            self.runs.append(runs_from_maps(maps))
