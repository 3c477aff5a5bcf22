"""The real CuPy, NVRTC, PyAV and FFmpeg, over a stand-in for NVIDIA's driver alone."""

import gc
import importlib.util
import json
import os
import struct
import subprocess
import sys
from ctypes.util import find_library
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from av.codec.hwaccel import hwdevices_available

import dmdplanes
from dmdplanes import backend_check
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.media.geometry import Crop
from dmdplanes.media.video import gpu_decoding
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.cuda import cuda_backend
from support import ROOT
from support.cases import SEEDS, assert_same, case, results
from support.command import refusal, run
from support.emulation import driver as stand_in
from support.emulation.driver import AV1, EVERY_CALL, LAUNCH_FAILED, NO_DEVICE, OUT_OF_MEMORY
from support.gpu import (
    BENCH,
    ON_A_REAL_GPU,
    SHIFTED,
    assert_as_on_the_cpu,
    clip,
    converted_as_on_the_cpu,
    measured_as_on_the_cpu,
)
from support.media import H264, flat_image, frame_of, noise, write_video
from support.needs import missing

pytestmark = pytest.mark.builds
needs_nvdec = pytest.mark.skipif(
    "cuda" not in hwdevices_available(), reason="this PyAV is built without NVDEC, as 18 is for Arm"
)

HEVC = {"codec": "libx265", "x265-params": "log-level=none"}
VP9 = {"codec": "libvpx-vp9"}
SVT_AV1 = {"codec": "libsvtav1", "preset": "12"}
BOTH = "cuda", "cpu"
DEEP = {"pixel_format": "yuv420p10le"}


@pytest.fixture(scope="session")
def installed(built_once):
    if ON_A_REAL_GPU:
        pytest.skip("it needs the stand-in, and DMDPLANES_REQUIRE_GPU=1 asks for a real GPU")
    if not importlib.util.find_spec("cupy") or not importlib.util.find_spec("cuda.bindings"):
        missing("CuPy 14.3 or later and NVRTC (the cuda12 extra)")
    if not stand_in.HEADER.exists():
        missing("NVDEC's headers (libffmpeg-nvenc-dev)")
    if not stand_in.can_install():
        missing("a process that has not used CuPy; run `pytest -m builds`")
    return stand_in.Driver(built_once("driver", stand_in.build))


@pytest.fixture
def driver(installed, monkeypatch):
    """The process keeps it, so between these tests it says that there is no GPU."""
    installed.reset()
    monkeypatch.setattr(av, "CodecContext", installed.codec_context())
    cuda_backend(0).gpu.proven_decoders.clear()
    installed.reset()
    yield installed
    installed.reset()
    gc.collect()
    installed.fail("cudaGetDeviceCount", NO_DEVICE)


@pytest.fixture
def gpu(request):
    """For a test that a real GPU should pass too."""
    if not ON_A_REAL_GPU:
        request.getfixturevalue("driver")


def test_every_case_equals_the_reference(gpu):
    backend = cuda_backend(0)
    for seed in SEEDS:
        job, weight, expected = case(seed)
        assert_same(results(backend, job, weight), expected, seed)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.mp4", {}),
        ("in.ts", {}),
        ("in.mkv", {"pixel_format": "yuvj420p"}),
        ("in.mp4", HEVC),
        ("in.mkv", HEVC | DEEP),
        ("in.webm", VP9),
        ("in.mp4", SVT_AV1),
        ("in.mkv", SVT_AV1 | DEEP),
    ],
)
@needs_nvdec
def test_each_codec_decodes_on_the_gpu(gpu, name, options):
    assert_as_on_the_cpu(clip(name, **options), "gpu")


@pytest.mark.parametrize("turns", range(4))
@needs_nvdec
def test_rotation_and_pixel_aspect(gpu, turns):
    def prepare(stream):
        stream.set_display_rotation(90 * turns, turns == 3)
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    assert_as_on_the_cpu(clip(frames=3, prepare=prepare), "gpu")


@needs_nvdec
def test_the_containers_crop(gpu, monkeypatch):
    monkeypatch.setattr("dmdplanes.media.video.track.Track.crop", lambda _: Crop(5, 3, 8, 1))
    assert_as_on_the_cpu(clip(frames=3), "gpu")


