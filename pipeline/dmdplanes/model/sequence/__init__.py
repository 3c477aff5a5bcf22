"""Bit sequences: the order in which a frame's planes are shown, and for how long."""

from pathlib import Path

from dmdplanes.model.settings import Settings

from .build import build_sequence
from .file import read_sequence
from .slots import Slots


def sequence_for(settings: Settings) -> Slots:
    if isinstance(settings.sequence, Path):
        return read_sequence(settings.sequence, settings)
    return build_sequence(settings)
