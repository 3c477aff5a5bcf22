"""Each file's sums, kept between runs. They do not depend on the cycle or on any weight."""

import io
import json
import os
import re
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zstandard
from xxhash import xxh3_128

from dmdplanes.duty.measuring.measurement import Clip, Measurement, Request
from dmdplanes.duty.measuring.sums import LevelSums
from dmdplanes.duty.settings import MEASURING, DutySettings
from dmdplanes.errors import notice
from dmdplanes.media.source import DECODING_NOTICE
from dmdplanes.model.settings import CYCLE, FEASIBILITY, MACHINE, SEQUENCE, Settings
from dmdplanes.parsing.options import parse_option, whole_number
from dmdplanes.render.backends.cpu import native_fingerprint
from dmdplanes.render.duty_maps import Map
from dmdplanes.render.dwell import DwellTimes
from dmdplanes.system.fingerprint import cache_folder, package_versions, source_fingerprint
from dmdplanes.system.messages import size_text

_NOT_IN_KEY = CYCLE, SEQUENCE, FEASIBILITY, MACHINE  # Each color is summed by itself.
_DEFAULT_CAP_MB = 4000
_SAMPLE_BYTES = 2**22
# How NumPy, TIFF, BMP, Netpbm and Y4M files start. Programs edit these in place, and a write
# through a memory map may change none of a file's times.
_UNPACKED_STARTS = (b"\x93NUMPY", b"II", b"MM", b"BM", b"P5", b"P6", b"YUV4MPEG")
_LOADING_FRAMES = 8  # Loading an entry takes about as long as measuring this many frames,
_OPENING_MIRRORS = 10**6  # and opening a video as long as measuring this many mirrors.
_RECOUNT_SHARE = 0.1  # Of the cap. Other runs write too, so the folder is counted anew after it.
_ABANDONED_AFTER_S = 3600
_ENTRY_NAME = re.compile(r"[0-9a-f]{32}\.(sums|\w+\.writing)")
_ZSTD_LEVEL = -2
_STILL_ZSTD_LEVEL = -100  # A photograph's levels hardly shrink, so only flat areas are looked for.
_CHECKSUM_BYTES = 16
_PIECE_BYTES = 2**21  # The allocator would keep the memory of larger ones.
_Content = tuple[dict[str, Any], list[Map]]
"""What an entry holds: facts that JSON can take, and arrays."""


