"""Each file's sums, kept between runs. They do not depend on the cycle or on any weight."""

import os
import re
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import zstandard
from xxhash import xxh3_128

from dmdplanes.duty.measuring.measurement import Measurement
from dmdplanes.duty.measuring.on_gpu import FileOnGpu
from dmdplanes.duty.measuring.request import Request
from dmdplanes.duty.measuring.sums import FrameLevels
from dmdplanes.duty.settings import MEASURING, DutySettings
from dmdplanes.errors import notice
from dmdplanes.media.recognize import READER_PACKAGES
from dmdplanes.model.settings import MACHINE, SEQUENCE, Settings
from dmdplanes.parsing.options import parse_option, whole_number
from dmdplanes.render.backends.cpu import native_fingerprint
from dmdplanes.system.fingerprint import source_fingerprint
from dmdplanes.system.messages import size_text

from .cache_entry import read_entry, starts_as_entry, write_entry

_DEFAULT_CAP_MB = 4000
_SAMPLE_BYTES = 2**22
# How NumPy, TIFF, BMP, Netpbm and Y4M files start. Programs edit these in place, and a write
# through a memory map may change none of a file's times.
_UNPACKED_STARTS = (b"\x93NUMPY", b"II", b"MM", b"BM", b"P5", b"P6", b"YUV4MPEG")
_LOADING_FRAMES = 8  # Loading an entry takes about as long as measuring this many frames,
_OPENING_MIRRORS = 10**6  # and opening a video as long as measuring this many mirrors.
_FRAMES_WORTH_A_DOWNLOAD = 12_000  # From a GPU. At 1080p, that is then under 8 KB a frame.
_ABANDONED_AFTER_S = 3600
_ENTRY_NAME = re.compile(r"[0-9a-f]{32}\.(sums|\w+\.writing)")


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("DMDPLANES_CACHE") or user_cache_path("dmdplanes"))


@cache
def _code_identity() -> list[str]:
    """Any change to the code starts the cache afresh, so no result outlives the fault behind it."""
    return [source_fingerprint(), native_fingerprint(), *map(_version_of, READER_PACKAGES)]


