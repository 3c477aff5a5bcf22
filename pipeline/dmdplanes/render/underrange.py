"""Notices input that uses so little of its range that it would show as black."""

from typing import Any

import numpy as np

from dmdplanes.model.curves import light_of
from dmdplanes.model.settings import Settings

_LOW_BITS_LIMIT = {1: 1, 2: 2**14 - 1}  # By sample size: 0 and 1; cameras of up to 14 bits.


class UnderrangeCheck:
    """Looks at arrays only until one proves to be scaled, which is usually the first."""

    def __init__(self) -> None:
        self._largest, self._sample_bytes, self.scaled = 0, 1, False

    def see(self, samples: Any) -> None:
        if self.scaled or samples.dtype.kind != "u" or samples.itemsize > 2:
            return
        self._sample_bytes = samples.itemsize
        for part in (samples[len(samples) // 2], samples):  # One row usually settles it.
            self._largest = max(self._largest, int(part.max()))
            self.scaled = self._largest > _LOW_BITS_LIMIT[samples.itemsize]
            if self.scaled:
                return

    def advice(self, settings: Settings) -> str | None:
        if self.scaled or self._largest == 0 or settings.gain != 1:
            return None
        if self._sample_bytes == 1:
            return (
                "it holds only 0 and 1 out of 255, which shows as black; scale it by 255, save it "
                "as 1-bit or bool, or use --gamma 1 --gain 255"
            )
        bits = max(8, self._largest.bit_length() + self._largest.bit_length() % 2)
        scale = np.iinfo(np.uint16).max / (2**bits - 1)
        gain = 1 / max(1e-6, float(light_of(np.array(1 / scale), settings.gamma)))
        return (
            f"its largest value is {self._largest} out of 65535, which shows as dark; if it is "
            f"{bits}-bit data, scale it by {scale:.5g} or use --gain {gain:.6g}"
        )
