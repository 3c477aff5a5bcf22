"""What a controller's module provides. `connection.py` lists them, and needs nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import BinaryIO, ClassVar, Self

from dmdplanes.model.devices import Device

from .selection import Selection
from .settings import UploadSettings


@dataclass(frozen=True)
class Upload:
    """What `upload` or `show` sent."""

    device: str
    """The DMD that took it."""
    frames: int
    """How many of the dump's frames were sent."""
    patterns: int
    """How many patterns one run shows."""
    images: int
    """How many 24-bit images hold them."""
    size_bytes: int
    """The size of those images."""
    period_us: int
    """The exposures and dark times of one run, without any wait for a trigger."""
    repeats: int
    """Runs of the whole sequence. 0 is forever."""
    estimated_s: float
    """How long sending takes at the port's full speed."""
    capture: str | None = None
    """The file that took the USB reports, or None if a controller did."""


@dataclass(frozen=True)
class Status:
    """What a controller says of itself. None is something that it did not tell."""

    device: str | None
    """The DMD. This and the other keys are None if the controller does not tell."""
    mode: str | None
    """`video`, `flash_patterns`, `video_patterns` or `uploaded_patterns`."""
    running: bool
    """Whether a sequence is playing."""
    idle: bool | None
    """Whether it is in idle mode, with all mirrors at 50/50."""
    standby: bool | None
    """Whether it is in standby, or going there."""
    parked: bool
    """Whether the mirrors are parked."""
    video_locked: bool
    """Whether it has locked to a video signal."""
    faults: list[str]
    """What it reports as wrong, in words."""


class Driver(ABC):
    """One open controller. Each method raises Error unless the controller says that it worked."""

    DEVICES: ClassVar[tuple[str, ...]]
    """The built-in profiles that it drives. It drives any other profile of the same size too."""

    @classmethod
    @abstractmethod
    def open(
        cls, device: Device | None, serial: str | None, capture: BinaryIO | None
    ) -> AbstractContextManager[Self]:
        """With `capture`, what would be sent goes there, and no controller is needed."""

    @classmethod
    @abstractmethod
    def prepare(cls, selection: Selection, settings: UploadSettings) -> Callable[[Self], Upload]:
        """Checks every limit and reads every frame. What it returns sends them and starts them."""

    @abstractmethod
    def attached_device(self) -> Device: ...

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def idle(self) -> None: ...

    @abstractmethod
    def standby(self) -> None: ...

    @abstractmethod
    def wake(self) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...
