"""Whole jobs on a GPU whose work finishes late. test_driver.py has them on the real libraries."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.measuring import parts
from dmdplanes.duty.measuring.measurement import Clip, Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.settings import DutySettings
from dmdplanes.media.video import gpu_decoding, pictures
from dmdplanes.model.settings import DEFAULT_CYCLE, Settings
from dmdplanes.render.backends.cuda import cuda_backend
from dmdplanes.render.backends.cuda.gpu import Gpu, module_source
from support.emulation import fake_cupy, fake_nvdec
from support.emulation.device import kernel_names
from support.gpu import BENCH, SHIFTED, assert_as_on_the_cpu, clip, same_duty
from support.media import H264, flat_image, noise_video


@pytest.fixture
def nvdec(cupy, monkeypatch):
    if isinstance(cupy, fake_cupy.Emulator):
        monkeypatch.setattr(
            gpu_decoding, "nvdec_decoder", lambda codec, _: fake_nvdec.Decoder(cupy, codec)
        )
        # Each test has a decoder of its own, which must prove itself.
        cuda_backend(0).gpu.proven_decoders.clear()
        # It takes only PyAV's own frames.
        monkeypatch.setattr(pictures, "SideDataContainer", lambda frame: frame.side_data)
    return cupy


only_emulated = pytest.mark.parametrize("cupy", ["unused"], indirect=True)


@pytest.mark.parametrize("turns", [0, 1])
def test_kernels_wait_for_the_decoder(nvdec, turns):
    turned = clip(prepare=lambda stream: stream.set_display_rotation(90 * turns))
    assert_as_on_the_cpu(turned, "gpu")


@only_emulated
def test_a_missing_wait_for_the_decoder_fails_the_proof(nvdec, monkeypatch, caplog):
    monkeypatch.setattr(Gpu, "wait_for_decoder", lambda *_: None)
    assert_as_on_the_cpu(clip(), "cpu")
    assert "differ from the CPU's" in caplog.text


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
    assert duty.summary["backend"] == "cuda"
    assert min(duty.longest_on_s.max(), duty.longest_off_s.max()) > 0


@only_emulated
def test_duty_downloads_each_file_once_and_uploads_no_frame(nvdec):
    def counts(*frames):
        clips = [clip(f"{index}.mp4", count, size=(64, 96)) for index, count in enumerate(frames)]
        nvdec.counts.clear()
        dmdplanes.estimate_duty(clips, device=BENCH, decode="gpu", threads=1)
        return nvdec.counts.copy()

    counts(8)  # The self-check and the decoder's proof.
    one, longer, three = counts(16), counts(48), counts(16, 16, 16)
    assert one["download"] == longer["download"] == three["download"] / 3
    assert one["upload"] == longer["upload"] == three["upload"]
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
    assert (len(pieces), joined.decoded_on) == (3, {"gpu"})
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