@needs_nvdec
def test_a_late_start_and_another_rate(gpu):
    assert_as_on_the_cpu(clip(frames=40, rate=4, g="6"), "gpu", start=6, rate=7, dither="blue")


@needs_nvdec
def test_hdr_and_pixel_shift(gpu):
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16, "color_range": 1}
    planes = [noise(*size, dtype=np.uint16) >> 6 for size in ((144, 160), (72, 80), (72, 80))]
    write_video("in.mp4", [frame_of(planes, "yuv420p10le", **tags) for _ in range(3)], **HEVC)
    assert_as_on_the_cpu("in.mp4", "gpu", device=SHIFTED, shift="best", dither="blue")


@pytest.mark.parametrize("seed", range(40))
def test_the_shift_solver_over_many_tiles(gpu, seed):
    """Each size of a mirror, from one to two pixels, is cut into tiles in another way."""
    random = np.random.default_rng(seed)
    columns, rows = random.integers((90, 18), (330, 70)).tolist()
    across, down = random.choice([1, 2, *random.uniform(1, 2, 4)], 2)
    screen = {"screen_columns": round(columns * across), "screen_rows": round(rows * down)}
    shifts = random.choice([-0.5, -0.25, 0, 0.1, 0.25, 0.5], (2, 2)).tolist()
    device = dmdplanes.Device("tiles", columns=columns, rows=rows, subframe_shifts=shifts, **screen)
    options = {"shift": "best", "bits": 16, "mono": seed % 3 == 0, "flip_x": seed % 2 == 0}
    image = noise(60, 200, 3, seed=seed) > 127
    planes = [dmdplanes.Renderer(device, backend=name, **options).render(image) for name in BOTH]
    assert np.array_equal(*planes)


def test_the_shift_solver_on_a_whole_dlp3310(gpu):
    renderers = [
        dmdplanes.Renderer("dlp3310", backend=name, shift="best", mono=True) for name in BOTH
    ]
    assert np.array_equal(*(renderer.render(noise(1080, 1440, 3)) for renderer in renderers))


def without_vui(sps):
    """An H.264 High profile header, less the part that says how far frames are reordered."""
    bits, at = "".join(f"{byte:08b}" for byte in sps.replace(b"\0\0\3", b"\0\0")), 32
    for field in ("v", "v", "v", "v", 2, "v", "v", "v", "v", 1, "v", "v", 3):
        at += 2 * (bits.index("1", at) - at) + 1 if field == "v" else field
    kept = (bits[:at] + "01").ljust(8 * len(sps), "0")
    return int(kept, 2).to_bytes(len(sps))


@needs_nvdec
def test_no_frame_is_lost_where_b_frames_start_unannounced(gpu):
    base = noise(64, 96, 3)
    frames = [av.VideoFrame.from_ndarray(np.roll(base, step, 1), "rgb24") for step in range(30)]
    for frame in frames[1:12]:
        frame.pict_type = av.video.frame.PictureType.P
    path = write_video("in.mp4", frames, **H264, **{"x264-params": "b-adapt=0:scenecut=0"})
    with av.open(path) as container:
        record = container.streams.video[0].codec_context.extradata
    sps = record[8 : 8 + int.from_bytes(record[6:8])]
    path.write_bytes(path.read_bytes().replace(sps, without_vui(sps)))
    assert_as_on_the_cpu(path, "gpu")


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("in.mkv", {"codec": "ffv1"}, "its codec is ffv1"),
        ("in.mkv", {"x264opts": "tff=1"}, "interlaced"),
        ("in.mkv", {"pixel_format": "yuv444p"}, "yuv444p"),
        ("in.webm", VP9 | {"pixel_format": "yuva420p"}, "alpha"),
        ("in.mkv", DEEP, "Emulated GPU 0 does not decode 10-bit h264"),
        ("in.mp4", HEVC | {"size": (64, 96)}, "only from 144x144 to 8192x8192"),
    ],
)
@needs_nvdec
def test_anything_else_decodes_on_the_cpu_or_is_refused(driver, caplog, name, options, reason):
    assert_as_on_the_cpu(clip(name, frames=3, **options), "cpu")
    assert reason in caplog.text
    assert reason in refusal("convert", name, "-o", "out.dmdp", "--decode=gpu")