def _version_of(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return ""


class MeasurementCache:
    """When it is full, the entries unused for longest go, but never those of the present run:
    a library larger than the cap would otherwise push out each entry just before its next use.
    """

    def __init__(self, request: Request) -> None:
        self._folder = cache_folder()
        cap_mb = os.environ.get("DMDPLANES_CACHE_MB") or _DEFAULT_CAP_MB
        self._cap_bytes = 10**6 * parse_option("DMDPLANES_CACHE_MB", cap_mb, whole_number(0, 10**9))
        self._began_ns = time.time_ns()
        self._mirrors = request.settings.device.rows * request.settings.device.columns
        self._trusts_gpu_decoding = request.settings.decode != "cpu"
        self._needs_gpu_decoding = request.settings.decode == "gpu"
        self._is_raw = bool(request.settings.raw)
        self._room_bytes = 0
        self._full = False
        self._lock = threading.Lock()
        bearing = Settings.declared().keys() - Settings.declared(SEQUENCE, MACHINE).keys()
        options = [getattr(request.settings, name) for name in sorted(bearing)]
        options += [getattr(request.duty, name) for name in DutySettings.declared(MEASURING)]
        self._recipe = repr([_code_identity(), options, request.lit_colors])

    def key(self, path: Path) -> str | None:
        """From the recipe, the file's status, and its content: all of it, if short or unpacked."""
        try:
            if not path.is_file():
                return None
            with path.open("rb") as file:
                status = os.fstat(file.fileno())
                stamps = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
                name = os.path.realpath(path), path.suffix.lower()
                digest = xxh3_128(ascii([self._recipe, name, stamps]).encode())
                last = max(0, status.st_size - _SAMPLE_BYTES)
                offsets = sorted({0, last // 2, last})
                if self._is_raw or file.read(8).startswith(_UNPACKED_STARTS):
                    offsets = list(range(0, status.st_size, _SAMPLE_BYTES))
                for offset in offsets:
                    file.seek(offset)
                    digest.update(file.read(_SAMPLE_BYTES))
        except OSError:
            return None  # Reading it for real will say why.
        return digest.hexdigest()

    def holds(self, key: str | None) -> bool:
        return os.path.isfile(self._folder / f"{key}.sums")

    def load(self, key: str) -> Measurement | None:
        path = self._folder / f"{key}.sums"
        try:
            with path.open("rb") as file:
                measured = read_entry(file, key)
        except OSError:
            return None
        except (ValueError, zstandard.ZstdError):
            notice(f"{path}: this cache entry is damaged, so it is computed again")
            return None
        if "gpu" in measured.decoded_on and not self._trusts_gpu_decoding:
            return None  # The CPU's decoder may find damage that NVDEC hides.
        if self._needs_gpu_decoding and measured.decoded_on != ["gpu"]:
            return None  # Or a file that NVDEC cannot read would count only when it is cached.
        with suppress(OSError):
            _mark_used(path)
        return measured

    def is_worth_keeping(self, measured: Measurement) -> bool:
        """Sums and runs are many frames in size, so a few frames are quicker to read again."""
        if self._full or not measured.is_self_contained:
            return False
        frames, mirrors = measured.sums.frames, self._mirrors
        if isinstance(measured.runs, FileOnGpu):
            return frames >= _FRAMES_WORTH_A_DOWNLOAD
        is_still = isinstance(measured.sums, FrameLevels)
        return is_still or _OPENING_MIRRORS + frames * mirrors >= _LOADING_FRAMES * mirrors

    def store(self, key: str, measured: Measurement) -> None:
        """Under a name of its own and then renamed, so that two runs cannot mix their bytes."""
        if self._full:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            handle, name = tempfile.mkstemp(".writing", f"{key}.", dir=self._folder)
            try:
                with open(handle, "wb") as file:
                    write_entry(file, key, measured)
                if self._make_room(os.path.getsize(name)):
                    _mark_used(Path(name))
                    os.replace(name, self._folder / f"{key}.sums")
            finally:
                Path(name).unlink(missing_ok=True)
        except OSError as error:
            self._full = True
            notice(f"{self._folder}: cannot write the cache ({error.strerror}); going on without")

    def _make_room(self, size_bytes: int) -> bool:
        with self._lock:
            if size_bytes > self._room_bytes:
                self._evict(size_bytes)
            if size_bytes > self._room_bytes:
                self._full = True
                notice(
                    f"the cache is full at {size_text(self._cap_bytes)}, so later files are not "
                    "kept; raise DMDPLANES_CACHE_MB"
                )
                return False
            self._room_bytes -= size_bytes
            return True

    def _evict(self, wanted_bytes: int) -> None:
        entries = []
        for path in filter(_is_entry, self._folder.iterdir()):
            with suppress(FileNotFoundError):  # Another run may be at work here too.
                status = path.stat()
                if path.suffix == ".sums":
                    entries.append((status.st_mtime_ns, status.st_size, path))
                if path.suffix == ".writing" and time.time() - status.st_mtime > _ABANDONED_AFTER_S:
                    path.unlink()
        self._room_bytes = self._cap_bytes - sum(size for _, size, _ in entries)
        unused = [
            (size, path) for used_ns, size, path in sorted(entries) if used_ns < self._began_ns
        ]
        if self._room_bytes + sum(size for size, _ in unused) < wanted_bytes:
            return
        for size, path in unused:
            if self._room_bytes < wanted_bytes:
                path.unlink(missing_ok=True)
                self._room_bytes += size


def _is_entry(path: Path) -> bool:
    """The folder may be one that the user keeps other files in, so a name alone is not enough."""
    if not _ENTRY_NAME.fullmatch(path.name) or not os.path.isfile(path):
        return False
    with suppress(OSError), path.open("rb") as file:
        return starts_as_entry(file)
    return False


def _mark_used(path: Path) -> None:
    """With our own clock, since the file system's may lag behind it."""
    os.utime(path, ns=(time.time_ns(),) * 2)
