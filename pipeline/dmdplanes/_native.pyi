from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOCK: int

def variants() -> list[str]: ...
def erle_slack_bytes(columns: int, /) -> int: ...
def encode_erle(
    variant: str, planes: NDArray[np.uint8], columns: int, out: NDArray[np.uint8], limit_bytes: int
) -> int: ...
def unslice(
    variant: str, planes: NDArray[np.uint8], columns: int, levels: NDArray[np.uint8]
) -> None: ...
def to_residuals(
    variant: str, planes: NDArray[np.uint8], columns: int, colors: int, out: NDArray[np.uint8]
) -> None: ...
def from_residuals(
    variant: str, planes: NDArray[np.uint8], columns: int, colors: int, out: NDArray[np.uint8]
) -> None: ...
def pack_pixels(
    variant: str,
    planes: NDArray[np.uint8],
    columns: int,
    firsts: Sequence[int],
    out: NDArray[np.uint8],
) -> None: ...
def add_light(
    planes: NDArray[np.uint8],
    columns: int,
    weights: NDArray[np.float64],
    across: tuple[NDArray[np.int32], NDArray[np.float32]],
    down: tuple[NDArray[np.int32], NDArray[np.float32]],
    right_px: int,
    down_px: int,
    screen: NDArray[np.float32],
) -> None: ...
def add_by_table(
    table: NDArray[np.int64], indices: NDArray[np.uint16], sums: NDArray[np.int64]
) -> None: ...
def track_dwell(
    extremes: NDArray[np.uint8],
    now_s: float,
    last_extremes: NDArray[np.uint8],
    since_s: NDArray[np.float64],
    longest_s: NDArray[np.float32],
    head_s: NDArray[np.float32],
) -> None: ...

class Plan:
    def __init__(self, variant: str, tables: Mapping[str, NDArray[Any]], /) -> None: ...
    @property
    def kernel_origins(self) -> dict[str, str]: ...
    @property
    def tables_are_fitted(self) -> bool: ...
    def render(
        self,
        planes: Sequence[NDArray[np.uint8]],
        dither_phase: int,
        as_residuals: bool,
        out: NDArray[np.uint8],
        threads: int,
    ) -> list[int]: ...
    def accumulate(
        self,
        batch: Sequence[tuple[Sequence[NDArray[np.uint8]], int, int, NDArray[np.uint16] | None]],
        lit_colors: int,
        sums: NDArray[np.uint64],
        extremes: NDArray[np.uint8],
        threads: int,
    ) -> None: ...
    def settle(
        self, tally: NDArray[np.uint16], weight: int, sums: NDArray[np.uint64], threads: int
    ) -> None: ...
    def read_rgb(
        self, planes: Sequence[NDArray[np.uint8]], step: int, out: NDArray[np.uint8]
    ) -> None: ...