def test_decode_gpu_is_never_ignored(gpu):
    command = "convert", flat_image("in.png", "red"), "-o", "out.dmdp", "--decode=gpu"
    assert "it is no video" in refusal(*command)
    assert "needs the cuda backend" in refusal(*command, "--backend=cpu", expect=2)
    assert converted_as_on_the_cpu(clip(frames=3), decode="cpu") == ("cuda", "cpu")


@needs_nvdec
def test_the_cpu_takes_on_where_recordings_of_two_sizes_are_joined(gpu, caplog):
    parts = [clip("part.ts", 14, size).read_bytes() for size in ((144, 160), (160, 176))]
    Path("in.ts").write_bytes(b"".join(parts))
    assert_as_on_the_cpu("in.ts", "both")
    assert "its size changes" in caplog.text


@needs_nvdec
def test_the_cpu_takes_on_where_vp9_changes_size_between_key_frames(
    driver, real_media, monkeypatch
):
    video = real_media.parent / "reported" / "vp9_resizes.webm"
    monkeypatch.setattr(gpu_decoding, "_PROOF_FRAMES", 1)  # So that the trial ends before it.
    assert_as_on_the_cpu(video, "both")
    for check in ("_check_size", "_check_frame"):
        monkeypatch.setattr(gpu_decoding.GpuDecoder, check, lambda *_: None)
    with pytest.raises(AssertionError):  # Unguarded, the stand-in gives garbage there.
        converted_as_on_the_cpu(video)


@needs_nvdec
def test_a_hidden_frame_of_another_size_is_a_change_of_size(driver, caplog):
    """As in the layers of a video call. Here each packet begins with a smaller key frame."""
    keys = VP9 | {"g": "1", "lag-in-frames": "0"}
    with av.open(clip("small.webm", 1, (128, 128), **keys)) as small:
        hidden = bytearray(bytes(next(small.demux())))
    hidden[0] &= ~0b10  # show_frame
    with av.open(clip("large.webm", 3, **keys)) as large, av.open("in.webm", "w") as both:
        stream = both.add_stream_from_template(large.streams[0])
        for shown in filter(lambda packet: packet.size, large.demux()):
            index = struct.pack("<B2IB", 0b110_11_001, len(hidden), shown.size, 0b110_11_001)
            packet = av.Packet(bytes(hidden) + bytes(shown) + index if shown.pts else bytes(shown))
            packet.pts = packet.dts = shown.pts
            packet.stream, packet.time_base, packet.is_keyframe = stream, shown.time_base, True
            both.mux(packet)
    assert converted_as_on_the_cpu("in.webm") == ("cuda", "cpu")
    assert "its size changes" in caplog.text


@needs_nvdec
def test_samples_for_a_tolerance_decode_on_the_gpu(gpu):
    video, options = (
        clip(frames=800, size=(48, 64), rate=2, g="2"),
        {"device": BENCH, "tolerance": 0.25, "cache": False},
    )
    on_gpu = dmdplanes.estimate_duty(video, decode="gpu", **options)
    on_cpu = dmdplanes.estimate_duty(video, backend="cpu", **options)
    assert (on_gpu.summary["decode"], on_gpu.max_error > 0) == ("gpu", True)
    assert np.array_equal(on_gpu.on, on_cpu.on)


@needs_nvdec
def test_a_stream_decodes_on_the_gpu(gpu, capfdbinary):
    sent = []
    for options in ({"decode": "gpu"}, {"backend": "cpu"}):
        dmdplanes.stream(clip(frames=4), "-", device=BENCH, fast=True, **options)
        sent.append(capfdbinary.readouterr().out)
    assert sent[0] == sent[1] != b""


@needs_nvdec
def test_a_decoder_that_is_off_by_one_code_is_not_trusted_again(driver, caplog):
    def spoil_the_fifth(planes):
        planes[1][0, 9] ^= driver.calls("cuvidMapVideoFrame64") == 5

    driver.tamper = spoil_the_fifth
    assert_as_on_the_cpu(clip(), "cpu")
    assert "differ from the CPU's" in caplog.text
    assert driver.calls("cuvidCreateDecoder") == 1


