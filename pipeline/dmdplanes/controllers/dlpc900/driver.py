"""Drives a DLPC900: the order of its commands, and the waits that TI's guide asks for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO, Self

from dmdplanes.controllers.driver import Driver, Status, Upload
from dmdplanes.controllers.selection import Selection
from dmdplanes.controllers.settings import UploadSettings
from dmdplanes.errors import Error, notice
from dmdplanes.model.devices import Device, builtin_names
from dmdplanes.model.devices.dlpc900 import DLP6500, DMDS, PatternDmd, dmd_of_size
from dmdplanes.system.messages import size_text, time_text
from dmdplanes.system.progress import progress_callback

from .links import CaptureLink, open_usb
from .program import Program, VideoInput, program_for
from .protocol import (
    INITIALIZED,
    PARKED,
    RUNNING,
    VIDEO_LOCKED,
    Command,
    Commands,
    Link,
    Mode,
    sending_time_s,
)

_LEAST_IDLE_S = 3
_PARKING_S, _AFTER_PARKING_S = 120, 3
_VIDEO_LOCK_S = 10
_MODE_CHANGE_S = 0.5  # The guide says about 0.3 s, from video to video patterns.
_POLL_S = 0.25
_NOTICED_WAIT_S = 1
_FAULTS = {  # By bit of the hardware status.
    INITIALIZED: "it did not initialize",
    0x02: "the controller, its firmware and the DMD do not match",
    0x04: "two resets overlapped on one block of the DMD",
    0x08: "it had to force a swap of frames",
    0x40: "its sequencer aborted",
    0x80: "its sequencer found an error",
}


class Dlpc900(Driver):
    DEVICES = tuple(dmd.name for dmd in DMDS)

    def __init__(self, link: Link) -> None:
        self._link, self._commands = link, Commands(link)
        self._is_capture = isinstance(link, CaptureLink)
        self._idle_since_s: float | None = None

    @classmethod
    @contextmanager
    def open(
        cls, device: Device | None, serial: str | None, capture: BinaryIO | None
    ) -> Iterator[Self]:
        dmd = _dmd_of(device) if device else DLP6500
        with nullcontext(CaptureLink(capture, dmd)) if capture else open_usb(serial) as link:
            yield cls(link)

    @classmethod
    def prepare(cls, selection: Selection, settings: UploadSettings) -> Callable[[Self], Upload]:
        dmd = _dmd_of(selection.header.device)
        program = program_for(selection, settings, dmd)
        upload = Upload(
            device=dmd.name,
            frames=len(selection.indices),
            patterns=program.patterns,
            images=len(program.images),
            size_bytes=program.size_bytes,
            period_us=program.period_us,
            repeats=settings.repeats,
            estimated_s=round(sending_time_s(program.size_bytes, len(program.table)), 3),
        )
        return lambda driver: driver.send(program, upload, selection)

    def send(self, program: Program, upload: Upload, selection: Selection) -> Upload:
        self._check_attached(selection)
        if upload.estimated_s >= _NOTICED_WAIT_S:
            notice(
                f"sending {size_text(upload.size_bytes)} to a DLPC900 takes about "
                f"{time_text(round(upload.estimated_s))}, since its port is USB 1.1"
            )
        try:
            self._load(program, upload.frames)
            self._commands.start()
        except BaseException as error:
            if not self._is_capture:
                self._commands.stop_after_failure()
                is_stopped = self._commands.is_stopped
                state = "is stopped" if is_stopped else "could not be stopped, and may run on"
                error.add_note(f"the sequence {state}; upload again before using it")
            raise
        return upload

    def attached_device(self) -> Device:
        self._check_awake()
        number = self._commands.read(Command.DMD)
        if dmd := _dmd_numbered(number):
            return dmd.device
        raise Error(
            f"the DLPC900 reports DMD number {number}, which is none of "
            f"{', '.join(map(str, DMDS))}; its limits are not known, so nothing was sent"
        )

    def start(self) -> None:
        self._check_awake()
        self._leave_idle()
        self._commands.start()

    def stop(self) -> None:
        if not self._commands.read_if_known(Command.STANDBY):
            self._commands.stop()

    def idle(self) -> None:
        self._check_awake()
        if self._commands.read_if_known(Command.MODE) == Mode.VIDEO:
            raise Error("the DLPC900 has no idle mode while it shows plain video; use standby")
        if not self._commands.read_if_known(Command.IDLE):
            self._commands.stop()
            self._commands.enter_idle()
            self._idle_since_s = time.monotonic()

    def standby(self) -> None:
        if not self._commands.read_if_known(Command.STANDBY):
            self._commands.stop()
            self._commands.enter_standby()

    def wake(self) -> None:
        if self._commands.read_if_known(Command.STANDBY):
            if not self._commands.read(Command.MAIN_STATUS) & PARKED:
                notice("the DLPC900 must park its mirrors before it wakes; that takes up to 2 min")
                self._wait_for(PARKED, _PARKING_S)
            self._link.pause(_AFTER_PARKING_S)
        self._commands.leave_standby()

    def status(self) -> Status:
        """In standby, it answers for its power and its status alone."""
        read = self._commands.read_if_known
        standby, main = read(Command.STANDBY), self._commands.read(Command.MAIN_STATUS)
        hardware = read(Command.HARDWARE_STATUS)
        number, mode, idle = (
            None if standby else read(own) for own in (Command.DMD, Command.MODE, Command.IDLE)
        )
        dmd, fault_bits = _dmd_numbered(number), 0 if hardware is None else hardware ^ INITIALIZED
        return Status(
            device=dmd.name if dmd else None,
            mode=None if mode is None else Mode(mode & 3).name.lower(),
            running=bool(main & RUNNING),
            idle=None if idle is None else bool(idle),
            standby=None if standby is None else bool(standby),
            parked=bool(main & PARKED),
            video_locked=bool(main & VIDEO_LOCKED),
            faults=[text for bit, text in _FAULTS.items() if fault_bits & bit],
        )

    def _check_awake(self) -> None:
        if self._commands.read_if_known(Command.STANDBY):
            raise Error("the DLPC900 is in standby; wake it, as `dmdplanes control wake` does")

    def _check_attached(self, selection: Selection) -> None:
        """A user's own profile may have any name, so it need only have the right size."""
        attached, own = _dmd_of(self.attached_device()), selection.header.device
        is_same_size = attached is dmd_of_size(own)
        if is_same_size and (own.name == attached.name or own.name not in builtin_names()):
            return
        mismatch = f"{selection.origin}: it is for the {own.name}, and"
        way_out = f"convert with --device {attached.name}"
        if not self._is_capture or not is_same_size:
            raise Error(f"{mismatch} a {attached} is attached; {way_out}")
        notice(f"{mismatch} this capture for a {attached}; to upload, {way_out}")

    def _leave_idle(self) -> None:
        """If another program began the idling, its start is not known, so the wait is whole."""
        if self._commands.read_if_known(Command.IDLE):
            idled_s = 0 if self._idle_since_s is None else time.monotonic() - self._idle_since_s
            self._link.pause(max(0, _LEAST_IDLE_S - idled_s))
        self._idle_since_s = None
        self._commands.leave_idle()

    def _wait_for(self, status_bit: int, timeout_s: int) -> bool:
        for _ in range(round(timeout_s / _POLL_S)):
            if self._commands.read(Command.MAIN_STATUS) & status_bit:
                return True
            self._link.pause(_POLL_S)
        return False

    def _load(self, program: Program, frames: int) -> None:
        commands = self._commands
        commands.is_stopped = False  # Another program may have started it since.
        commands.stop()
        self._leave_idle()
        if program.video:
            self._take_video_patterns(program.video)
        else:
            commands.set_mode(Mode.UPLOADED_PATTERNS)
        commands.stop()  # One driver reports a hang without this second stop.
        if program.trigger_in:
            commands.set_trigger_in(program.trigger_in)
        for trigger in program.triggers_out:
            commands.set_trigger_out(trigger)
        for entry in program.table:
            commands.define_pattern(entry.pattern, entry.pack())
        commands.set_table_size(len(program.table), program.shown)
        if program.images:
            self._load_images(program, frames)
            commands.set_table_size(len(program.table), program.shown)  # As TI's own tool does.
        if program.order:
            commands.set_order(program.order, program.shown)

    def _take_video_patterns(self, video: VideoInput) -> None:
        """The receiver takes commands only in plain video mode, and must lock there first."""
        self._commands.set_mode(Mode.VIDEO)
        self._commands.choose_video_input(*video)
        if not self._wait_for(VIDEO_LOCKED, _VIDEO_LOCK_S):
            port = "DisplayPort" if video.is_displayport else "HDMI"
            raise Error(
                f"the DLPC900 found no video on {port} within {_VIDEO_LOCK_S} s; check the cable "
                "and --video-port, and that the desktop drives that output"
            )
        self._commands.set_mode(Mode.VIDEO_PATTERNS)
        self._link.pause(_MODE_CHANGE_S)

    def _load_images(self, program: Program, frames: int) -> None:
        progress, sent_bytes, all_bytes = progress_callback(), 0, program.size_bytes
        for index in reversed(range(len(program.images))):  # It needs the highest index first.
            for side, part in enumerate(program.images[index]):
                for piece_bytes in self._commands.load_image(index, side, part):
                    sent_bytes += piece_bytes
                    progress(sent_bytes, all_bytes, frames * sent_bytes // all_bytes)


def _dmd_of(device: Device) -> PatternDmd:
    dmd = dmd_of_size(device)
    assert dmd, "a driver is chosen by the size of the device"
    return dmd


def _dmd_numbered(number: int | None) -> PatternDmd | None:
    return next((dmd for dmd in DMDS if dmd.number == number), None)
