"""Whole jobs on the GPU: decoding there, and staying there."""

from fractions import Fraction
from functools import reduce
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from dmdplanes.cli import end_to_end
from dmdplanes.duty.measuring import parts
from dmdplanes.duty.measuring.measurement import Clip, Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.settings import DutySettings
from dmdplanes.media.geometry import Crop
from dmdplanes.media.video import gpu_decoding, pictures
from dmdplanes.model.settings import DEFAULT_CYCLE, Settings
from dmdplanes.render.backends.cuda import cuda_backend
from dmdplanes.render.backends.cuda.gpu import Gpu, module_source
from support.command import refusal, run
from support.emulation import fake_cupy, fake_nvdec
from support.emulation.device import kernel_names
from support.media import H264, flat_image, frame_of, noise, noise_video, write_video

BENCH = dmdplanes.Device("bench", columns=96, rows=64)
SHIFTED = dmdplanes.Device(
    "shifted",
    columns=68,
    rows=46,
    screen_columns=96,
    screen_rows=64,
    subframe_shifts=[[-0.25, -0.25], [0.25, 0.25]],
)
HEVC = {"codec": "libx265", "x265-params": "log-level=none"}


@pytest.fixture
def tampering():
    """What the emulated NVDEC does to each frame."""
    return []


@pytest.fixture
def nvdec(cupy, monkeypatch, tampering):
    def tamper(number, planes):
        for action in tampering:
            action(number, planes)

    if isinstance(cupy, fake_cupy.Emulator):
        monkeypatch.setattr(
            gpu_decoding, "nvdec_decoder", lambda codec, _: fake_nvdec.Decoder(cupy, codec, tamper)
        )
        # Each test has a decoder of its own, which must prove itself.
        cuda_backend(0).gpu.proven_decoders.clear()
        # It takes only PyAV's own frames.
        monkeypatch.setattr(pictures, "SideDataContainer", lambda frame: frame.side_data)
    return cupy


only_emulated = pytest.mark.parametrize("cupy", ["unused"], indirect=True)