@needs_nvdec
def test_flat_frames_prove_nothing(driver):
    def spoil_all_but_black(planes):
        planes[0][0, 0] ^= bool(np.ptp(planes[0]))

    driver.tamper = spoil_all_but_black
    fade = [noise(144, 160, 3) * np.uint8(number > 9) for number in range(16)]
    assert_as_on_the_cpu(write_video("in.mp4", fade, **H264), "cpu")


@pytest.mark.parametrize(
    ("call", "error", "after"),
    [
        ("cuvidGetDecoderCaps", NO_DEVICE, 0),
        ("cuvidCreateDecoder", OUT_OF_MEMORY, 1),
        ("cuvidDecodePicture", LAUNCH_FAILED, 20),
        ("cuvidMapVideoFrame64", LAUNCH_FAILED, 20),
        ("cuMemAlloc_v2", OUT_OF_MEMORY, 1),
        ("cudaMemcpyAsync", LAUNCH_FAILED, 60),
        ("cuLaunchKernel", LAUNCH_FAILED, 14),
        ("cudaEventSynchronize", LAUNCH_FAILED, 18),
        *((EVERY_CALL, LAUNCH_FAILED, after) for after in (0, 1, 40, 400, 650, 700)),
    ],
)
@pytest.mark.parametrize("job", [converted_as_on_the_cpu, measured_as_on_the_cpu])
@needs_nvdec
def test_no_failure_of_the_gpu_ends_a_run_under_auto(driver, caplog, job, call, error, after):
    source = clip(frames=60)
    driver.fail(call, error, after)
    assert job(source) != ("cuda", "gpu")
    assert "cpu" in caplog.text.lower()


@needs_nvdec
def test_a_backend_or_decoder_that_was_named_does_not_fall_back(driver, tiny):
    command = "convert", clip(frames=30), "-o", "out.dmdp", "--device", tiny
    driver.fail("cuvidDecodePicture", LAUNCH_FAILED, 20)
    assert "NVDEC fails on it" in run(*command, "--decode=gpu", expect=1).err
    driver.fail("cuLaunchKernel", LAUNCH_FAILED)
    assert "Emulated GPU 0 failed" in run(*command, "--backend=cuda", "--decode=cpu", expect=1).err


@needs_nvdec
def test_a_damaged_file_does_not_end_a_library_under_decode_gpu(driver):
    with av.open(clip("damaged.mp4", 20)) as container:
        place = list(container.demux())[12].pos
    with open("damaged.mp4", "r+b") as file:
        file.seek(place)
        file.write(b"\x7f" * 4)  # The length of its first unit
    duty = dmdplanes.estimate_duty([clip(), "damaged.mp4"], device=BENCH, decode="gpu")
    assert duty.skipped == ["damaged.mp4"]


@needs_nvdec
def test_a_bug_in_a_library_does_not_end_a_run_under_auto(driver, monkeypatch, caplog):
    monkeypatch.delattr("cupy.cuda.runtime.memcpyAsync")
    assert_as_on_the_cpu(clip(), "cpu")
    assert "AttributeError" in caplog.text


