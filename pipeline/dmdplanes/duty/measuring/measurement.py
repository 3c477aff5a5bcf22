"""What one file does to the mirrors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dmdplanes.model.frame import Planes

from .on_gpu import FileOnGpu
from .runs import Runs
from .sums import LevelSums

ProgressCallback = Callable[[float], None]
"""Called at each frame, with the share of the file that it stands for, or 0 if that is unknown."""


@dataclass
class Measurement:
    sums: LevelSums
    runs: Runs | Planes | FileOnGpu
    """Of a single frame, just its extremes. While they are on the GPU, `sums` has no parts."""
    notices: dict[str, str] = field(default_factory=dict)
    errors: list[float] | None = None
    """If sampled: by how much each color's mean may be off."""
    dump_shares: list[str] | None = None
    """A dump's own color cycle, as fractions."""
    used_options: list[str] = field(default_factory=list)
    """The input options that this file used."""
    decoded_on: list[str] = field(default_factory=list)
    is_self_contained: bool = True

    def on_host(self) -> "Measurement":
        if not isinstance(file := self.runs, FileOnGpu):
            return self
        sums = replace(self.sums, parts=[*self.sums.parts, file.accumulator.take()])
        return replace(self, sums=sums, runs=file.download_runs())
