"""Reads an earlier report, to set a new result against it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from dmdplanes.duty.measuring.sums import Floats
from dmdplanes.errors import Error, raise_if_out_of_resources
from dmdplanes.model.devices import Device
from dmdplanes.model.thermal.checks import INCOMPLETE, WITHIN

from .records import Against


@dataclass(frozen=True, eq=False)
class EarlierReport:
    on: Floats
    figures: Against

    @classmethod
    def read(cls, folder: Path, device: Device) -> Self:
        """It reads all that it needs at once, so the new report may replace this one."""
        try:
            summary = json.loads((folder / "summary.json").read_bytes())
            name, figures = summary["device"], _figures(summary)
            mapped = np.lib.format.open_memmap(folder / "duty.npy", "r")
            is_same_device = name == device.name and mapped.shape == (device.rows, device.columns)
            on = np.array(mapped, np.float64) if is_same_device else None
            if on is not None and not abs(on.mean() - summary["mean_on"]) < 1e-6:
                raise Error(f"{folder}: its duty.npy is not that of its summary.json; run it again")
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise_if_out_of_resources(error, folder)
            raise Error(
                f"{folder}: it is not a duty report, with a summary.json and a duty.npy; give "
                "--against a folder that `duty -o` wrote"
            ) from error
        if on is None:
            size = "x".join(map(str, mapped.shape[::-1]))
            raise Error(
                f"{folder}: that report is for the {name} ({size}), and this run is for the "
                f"{device.name} ({device.columns}x{device.rows}); compare runs on one device"
            )
        return cls(on, figures)

    def compared_with(self, on: Floats) -> Against:
        return replace(self.figures, max_change=float(np.abs(on - self.on).max()))


def _figures(summary: dict[str, Any]) -> Against:
    """Releases up to 0.2 called a result within its limits even if files were skipped."""

    def number(value: Any) -> float | None:
        return None if value is None else float(value)

    heat, is_whole = summary.get("thermal") or {}, not summary.get("skipped")
    verdict = heat.get("verdict")
    return Against(
        verdict=INCOMPLETE if verdict == WITHIN and not is_whole else verdict and str(verdict),
        passes_check=summary.get("passes_check") if is_whole else False,
        worst_on=float(summary["worst_on"]),
        within_on=number(summary.get("within_on")),
        beyond_share=number(summary.get("beyond_share")),
        margin_c=number(heat.get("margin_c")),
        max_change=0.0,
    )