def clip(name="in.mp4", frames=12, size=(144, 160), **options):
    """Blots that come and go, so that there are runs on and off. NVDEC has a smallest size."""
    blots = [(noise(8, 8, 1, seed=n // 3) > 127) * np.uint8([255] * 3) for n in range(frames)]
    pictures = [np.kron(own, np.ones((size[0] // 8, size[1] // 8, 1), np.uint8)) for own in blots]
    for picture in pictures:
        picture[:16] = noise(16, size[1], 3)
    return write_video(name, pictures, **{**H264, **options})


def assert_as_on_the_cpu(inputs, decode, **options):
    options = {"device": BENCH, **options}
    wrote = dmdplanes.convert(inputs, "gpu.dmdp", backend="cuda", force=True, **options)
    dmdplanes.convert(inputs, "cpu.dmdp", backend="cpu", force=True, **options)
    assert Path("gpu.dmdp").read_bytes() == Path("cpu.dmdp").read_bytes()
    assert (wrote.decode, same_duty(inputs, **options).summary["decode"]) == (decode, decode)


def same_duty(inputs, **options):
    gpu, cpu = (
        dmdplanes.estimate_duty(inputs, backend=name, cache=False, **options)
        for name in ("cuda", "cpu")
    )
    for name in ("on", "longest_on_s", "longest_off_s"):
        assert np.array_equal(getattr(gpu, name), getattr(cpu, name)), name
    assert list(map(bytes, gpu.context.file_maps)) == list(map(bytes, cpu.context.file_maps))
    for own, expected in zip(gpu.files, cpu.files, strict=True):
        assert (own.status, own.min_on, own.max_on) == (
            expected.status,
            expected.min_on,
            expected.max_on,
        )
        assert own.mean_on == pytest.approx(expected.mean_on, abs=1e-10)
    return gpu


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.mp4", {}),
        ("in.ts", {}),
        ("in.mkv", {"pixel_format": "yuvj420p"}),
        ("in.mp4", HEVC),
        ("in.mkv", HEVC | {"pixel_format": "yuv420p10le"}),
        ("in.webm", {"codec": "libvpx-vp9"}),
        ("in.mp4", {"codec": "libsvtav1", "preset": "12"}),
    ],
)
def test_each_codec_decodes_on_the_gpu(nvdec, name, options):
    assert_as_on_the_cpu(clip(name, **options), "gpu")


@pytest.mark.parametrize("turns", range(4))
def test_rotation_and_pixel_aspect_on_the_gpu(nvdec, turns):
    def prepare(stream):
        stream.set_display_rotation(90 * turns, turns == 3)
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    assert_as_on_the_cpu(clip(frames=3, prepare=prepare), "gpu")


def test_the_containers_crop_on_the_gpu(nvdec, monkeypatch):
    monkeypatch.setattr("dmdplanes.media.video.track.Track.crop", lambda _: Crop(5, 3, 8, 1))
    assert_as_on_the_cpu(clip(frames=3), "gpu")


def test_hdr_and_pixel_shift_on_the_gpu(nvdec):
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16, "color_range": 1}
    planes = [noise(*size, dtype=np.uint16) >> 6 for size in ((144, 160), (72, 80), (72, 80))]
    write_video("in.mp4", [frame_of(planes, "yuv420p10le", **tags) for _ in range(3)], **HEVC)
    assert_as_on_the_cpu("in.mp4", "gpu", device=SHIFTED, shift="best", dither="blue")


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("in.mkv", {"codec": "ffv1"}, "its codec is ffv1"),
        ("in.mkv", {"x264opts": "tff=1"}, "interlaced"),
        ("in.mkv", {"pixel_format": "yuv444p"}, "yuv444p"),
        ("in.webm", {"codec": "libvpx-vp9", "pixel_format": "yuva420p"}, "alpha"),
    ],
)
def test_anything_else_decodes_on_the_cpu_or_is_refused(nvdec, caplog, name, options, reason):
    assert_as_on_the_cpu(clip(name, frames=3, **options), "cpu")
    assert reason in caplog.text
    assert reason in refusal("convert", name, "-o", "out.dmdp", "--decode=gpu")


def test_decode_gpu_is_never_ignored(nvdec):
    command = "convert", flat_image("in.png", "red"), "-o", "out.dmdp", "--decode=gpu"
    assert "it is no video" in refusal(*command)
    assert "needs the cuda backend" in refusal(*command, "--backend=cpu", expect=2)
    assert "decode on the CPU" in refusal("duty", "in.png", "--decode=gpu", "--caic", expect=2)
    wrote = dmdplanes.convert(
        clip(frames=3), "out.dmdp", device=BENCH, backend="cuda", decode="cpu"
    )
    assert wrote.decode == "cpu"


def test_real_nvdec_without_a_driver_falls_back(emulated, monkeypatch, caplog):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert_as_on_the_cpu(clip(frames=3), "cpu")
    assert "NVDEC does not start" in caplog.text


@only_emulated
def test_a_decoder_that_is_off_by_one_code_is_not_trusted(nvdec, tampering, caplog):
    tampering.append(lambda number, planes: np.put(planes[1], 9, planes[1].flat[9] ^ (number == 4)))
    assert_as_on_the_cpu(clip(), "cpu")
    assert "differ from the CPU's" in caplog.text


@only_emulated
def test_a_missing_wait_for_the_decoder_fails_the_proof(nvdec, monkeypatch, caplog):
    monkeypatch.setattr(Gpu, "wait_for_decoder", lambda *_: None)
    assert_as_on_the_cpu(clip(), "cpu")
    assert "differ from the CPU's" in caplog.text


@only_emulated
def test_the_cpu_takes_on_where_the_gpu_fails(nvdec, tampering, tiny):
    def fail(number, _):
        if number == 9:
            raise av.error.ExternalError(1, "the profile is not supported")

    tampering.append(fail)
    assert_as_on_the_cpu(clip(frames=20), "both")
    said = run(
        "convert", "in.mp4", "-o", "out.dmdp", "--decode=gpu", "--device", tiny, expect=1
    ).err
    assert "NVDEC fails on it (the profile is not supported)" in said


@pytest.mark.parametrize(
    ("name", "options"), [("in.mp4", {"muxing": {"movflags": "faststart"}}), ("in.mkv", {})]
)
def test_a_cut_file_is_reported_and_spoils_no_other(nvdec, name, options):
    data = noise_video(name, 40, size=(144, 160), **H264, **options).read_bytes()
    Path(name).write_bytes(data[: len(data) * 7 // 10])
    with pytest.raises(dmdplanes.Error, match="cut short"):
        dmdplanes.convert(name, "out.dmdp", device=BENCH, decode="gpu")
    assert same_duty([name, clip("sound.mp4")], device=BENCH).skipped == [name]


@pytest.mark.parametrize(
    "options", [{"device": BENCH}, {"device": SHIFTED, "bits": 16, "cycle": "30,70,0"}]
)
def test_a_mixed_playlist_gives_the_cpus_maps(nvdec, options):
    for name, frames in (("a.mp4", 11), ("b.mkv", 3), ("c.mp4", 5), ("d.mp4", 4)):
        clip(name, frames)
    clip("days.mkv", 3, times_ms=[0, 10**8, 2 * 10**8])
    flat_image("white.png", "white")
    rows = (
        "a.mp4,2.5,\nb.mkv,,0.05\nc.mp4,1,\nwhite.png,1,\nd.mp4,,9999999\nc.mp4,3,\ndays.mkv,1,\n"
    )
    Path("list.csv").write_text("path,plays,seconds\n" + rows)
    duty = same_duty("list.csv", fit="stretch", **options)
    assert min(duty.longest_on_s.max(), duty.longest_off_s.max()) > 0


@only_emulated
def test_duty_downloads_each_file_once_and_reuses_its_buffers(nvdec):
    def counts(*frames):
        clips = [clip(f"{index}.mp4", count, size=(64, 96)) for index, count in enumerate(frames)]
        nvdec.counts.clear()
        dmdplanes.estimate_duty(clips, device=BENCH, decode="gpu", threads=1)
        return nvdec.counts.copy()

    counts(8)  # The self-check and the decoder's proof.
    one, longer, three = counts(16), counts(48), counts(16, 16, 16)
    assert one["download"] == longer["download"] == three["download"] / 3
    for name in ("allocation", "upload"):
        assert one[name] == longer[name] == three[name]
    assert not {"device-wide wait", "spinning wait", "pageable copy"} & three.keys()


@only_emulated
def test_a_clusters_parts_decode_on_the_gpu(nvdec, monkeypatch):
    monkeypatch.setattr(parts, "PART_FRAMES", 8)
    video = Clip(clip(frames=24, g="4"))
    on_gpu, on_cpu = (
        Meter(Request(Settings.of({"device": BENCH, **own}), DutySettings.of({}), DEFAULT_CYCLE))
        for own in ({"decode": "gpu"}, {"backend": "cpu"})
    )
    pieces = [parts.measure_part(on_gpu, video, part) for part in parts.split(on_gpu, video)]
    _, joined, _ = reduce(parts.join_parts, pieces)
    assert (len(pieces), joined.decoded_on) == (3, ["gpu"])
    assert np.array_equal(joined.sums.parts, on_cpu.measure(video, lambda _: None).sums.parts)


@only_emulated
@pytest.mark.parametrize("decode", ["cpu", "gpu"])
def test_what_convert_moves_for_each_frame(nvdec, decode):
    def counts(frames):
        source = noise_video("in.mp4", frames, size=(64, 96), **H264)
        nvdec.counts.clear()
        options = {"backend": "cuda", "decode": decode, "compress": "fast", "force": True}
        dmdplanes.convert(source, "out.dmdp", device=BENCH, **options)
        return nvdec.counts.copy()

    counts(8)
    before = counts(8)
    each = {name: count / 10 for name, count in (counts(18) - before).items()}
    assert (each["launch"], each["residual_planes"], each["download"]) == (2, 1, 96 * 64 * 3 + 24)
    assert each.get("upload", 0) == (96 * 64 * 3 // 2 if decode == "cpu" else 0)
    assert not {"device-wide wait", "spinning wait", "pageable copy"} & each.keys()


@only_emulated
def test_what_the_gpu_decoded_is_cached_but_not_for_decode_cpu(nvdec):
    clips = [clip("a.mp4", 4), clip("b.mp4", 5)]
    first = dmdplanes.estimate_duty(clips, device=BENCH, decode="gpu")
    again = dmdplanes.estimate_duty(clips, device=BENCH, decode="gpu")
    assert [file.status for file in again.files] == ["cached", "cached"]
    assert np.array_equal(again.on, first.on)
    assert dmdplanes.estimate_duty(clips, device=BENCH, decode="cpu").summary["cached_files"] == 0


def test_the_backends_command_checks_and_times_it_all(nvdec, monkeypatch):
    monkeypatch.setattr(end_to_end, "CLIP_SIZE", (160, 144))
    monkeypatch.setattr("dmdplanes.cli.backends_command._MOST_FRAMES", 3)
    [cuda] = [row for row in run("backends", "--json").json if row["backend"] == "cuda"]
    assert (cuda["matches_reference"], cuda["auto"]) == (True, True)
    assert min(cuda["frame_ms"], cuda["copy_ms"]) > 0
    assert len(cuda["end_to_end"]) == 5 * 3
    for row in cuda["end_to_end"]:
        assert row["same_bits"], row
        assert min(row["convert_frames_per_s"], row["duty_frames_per_s"]) > 0


def without_vui(sps):
    """An H.264 High profile header, less the part that says how far frames are reordered."""
    bits, at = "".join(f"{byte:08b}" for byte in sps.replace(b"\0\0\3", b"\0\0")), 32
    for field in ("v", "v", "v", "v", 2, "v", "v", "v", "v", 1, "v", "v", 3):
        at += 2 * (bits.index("1", at) - at) + 1 if field == "v" else field
    kept = (bits[:at] + "01").ljust(8 * len(sps), "0")
    return int(kept, 2).to_bytes(len(sps))


def test_no_frame_is_lost_where_b_frames_start_unannounced(nvdec):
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


def test_decode_gpu_does_not_take_the_cpus_work_from_the_cache(nvdec):
    still = flat_image("a.png", "red")
    dmdplanes.estimate_duty(still, device=BENCH)
    with pytest.raises(dmdplanes.Error, match="it is no video"):
        dmdplanes.estimate_duty(still, device=BENCH, decode="gpu")


@pytest.mark.parametrize("lost", ["track_dwell", "finish_dwell"])
def test_the_self_check_reaches_each_duty_kernel(emulated, monkeypatch, lost):
    assert lost in kernel_names(module_source("duty.cu"))
    launch = Gpu.launch
    monkeypatch.setattr(Gpu, "launch", lambda *given: given[2] == lost or launch(*given))
    with pytest.raises(dmdplanes.Error, match="differs from the reference"):
        dmdplanes.Renderer(BENCH, backend="cuda")


@only_emulated
def test_backends_fails_a_decoder_that_gives_other_pixels(nvdec, tampering, monkeypatch):
    monkeypatch.setattr(end_to_end, "CLIP_SIZE", (96, 64))
    tampering.append(lambda _, planes: planes[0].fill(7))
    rows = end_to_end.run_end_to_end([clip()], None, 6)
    assert [row["same_bits"] for row in rows] == [True, True, False]
