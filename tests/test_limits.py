"""Absurd inputs are refused before they take memory, and real ones pass."""

import errno
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from functools import cache
from pathlib import Path

import av
import numpy as np
import pillow_heif
import pytest
import tifffile
import zstandard

import dmdplanes
from support import dump_reader
from support.command import PROCESS
from support.media import counting_video, flat_image, frame_of, write_exr, write_video
from support.planes import dump_levels
from support.recordings import gray_frame

resource = pytest.importorskip("resource")
MEMORY_CAP_BYTES = 10**9
SIDE = 40_000


def capped_refusal(*arguments, **options):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))

    outcome = subprocess.run(
        [*PROCESS, *arguments], capture_output=True, preexec_fn=cap, timeout=120, **options
    )
    [line] = outcome.stderr.decode().splitlines()
    assert outcome.returncode == 1
    assert "out of memory" not in line
    return line


@cache
def huge_png():
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + zlib.crc32(kind + data).to_bytes(4)

    rows = zlib.compress(bytes((1 + SIDE // 8) * SIDE), 1)
    header = struct.pack(">IIBBBBB", SIDE, SIDE, 1, 0, 0, 0, 0)
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    )


def write_huge(name):
    path = Path(name)
    if name.endswith(".png"):
        path.write_bytes(huge_png())
    elif name.endswith(".gif"):
        data = flat_image(name, "red").read_bytes()
        path.write_bytes(data[:6] + struct.pack("<HH", SIDE, SIDE) + data[10:])
    elif name.endswith(".tif"):
        tifffile.imwrite(name, shape=(SIDE, SIDE), dtype=np.uint8)  # Sparse, as is the .npy.
    elif name.endswith(".zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            if name == "png.zip":
                archive.writestr("a.png", huge_png())
                return
            with archive.open("a.webp", "w") as member:
                for _ in range(17):
                    member.write(bytes(2**24))
    elif name.endswith(".npz"):
        with zipfile.ZipFile(name, "w") as archive, archive.open("a.npy", "w") as member:
            header = {"shape": (SIDE, SIDE), "fortran_order": False, "descr": "|u1"}
            np.lib.format.write_array_header_1_0(member, header)
    elif name.endswith(".exr"):
        data = write_exr(name, np.zeros((8, 8, 3))).read_bytes()
        small, huge = (struct.pack("<4i", 0, 0, last, last) for last in (7, SIDE))
        path.write_bytes(data.replace(small, huge))
    elif name.endswith(".heic"):
        pillow_heif.from_bytes("L", (64, 64), bytes(64 * 64)).save(name)
        small, huge = (b"ispe" + struct.pack(">3I", 0, side, side) for side in (64, 20_000))
        path.write_bytes(path.read_bytes().replace(small, huge))
    elif name.endswith(".npy"):
        np.lib.format.open_memmap(name, "w+", np.uint8, (SIDE, 4000))
    else:
        path.write_bytes(f"YUV4MPEG2 W{SIDE} H4000 F25:1 Ip A1:1 C420\nFRAME\n".encode())


@pytest.mark.parametrize(
    "name",
    [
        "in.png",
        "in.gif",
        "in.tif",
        "in.npy",
        "in.y4m",
        "in.npz",
        "in.exr",
        "in.heic",
        "png.zip",
        "bomb.zip",
    ],
)
def test_a_huge_picture(name):
    write_huge(name)
    line = capped_refusal("convert", name, "-o", "out.dmdp")
    assert name in line
    assert "over the limit" in line
    Path(name).unlink()


@cache
def zstd_bomb():
    """Of 2 GiB, and it does not state its size."""
    packer, zeros = zstandard.ZstdCompressor(1).compressobj(), bytes(2**24)
    return b"".join(packer.compress(zeros) for _ in range(128)) + packer.flush()


def crafted(tiny, device=(), frame=b""):
    """A dump whose checksums are all sound."""
    dmdplanes.convert(flat_image("in.png", "red"), "in.dmdp", device=tiny)
    data = Path("in.dmdp").read_bytes()
    header = dump_reader.header_of(data)
    header["device"].update(device)
    return data[:64] + dump_reader.record(b"HEAD", json.dumps(header).encode()) + frame


@pytest.mark.parametrize("source", ["in.dmdp", "-"])
@pytest.mark.parametrize("fault", ["array", "header", "frame", "zstd"])
def test_a_dump_with_absurd_sizes(tiny, source, fault):
    if fault == "array":
        data, cause = crafted(tiny, {"rows": 10**9, "screen_rows": 10**9}), "rows"
    elif fault == "header":
        data, cause = crafted(tiny)[:64] + dump_reader.record(b"HEAD", size=2**60), "header"
    elif fault == "frame":
        frame = dump_reader.record(b"FRAM", duration_ns=1, size=2**60)
        data, cause = crafted(tiny, frame=frame), "frame 0"
    else:
        frame = dump_reader.record(b"FRAM", zstd_bomb(), encoding=1, duration_ns=1)
        size = {"columns": 1920, "rows": 1080, "screen_columns": 1920, "screen_rows": 1080}
        data, cause = crafted(tiny, size, frame), "frame 0"
    Path("in.dmdp").write_bytes(data)
    assert cause in capped_refusal("info", source, "--verify", input=data)


def test_8k_video_passes():
    luma = np.full((4320, 7680), 16, np.uint8)
    luma[:, 3840:] = 235
    chroma = np.full((2160, 3840), 128, np.uint8)
    frame = frame_of([luma, chroma, chroma], "yuv420p")
    clip = write_video("8k.mp4", [frame], "libx264", preset="ultrafast", qp="0")
    dmdplanes.convert(clip, "out.dmdp")
    levels = dump_levels("out.dmdp")
    assert (levels[..., :960] == 0).all()
    assert (levels[..., 960:] == 255).all()


SHORT_OF_MEMORY = """if True:
    import resource, sys, dmdplanes
    name, device = sys.argv[1:]

    def frames():
        options = {"device": device, "cache": False, "threads": 1}
        return dmdplanes.estimate_duty([name, "small.png"], **options).frames

    whole = frames()
    for spare_mb in range(2, 400, 7):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + spare_mb * 2**20, resource.RLIM_INFINITY))
        try:
            sys.exit(print("read" if frames() == whole else "skipped"))
        except (dmdplanes.errors.ResourceError, MemoryError):
            print("stopped")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("name", ["in.mp4", "in.webp"])
def test_a_lack_of_memory_is_not_the_files_fault(tiny, name):
    """Both decoders report it as bad data."""
    flat_image("small.png", "red")
    if name == "in.webp":
        flat_image(name, "red", (2500, 2000))
    else:
        write_video(
            name, [gray_frame(99, (2160, 3840)) for _ in range(2)], "libx264", preset="ultrafast"
        )
    eager = {
        "MALLOC_MMAP_THRESHOLD_": "65536",
        "MALLOC_ARENA_MAX": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-c", SHORT_OF_MEMORY, name, tiny]
    said = subprocess.run(command, capture_output=True, text=True, env=os.environ | eager)
    assert set(said.stdout.split()) == {"stopped", "read"}, said.stderr


@pytest.mark.parametrize("number", [errno.EAGAIN, errno.ENOMEM])
def test_a_decoder_that_cannot_start_threads_stops_the_run(tiny, number, monkeypatch):
    """FFmpeg's own decoders give the one error for that, and dav1d the other."""

    def refuse(thread):
        raise RuntimeError("can't start new thread")

    class Starved:
        name, thread_count = "ffv1", 1

        def decode(self, packet):
            monkeypatch.setattr("threading.Thread.start", refuse)
            av.error.err_check(-number)

    monkeypatch.setattr("dmdplanes.media.video.source.create_decoder", lambda *_, **__: Starved())
    with pytest.raises(dmdplanes.errors.ResourceError, match="out of threads"):
        dmdplanes.estimate_duty([counting_video("in.mkv"), flat_image("a.png", "red")], device=tiny)
