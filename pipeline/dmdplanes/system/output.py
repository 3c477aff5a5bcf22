"""Output files that appear whole or not at all, and never take the place of an input."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from xxhash import xxh3_64_hexdigest

from dmdplanes.errors import Error, UsageError, file_errors

from .inputs import STANDARD_INPUT
from .messages import size_text
from .streams import descriptor_of, is_stream, open_stream
from .threads import Pool

T = TypeVar("T")
_CACHED_HEAD_BYTES = 2**27  # So that a small file is read back from memory.
_WRITE_BEHIND_BYTES = 2**26


def output_path(name: object) -> Path:
    if not isinstance(name, str | os.PathLike) or not os.fspath(name) or "\0" in str(name):
        raise UsageError(f"expected the path of an output, not {name!r}")
    return Path(name)


def output_file_path(name: object) -> Path:
    if str(name).endswith(("/", os.sep)):
        raise UsageError(f"{name}: that names a folder; name a file to write")
    return output_path(name)


def link_target(path: Path) -> Path:
    """Where writing to `path` ends up, whether or not that exists yet."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def partial_path(path: Path) -> Path:
    """Where a resumable output lies until it is whole."""
    target = link_target(path)
    return target.with_name(target.name + ".partial")


def check_output(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Raises unless the file may be written. Call it before long work."""
    if is_stream(path):
        written = [descriptor_of(path) or path]
    elif os.path.isdir(path):
        raise Error(f"{path}: it is a folder; name a file to write")
    elif os.path.islink(target := link_target(path)):
        raise Error(f"{path}: it is a link that leads back to itself; name a file to write")
    elif not os.path.isdir(target.parent):
        raise Error(f"{path}: the folder {target.parent} does not exist; create it first")
    else:
        written = [path, partial_path(path)]
    overwritten = set(map(_file_identity, written)) - {None}
    for source in inputs if overwritten else ():
        if _file_identity(0 if source == STANDARD_INPUT else source) in overwritten:
            raise Error(f"{source}: it is both input and output; choose another output")
    if not force and os.path.exists(path) and not is_stream(path):
        raise Error(f"{path}: it already exists; use --force to overwrite it")


def _file_identity(file: Path | int) -> tuple[int, int] | None:
    """None for anything but a regular file."""
    if not os.path.isfile(file):
        return None
    status = os.stat(file)
    return status.st_dev, status.st_ino


def check_folder(folder: Path) -> None:
    """Raises unless `folder` is writable, or can be made."""
    if is_stream(folder):
        raise UsageError("this output is a folder of files; name a folder with -o")
    folder = link_target(folder)
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(existing) or not os.access(existing, os.W_OK):
        raise Error(f"{folder}: {existing} is not a folder that can be written to; choose another")


def free_bytes(path: Path) -> int:
    """On the disk of a file or folder that may be yet to be made."""
    places = (link_target(path), *link_target(path).absolute().parents)
    with file_errors(path, "write"):
        return shutil.disk_usage(next(place for place in places if os.path.isdir(place))).free


def check_room(path: Path, needed_bytes: int, way_out: str, reusable_bytes: int = 0) -> None:
    if not is_stream(path) and needed_bytes > (free := free_bytes(path) + reusable_bytes):
        sizes = f"it needs about {size_text(needed_bytes)}; {size_text(free)} is free"
        raise Error(f"{path}: {sizes}; {way_out}")


@contextmanager
def open_output(path: Path, force: bool, resumable: bool = False) -> Iterator[BinaryIO]:
    """Writes under another name, which is locked against other runs, and renames on success.

    If `resumable`, that name is `partial_path`. The file then comes with whatever lay there, and
    stays after a failure unless it is empty.
    """
    check_output(path, force)
    if is_stream(path):
        with open_stream(path) as stream:
            yield stream
        return
    target = link_target(path)
    # Short enough for any file system, and still one name for each output.
    digest = xxh3_64_hexdigest(os.fsencode(target.name.casefold()))
    hidden = target.with_name(f".{target.name[:40]}.{digest}.dmdplanes-unfinished")
    unfinished = partial_path(path) if resumable else hidden
    with file_errors(path, "write"):
        with suppress(FileNotFoundError):
            target.stat()  # A name that is too long would otherwise fail only after the work.
        file = _open_locked(unfinished, path)
        try:
            if not resumable:
                file.truncate(0)
            yield file
            _put_in_place(file, unfinished, target, force)
        except BaseException:
            with suppress(OSError):
                _close_first_on_windows(file)
                if not resumable or not unfinished.stat().st_size:
                    unfinished.unlink()
            raise
        finally:
            with suppress(OSError):  # Only a failed write leaves anything to flush.
                file.close()


def written_behind(parts: Iterable[T], file: BinaryIO) -> Iterator[T]:
    """Passes on the parts of a large file. Between them it sends new bytes on to the disk and frees
    the memory of those that have arrived, which is faster than taking ever more memory."""
    sent_bytes, sending = 0, None
    with Pool(1, "dmdplanes-disk") as pool:  # So that a slow disk holds nothing up.
        for part in parts:
            yield part
            is_due = file.tell() >= _CACHED_HEAD_BYTES + sent_bytes + _WRITE_BEHIND_BYTES
            if is_due and hasattr(os, "posix_fadvise") and (not sending or sending.done()):
                sent_bytes += _WRITE_BEHIND_BYTES
                advice = _CACHED_HEAD_BYTES, sent_bytes, os.POSIX_FADV_DONTNEED
                sending = pool.submit(os.posix_fadvise, file.fileno(), *advice)  # It may fail.


def _put_in_place(file: BinaryIO, unfinished: Path, target: Path, force: bool) -> None:
    file.flush()
    if target.exists():
        if not force:
            raise Error(f"{target}: it appeared meanwhile; use --force to overwrite it")
        with suppress(OSError):  # Not every file system has permissions.
            shutil.copymode(target, unfinished)
        os.fsync(file.fileno())  # So that a power cut cannot lose both the old and the new.
    _close_first_on_windows(file)
    unfinished.replace(target)


def _close_first_on_windows(file: BinaryIO) -> None:
    """Windows cannot rename or remove an open file. Elsewhere the lock is held throughout."""
    if sys.platform == "win32":
        file.close()


def _open_locked(unfinished: Path, output: Path) -> BinaryIO:
    if os.path.lexists(unfinished) and (os.path.islink(unfinished) or not unfinished.is_file()):
        raise Error(f"{unfinished}: it is in the way; move it, or choose another output")
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    file = open(os.open(unfinished, flags, 0o666), "r+b")  # noqa: SIM115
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
        if os.path.samestat(os.fstat(file.fileno()), unfinished.stat()):
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    file.close()
    raise Error(f"{output}: another run is writing it; wait for that or choose another output")
