"""A file's sums and runs while they are still on the GPU."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dmdplanes.render.backends.cuda.duty import CudaAccumulator, OnShare

from .runs import Runs
from .sums import LevelSums


@dataclass(frozen=True)
class FileOnGpu:
    accumulator: CudaAccumulator
    runs: Any

    def on_share(self, sums: LevelSums, shares: Sequence[Fraction], coarse_step: int) -> OnShare:
        """`LevelSums.on_share`, where `sums` has its counts but no parts."""
        scale = math.lcm(*(share.denominator for share in shares))
        weights = [int(share * scale) for share in shares]
        return self.accumulator.on_share(weights, sums.full_level * sums.duration_ns, coarse_step)

    def download_runs(self) -> Runs:
        return runs_from_maps(self.accumulator.maps.download(self.runs))


def runs_from_maps(maps: Any) -> Runs:
    off, on, head, tail, unbroken = maps
    return Runs(off, on, head, tail, unbroken != 0)