@cache
def _code_identity() -> list[str]:
    """Any change to the code starts the cache afresh, so no result outlives the fault behind it."""
    return [source_fingerprint(), native_fingerprint(), package_versions()]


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
        self._room_bytes = self._bytes_until_recount = 0
        self._evictable: list[tuple[int, int, Path]] = []
        """When each entry of earlier runs was used, its size and its path. The oldest is last."""
        self._evictable_bytes = 0
        self._full = False
        self._lock = threading.Lock()
        options_in_key = Settings.declared().keys() - Settings.declared(*_NOT_IN_KEY).keys()
        options = [getattr(request.settings, name) for name in sorted(options_in_key)]
        options += [getattr(request.duty, name) for name in DutySettings.declared(MEASURING)]
        self._recipe = repr([_code_identity(), options, request.lit_colors])

    def key(self, clip: Clip) -> str | None:
        """From the recipe, the file's status, and its content: all of it, if short or unpacked."""
        path = clip.path
        try:
            if clip.in_memory or not path.is_file():
                return None
            with path.open("rb") as file:
                status = os.fstat(file.fileno())
                stamps = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
                name = os.path.realpath(path), path.suffix.lower(), clip.start_s, clip.stop_s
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

    def joint_key(self, clips: Iterable[Clip], recipe: object) -> str | None:
        """For something that is made from several clips."""
        keys = list(map(self.key, clips))
        return xxh3_128(ascii([keys, recipe]).encode()).hexdigest() if all(keys) else None

    def holds(self, key: str | None) -> bool:
        return os.path.isfile(self._folder / f"{key}.sums")

    def load(self, key: str) -> Measurement | None:
        if not (entry := self._load(key)):
            return None
        facts, arrays = entry
        parts, full_sum = facts["sums"]
        facts["sums"] = LevelSums(arrays[:parts], full_sum)
        facts["dwell_times"] = DwellTimes(*arrays[parts:]) if arrays[parts:] else None
        facts["picture_shapes"] = set(map(tuple, facts["picture_shapes"]))
        facts |= {name: set(facts[name]) for name in ("used_options", "decoded_on")}
        measured = Measurement(**facts)
        if "gpu" in measured.decoded_on and not self._trusts_gpu_decoding:
            return None  # The CPU's decoder may find damage that NVDEC hides.
        if self._needs_gpu_decoding and measured.decoded_on != {"gpu"}:
            return None  # Or a file that NVDEC cannot read would count only when it is cached.
        return measured

    def load_maps(self, key: str) -> list[Map] | None:
        return entry[1] if (entry := self._load(key)) else None

    def is_worth_keeping(self, measured: Measurement) -> bool:
        """An entry is many frames in size, so a few frames are quicker to read again."""
        if self._full or not measured.is_self_contained:
            return False
        frames, mirrors = measured.frames, self._mirrors
        return frames == 1 or _OPENING_MIRRORS + frames * mirrors >= _LOADING_FRAMES * mirrors

    def store(self, key: str, measured: Measurement) -> None:
        sums, dwell_times, notices = measured.sums, measured.dwell_times, measured.notices
        facts = vars(measured) | {
            "sums": [len(sums.parts), sums.full_sum],
            "dwell_times": None,
            "notices": {kind: own for kind, own in notices.items() if kind != DECODING_NOTICE},
        }
        arrays = [*sums.parts, *(dwell_times.maps if dwell_times else [])]
        self._store(key, (facts, arrays), _ZSTD_LEVEL if dwell_times else _STILL_ZSTD_LEVEL)

    def store_maps(self, key: str, maps: list[Map]) -> None:
        self._store(key, ({}, maps), _ZSTD_LEVEL)

    def _load(self, key: str) -> _Content | None:
        path = self._folder / f"{key}.sums"
        try:
            with path.open("rb") as file:
                content = _read_entry(file, key)
        except OSError:
            return None
        if not content:
            notice(f"{path}: this cache entry is damaged, so it is computed again")
        with suppress(OSError):
            _mark_used(path)
        return content

    def _store(self, key: str, content: _Content, zstd_level: int) -> None:
        """Under a name of its own and then renamed, so that two runs cannot mix their bytes."""
        if self._full:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            handle, name = tempfile.mkstemp(".writing", f"{key}.", dir=self._folder)
            try:
                with open(handle, "wb") as file:
                    _write_entry(file, key, content, zstd_level)
                with self._lock:  # Up to the rename, or a recount would miss this entry.
                    if self._make_room(os.path.getsize(name)):
                        _mark_used(Path(name))
                        os.replace(name, self._folder / f"{key}.sums")
            finally:
                Path(name).unlink(missing_ok=True)
        except OSError as error:
            self._full = True
            notice(f"{self._folder}: cannot write the cache ({error.strerror}); going on without")

    def _make_room(self, size_bytes: int) -> bool:
        if self._bytes_until_recount <= 0:
            self._count_entries()
        self._bytes_until_recount -= size_bytes
        while self._room_bytes < size_bytes <= self._room_bytes + self._evictable_bytes:
            self._evict_oldest()
        if size_bytes > self._room_bytes:
            self._full = True
            notice(
                f"the cache is full at {size_text(self._cap_bytes)}, so later files are not "
                "kept; raise DMDPLANES_CACHE_MB"
            )
            return False
        self._room_bytes -= size_bytes
        return True

    def _count_entries(self) -> None:
        entries = []
        for path in filter(_is_entry, self._folder.iterdir()):
            with suppress(FileNotFoundError):  # Another run may be at work here too.
                status = path.stat()
                if path.suffix == ".sums":
                    entries.append((status.st_mtime_ns, status.st_size, path))
                if path.suffix == ".writing" and time.time() - status.st_mtime > _ABANDONED_AFTER_S:
                    path.unlink()
        self._room_bytes = self._cap_bytes - sum(size for _, size, _ in entries)
        self._evictable = sorted((own for own in entries if own[0] < self._began_ns), reverse=True)
        self._evictable_bytes = sum(size for _, size, _ in self._evictable)
        self._bytes_until_recount = round(_RECOUNT_SHARE * self._cap_bytes)

    def _evict_oldest(self) -> None:
        used_ns, size_bytes, path = self._evictable.pop()
        self._evictable_bytes -= size_bytes
        with suppress(FileNotFoundError):
            if path.stat().st_mtime_ns == used_ns:  # Or it has been used since it was counted.
                path.unlink()
                self._room_bytes += size_bytes


def _is_entry(path: Path) -> bool:
    """The folder may be one that the user keeps other files in, so a name alone is not enough."""
    if not _ENTRY_NAME.fullmatch(path.name) or not os.path.isfile(path):
        return False
    with suppress(OSError), path.open("rb") as file:
        file.seek(_CHECKSUM_BYTES)
        return file.read(len(zstandard.FRAME_HEADER)) == zstandard.FRAME_HEADER
    return False


def _mark_used(path: Path) -> None:
    """With our own clock, since the file system's may lag behind it."""
    os.utime(path, ns=(time.time_ns(),) * 2)


def _write_entry(file: BinaryIO, key: str, content: _Content, zstd_level: int) -> None:
    """A checksum of the rest, then zstd of a line of JSON and the arrays."""
    facts, arrays = content
    facts = facts | {"arrays": [[array.shape, array.dtype.str] for array in arrays]}
    packer, digest = zstandard.ZstdCompressor(zstd_level).compressobj(), xxh3_128(key.encode())
    file.seek(_CHECKSUM_BYTES)

    def put(packed: bytes) -> None:
        digest.update(packed)
        file.write(packed)

    put(packer.compress(json.dumps(facts, default=sorted).encode() + b"\n"))
    for array in arrays:
        for plane in array if array.ndim == 3 else [array]:
            for piece in np.array_split(plane, 1 + plane.nbytes // _PIECE_BYTES):
                put(packer.compress(np.ascontiguousarray(piece).data))
    put(packer.flush())
    file.seek(0)
    file.write(digest.digest())


def _read_entry(file: BinaryIO, key: str) -> _Content | None:
    """None if it is damaged."""
    digest = xxh3_128(key.encode())
    stated, packed = file.read(_CHECKSUM_BYTES), file.read()
    digest.update(packed)
    if digest.digest() != stated:
        return None
    reader: Any = zstandard.ZstdDecompressor().stream_reader(packed)
    stream = io.BufferedReader(reader)
    facts = json.loads(stream.readline())
    arrays = [np.empty(shape, dtype) for shape, dtype in facts.pop("arrays")]
    for array in arrays:
        stream.readinto(array.data)
    return facts, arrays