@needs_nvdec
def test_a_missing_decoding_library_is_named_with_its_cure(driver):
    if find_library("nvcuvid"):
        pytest.skip("this machine has NVIDIA's own libnvcuvid")
    stand_in_only = {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-m", stand_in.__name__, driver.folder, "--no-nvdec", "convert"]
    command += [clip(frames=2), "-o", "out.dmdp", "--device=dlp2010", "--gpu=0", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | stand_in_only)
    assert json.loads(done.stdout)["decode"] == "cpu"
    assert "libnvcuvid.so.1 is missing" in done.stderr
    assert "NVIDIA_DRIVER_CAPABILITIES=compute,video,utility" in done.stderr


@needs_nvdec
def test_each_further_file_costs_one_decoder_and_few_allocations(driver):
    def costs(files):
        clips = [clip(f"{number}.mp4", 30 + number) for number in range(files)]
        driver.reset()
        dmdplanes.estimate_duty(clips, device=BENCH, decode="gpu", threads=1, cache=False)
        allocations = driver.calls("allocation on GPU 0") + driver.calls("cudaHostAlloc")
        return np.array([driver.calls("cuvidCreateDecoder"), allocations]) / files

    costs(2)
    decoders, allocations = costs(4)
    assert decoders == 1
    assert allocations <= 6


@needs_nvdec
def test_a_video_that_loops_has_one_trial(driver):
    media = Concatenation(clip(frames=3), Settings.of({"device": BENCH, "decode": "gpu"}))
    media.choose_backend()
    assert [len(list(media.frames())) for _ in range(4)] == [3] * 4
    assert driver.calls("cuvidCreateDecoder") == 1 + 4


@needs_nvdec
def test_only_the_gpu_that_is_given_is_touched(driver):
    options = {"device": BENCH, "gpu": 1, "decode": "gpu"}
    dmdplanes.convert(clip(), "out.dmdp", **options)
    dmdplanes.estimate_duty("in.mp4", **options)
    assert driver.calls("allocation on GPU 1") > driver.calls("allocation on GPU 0") == 0


def test_a_pyav_without_nvdec_is_named_and_is_no_failed_check(driver, small_check, monkeypatch):
    monkeypatch.setattr(gpu_decoding, "hwdevices_available", list)
    every = backend_check.run_end_to_end([clip(frames=3)], None, 3)
    assert [route.same_bits for route in every] == [True, True, None]
    assert "is built without NVDEC" in every[-1].note


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_renderer_takes_and_gives_cupy_arrays(gpu, dtype):
    import cupy

    auto, cpu = (dmdplanes.Renderer(BENCH, backend=backend) for backend in ("auto", "cpu"))
    host = noise(50, 91, 3, dtype=dtype)
    on_gpu = cupy.asarray(host)
    for key in np.s_[:], np.s_[1:25, 3:47], np.s_[::-1, ::2], np.s_[:24, :44, 1], np.s_[..., ::-1]:
        assert np.array_equal(auto.render(on_gpu[key]).get(), cpu.render(host[key]))
    out = cupy.empty(auto.shape, np.uint8)
    with cupy.cuda.Stream():
        assert auto.render(on_gpu, out=out) is out
    assert np.array_equal(out.get(), cpu.render(host))
    assert np.array_equal(dmdplanes.Renderer(BENCH, backend="cuda").render(host), out.get())


@pytest.fixture
def small_check(monkeypatch):
    monkeypatch.setattr(backend_check, "CLIP_SIZE", (160, 144))
    monkeypatch.setattr(backend_check, "_MOST_FRAMES", 3)


def routes(*arguments, expect):
    checks = run("backends", "--json", *arguments, expect=expect).json
    [cuda] = [check for check in checks if check["backend"] == "cuda"]
    assert cuda["matches_reference"]
    return cuda["end_to_end"]


@needs_nvdec
def test_backends_runs_every_codec(gpu, small_check):
    every = routes(expect=0)
    assert [route["decode"] for route in every] == ["cpu", "cpu", "gpu"] * 5
    for route in every:
        assert route["same_bits"], route
        assert min(route["convert_frames_per_s"], route["duty_frames_per_s"]) > 0


@needs_nvdec
def test_backends_fails_a_codec_only_if_the_gpu_offers_it(driver, small_check):
    driver.reset(codecs_lacking=[AV1])
    [*_, lacking] = routes(clip(frames=3, **SVT_AV1), expect=0)
    assert (lacking["same_bits"], "does not decode 8-bit av1" in lacking["note"]) == (None, True)
    driver.reset()
    driver.fail("cuvidCreateDecoder", LAUNCH_FAILED)
    assert [route["same_bits"] for route in routes("in.mp4", expect=1)] == [True, True, False]


@needs_nvdec
@pytest.mark.parametrize("codec", [H264, HEVC, VP9, SVT_AV1])
@pytest.mark.parametrize("call", ["cuvidCreateDecoder", "cuvidDecodePicture"])
def test_backends_fails_each_codec_that_does_not_decode(driver, small_check, codec, call):
    driver.fail(call, LAUNCH_FAILED)
    every = backend_check.run_end_to_end([clip("in.mkv", 3, **codec)], None, 3)
    assert [route.same_bits for route in every] == [True, True, False]


@needs_nvdec
def test_backends_fails_a_decoder_that_gives_other_pixels(driver, small_check):
    driver.tamper = lambda planes: planes[0].fill(7)
    every = backend_check.run_end_to_end([clip()], None, 6)
    assert [route.same_bits for route in every] == [True, True, False]
