"""Output that appears whole or not at all: written as OUT.partial, and renamed on success."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedWriter
from pathlib import Path
from typing import BinaryIO

from dmdplanes.errors import Error, UsageError, file_errors, notice

from .messages import size_text


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def is_stream(path: Path) -> bool:
    """Standard output, a named pipe or a device, none of which can be renamed into place."""
    return str(path) == "-" or (
        os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    )


def check_target(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    if is_stream(path):
        return
    if os.path.isdir(path):
        raise Error(f"{path}: it is a folder; name a file to write")
    if not os.path.isdir(path.parent):
        raise Error(f"{path}: the folder {path.parent} does not exist; create it first")
    written = [own for own in (path, partial_path(path)) if os.path.exists(own)]
    for source in inputs:
        if os.path.exists(source) and any(own.samefile(source) for own in written):
            raise Error(f"{source}: it is both input and output; choose another output")
    if path in written and not force:
        raise Error(f"{path}: it already exists; use --force to overwrite it")


def check_folder(folder: Path) -> None:
    """Before the work, which may take hours."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise Error(f"{folder}: {existing} is not a folder that can be written to; choose another")


def free_bytes(path: Path) -> int:
    """For a file or folder that is yet to be made."""
    places = (path, *path.absolute().parents)
    with file_errors(path, "write"):
        return shutil.disk_usage(next(place for place in places if os.path.isdir(place))).free


def check_room(path: Path, needed_bytes: int, way_out: str, reusable_bytes: int = 0) -> None:
    if not is_stream(path) and needed_bytes > (free := free_bytes(path) + reusable_bytes):
        sizes = f"it needs about {size_text(needed_bytes)}; {size_text(free)} is free"
        raise Error(f"{path}: {sizes}; {way_out}")


class OutputFile:
    """On failure the partial file is removed, unless `keep_partial` is set by then."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self.force = path, force
        self.keep_partial = False

    @contextmanager
    def open(self, resume: bool = False) -> Iterator[BinaryIO]:
        """With `resume`, what an earlier run left in the partial file is still there."""
        check_target(self.path, self.force)
        if is_stream(self.path):
            with file_errors(self.path, "write"), self._open_stream() as stream:
                try:
                    yield stream
                except KeyboardInterrupt:
                    stream.raw.close()  # Or flushing would wait for a stalled reader.
                    raise
            return
        partial = partial_path(self.path)
        with file_errors(self.path, "write"):
            file = _open_locked(partial)
            try:
                is_left_over = os.fstat(file.fileno()).st_size > 0
                self.keep_partial = resume and is_left_over
                if is_left_over and not resume:
                    notice(f"{partial} was left by an earlier run, and is now started over")
                    file.truncate(0)
                yield file
                self._put_in_place(file, partial)
            except BaseException:
                with suppress(OSError):
                    _close_first_on_windows(file)
                if not self.keep_partial:
                    partial.unlink(missing_ok=True)
                raise
            finally:
                with suppress(OSError):  # Only a failed write leaves anything to flush.
                    file.close()

    def _open_stream(self) -> BufferedWriter:
        if str(self.path) != "-":
            return self.path.open("wb")
        if os.isatty(1):
            raise UsageError("binary data would go to the terminal; pipe it or name a file")
        stream = open(1, "wb", closefd=False)  # noqa: SIM115
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # Not a pipe. The default 64 kB costs a wakeup every 64 kB.
                fcntl.fcntl(1, fcntl.F_SETPIPE_SZ, 1 << 20)
        return stream

    def _put_in_place(self, file: BinaryIO, partial: Path) -> None:
        file.flush()
        if self.path.exists():
            if not self.force:
                raise Error(f"{self.path}: it appeared meanwhile; use --force to overwrite it")
            os.fsync(file.fileno())  # So that a power cut cannot lose both the old and the new.
        _close_first_on_windows(file)
        partial.replace(self.path)


def _close_first_on_windows(file: BinaryIO) -> None:
    """Windows cannot rename or remove an open file. Elsewhere the lock is held throughout."""
    if sys.platform == "win32":
        file.close()


def _open_locked(partial: Path) -> BinaryIO:
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    file = open(os.open(partial, flags, 0o666), "r+b")  # noqa: SIM115
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Windows locks bar readers too, so lock a byte far from the head.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            file.seek(0)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The run that held the lock may have just renamed this very file into place.
        if os.path.samestat(os.fstat(file.fileno()), partial.stat()):
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    file.close()
    raise Error(f"{partial}: another run is writing it; wait for that or choose another output")
