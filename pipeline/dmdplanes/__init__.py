"""Images and video to DLP micromirror bitplanes, and what they do to each mirror."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Error

if TYPE_CHECKING:
    from .controllers.comparison.comparer import compare
    from .controllers.dlpc900.uploader import upload
    from .controllers.exports.exporter import export
    from .conversion.converter import convert
    from .dump.reader import open_dump as open
    from .duty.estimate import estimate_duty
    from .model.devices import Device
    from .model.sequence.summary import timeline
    from .model.thermal.limits import check_thermal
    from .render.renderer import Renderer
    from .simulator.replay import simulate

__all__ = [
    "Device",
    "Error",
    "Renderer",
    "check_thermal",
    "compare",
    "convert",
    "estimate_duty",
    "export",
    "open",
    "simulate",
    "timeline",
    "upload",
]

# Loaded on first use, so that `dmdplanes --help` does not wait for NumPy and FFmpeg.
_HOMES = {
    "Device": ("model.devices", "Device"),
    "Renderer": ("render.renderer", "Renderer"),
    "check_thermal": ("model.thermal.limits", "check_thermal"),
    "compare": ("controllers.comparison.comparer", "compare"),
    "convert": ("conversion.converter", "convert"),
    "estimate_duty": ("duty.estimate", "estimate_duty"),
    "export": ("controllers.exports.exporter", "export"),
    "open": ("dump.reader", "open_dump"),
    "simulate": ("simulator.replay", "simulate"),
    "timeline": ("model.sequence.summary", "timeline"),
    "upload": ("controllers.dlpc900.uploader", "upload"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dmdplanes' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(f".{module}", __name__), attribute)


def __dir__() -> list[str]:
    return __all__
