"""The CUDA backend, on the emulated device and on a real GPU where there is one."""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends import auto, choose_backend
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.check import first_mismatch, noise_picture, video_format
from dmdplanes.render.backends.cuda import cuda_backend
from dmdplanes.render.backends.cuda import gpu as gpu_module
from dmdplanes.render.backends.cuda.work import Work
from dmdplanes.render.backends.reference import ReferenceBackend
from dmdplanes.render.packing import to_residuals
from dmdplanes.render.plan import make_plan
from dmdplanes.system.fingerprint import cache_folder
from support import ROOT
from support.cases import FULL_FRAME_DEVICES, SEEDS, assert_same, case, full_frame_case, results
from support.command import refusal, run
from support.emulation import device
from support.media import flat_image, noise, noise_video


def slow(value):
    return pytest.param(value, marks=pytest.mark.builds)


@pytest.mark.parametrize("share", [0, *map(slow, range(1, 7))])
def test_cuda_equals_the_reference(cupy, share):
    backend = cuda_backend(0)
    for seed in SEEDS[share::7]:
        job, weight, expected = case(seed)
        assert_same(results(backend, job, weight), expected, seed)


@pytest.mark.parametrize("name", [slow(name) for name in FULL_FRAME_DEVICES])
def test_cuda_full_frames(cupy, name):
    job, _, (expected, totals, *_) = full_frame_case(name)
    backend = cuda_backend(0)
    planes = backend.new_planes(job.plan.planes_shape)
    assert backend.start(job, planes)() == totals.tolist()
    assert np.array_equal(planes, expected)


@pytest.mark.parametrize("compress", [None, "zstd", "fast"])
def test_cuda_convert_and_duty_equal_the_cpus(cupy, tiny_shifted, compress):
    clips = [
        noise_video("a.mkv", 14),
        noise_video("b.mkv", 9, size=(30, 70), pixel_format="yuv420p"),
    ]
    options = {"device": tiny_shifted, "dither": "blue"}
    wrote = dmdplanes.convert(clips, "auto.dmdp", compress=compress, gpu=0, **options)
    expected = dmdplanes.convert(clips, "cpu.dmdp", compress=compress, backend="cpu", **options)
    assert (wrote.backend, wrote.mean_on) == ("cuda", expected.mean_on)
    assert Path("auto.dmdp").read_bytes() == Path("cpu.dmdp").read_bytes()
    gpu, cpu = (
        dmdplanes.estimate_duty(clips, backend=backend, cache=False, **options)
        for backend in ("cuda", "cpu")
    )
    assert np.array_equal(gpu.on, cpu.on)


class Foreign:
    """Another library's array, known only through DLPack as older PyTorch speaks it."""

    def __init__(self, array):
        self.__dlpack_device__ = array.__dlpack_device__
        self.__dlpack__ = lambda stream=None: array.__dlpack__(stream=stream)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32, bool])
def test_cuda_arrays_in_and_out(cupy, tiny, dtype):
    gpu, cpu = (dmdplanes.Renderer(tiny, backend=backend) for backend in ("cuda", "cpu"))
    host = noise(50, 91, 3, dtype=np.uint16)
    host = {np.float32: host / 65535, bool: host > 30000}.get(dtype, host).astype(dtype)
    on_gpu = cupy.asarray(host)
    for key in np.s_[:], np.s_[1:25, 3:47], np.s_[::-1, ::2], np.s_[:24, :44, 1], np.s_[..., ::-1]:
        planes = gpu.render(on_gpu[key])
        assert isinstance(planes, cupy.ndarray)
        assert np.array_equal(planes.get(), cpu.render(host[key]))
    out = cupy.empty(gpu.shape, np.uint8)
    gpu.render(Foreign(on_gpu), out=Foreign(out))
    assert np.array_equal(out.get(), cpu.render(host))
    with pytest.raises(dmdplanes.Error, match="expected a cupy array"):
        gpu.render(on_gpu, out=np.empty(gpu.shape, np.uint8))
    with pytest.raises(dmdplanes.Error, match="it is on a GPU"):
        cpu.render(on_gpu)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_cuda_arrays_with_alpha_or_a_rounding_error(cupy, tiny, dtype):
    gpu, cpu = (dmdplanes.Renderer(tiny, backend=name, bits=16) for name in ("cuda", "cpu"))
    host = noise(24, 44, 4, dtype=np.uint16)
    host = (host / 65535 if dtype is np.float32 else host).astype(dtype)
    if dtype is np.float32:
        host[0, :2] = [[1 + 1e-6], [-1e-6]]
    planes = gpu.render(cupy.asarray(host)).get()
    assert np.array_equal(planes, cpu.render(host))
    assert not np.array_equal(planes, cpu.render(host[..., :3]))


def test_cuda_moves_no_more_than_it_must(emulated, tiny):
    renderer, image = dmdplanes.Renderer(tiny, backend="cuda"), emulated.asarray(noise(24, 44, 3))
    renderer.render(image)
    emulated.log.clear()
    renderer.render(image)
    assert emulated.log == ["fill", "render_source_any8"]

    backend, picture = cuda_backend(0), noise_picture(video_format(64, 32))
    own = dmdplanes.Device("own", columns=64, rows=32)
    job = Job(make_plan(Settings.of({"device": own}), picture.format), picture, 0)
    backend.start(job, backend.new_planes(job.plan.planes_shape))()
    emulated.log.clear()
    for _ in range(3):
        backend.start(job, backend.new_planes(job.plan.planes_shape))
    frame = [("upload", 64 * 32 * 3 // 2), "fill", "render_source_yuv420p", ("download", 24)]
    assert emulated.log == [*frame, ("download", 64 * 32 * 3)] * 3
    # Nothing has waited for them: three frames are in flight.
    assert sum(len(stream.queue) > 4 for stream in backend.gpu.streams) == 3


def test_cuda_makes_the_residuals_that_the_cpu_does(cupy):
    backend = cuda_backend(0)
    for seed in SEEDS[::7]:
        job, _, (planes, *_) = case(seed)
        residuals = backend.new_planes(planes.shape)
        backend.start(job._replace(as_residuals=True), residuals)()
        assert np.array_equal(residuals, to_residuals(planes, job.plan.columns)), seed


def test_cuda_touches_only_the_gpu_that_it_is_given(emulate, binary, tiny):
    emulated = emulate(binary, gpus=2)
    dmdplanes.convert(noise_video("a.mkv"), "a.dmdp", device=tiny, gpu=1)
    dmdplanes.estimate_duty("a.mkv", device=tiny, gpu=1)
    assert (emulated.contexts, emulated.cuda.driver.ctxGetCurrent()) == ({1}, 0)


def test_auto_takes_the_gpu_only_where_the_work_is_worth_it(
    emulated, tiny, tiny_shifted, monkeypatch
):
    monkeypatch.setattr("dmdplanes.render.backends._EFFORT_WORTH_A_GPU", 100 * 44 * 24)
    monkeypatch.setattr(auto, "frame_time_s", lambda *_: 1.0)
    wrote = dmdplanes.convert(noise(20, 24, 44), "a.dmdp", device=tiny)
    assert (wrote.backend, wrote.backend_note) == ("cpu", "too little work for a GPU")
    assert (
        dmdplanes.estimate_duty(flat_image("a.png", "red"), device=tiny).summary["backend"] == "cpu"
    )
    renderer = dmdplanes.Renderer(tiny)
    assert (renderer.backend[:3], emulated.log) == ("cpu", [])
    assert isinstance(renderer.render(emulated.asarray(noise(24, 44))), emulated.ndarray)
    assert dmdplanes.convert(noise(101, 24, 44), "b.dmdp", device=tiny).backend == "cuda"
    assert dmdplanes.convert(noise(20, 24, 44), "c.dmdp", device=tiny_shifted).backend == "cuda"
    assert dmdplanes.Renderer(tiny_shifted).backend.startswith("cuda")


def test_auto_races_the_gpu_once_for_each_card_and_driver(
    emulated, tiny_shifted, monkeypatch, caplog
):
    raced, measure = [], auto.frame_time_s

    def frame_time_s(backend, settings):
        raced.append(backend.name)
        assert measure(backend, settings) > 0
        return gpu_s if backend.gpu else 1.0

    def chosen(**options):
        return choose_backend(Settings.of({"device": tiny_shifted, **options}))

    monkeypatch.setattr(auto, "frame_time_s", frame_time_s)
    monkeypatch.setattr(auto, "_RACE_SIZE", (64, 36))
    gpu_s = 1800.0
    assert chosen().note == "the GPU took 1,800.0 times as long in a trial"
    gpu_s = 1.5
    assert [chosen().name, chosen(gpu=0).name, raced] == ["cpu", "cuda", ["cuda", "cpu"]]
    emulated.cuda.runtime.driverGetVersion = lambda: 13000
    assert [chosen().name, chosen(decode="cpu").name, len(raced)] == ["cuda", "cpu", 4]
    assert dmdplanes.Renderer(tiny_shifted).backend.startswith("cpu")
    chosen(dither="diffusion", scale=3, offset="30,0")
    assert (len(raced), caplog.text) == (6, "")


@pytest.mark.parametrize("saved", [b"", b"[]", b"{}", b"3", b"\xff\xfe{\0", b'{"code": 1}'])
def test_a_spoiled_record_of_races_is_made_anew(saved, monkeypatch):
    monkeypatch.setattr(auto, "frame_time_s", lambda backend, _: backend)
    (cache_folder() / "gpu-races.json").write_bytes(saved)
    assert auto.gpu_slowdown("card", 2.0, lambda: 1.0, Settings.of({})) == 0.5
    assert auto.gpu_slowdown("card", 2.0, lambda: 9.0, Settings.of({})) == 0.5


@pytest.mark.parametrize("is_slow", [False, True])
def test_cuda_says_when_it_is_compiling(emulated, monkeypatch, caplog, is_slow):
    monkeypatch.setattr(gpu_module, "_PATIENCE_S", 0 if is_slow else 600)
    module = emulated.RawModule
    emulated.RawModule = lambda **given: time.sleep(0.2 * is_slow) or module(**given)
    cuda_backend(0)
    assert ("compiling the kernels" in caplog.text) == is_slow


def test_cuda_compiles_once_for_each_gpu(emulate, binary, tiny):
    emulated = emulate(binary, gpus=2)
    names = [dmdplanes.Renderer(tiny, gpu=index).backend for index in (0, 1, 1, 0)]
    assert names == [f"cuda (Emulated GPU {index})" for index in (0, 1, 1, 0)]
    assert emulated.log.count("compile") == 2 * len(gpu_module.MODULES)
    with pytest.raises(dmdplanes.Error, match="gpu=0"):
        dmdplanes.Renderer(tiny, gpu=1).render(emulated.asarray(noise(4, 4)))
    with pytest.raises(dmdplanes.Error, match="no GPU 2"):
        dmdplanes.Renderer(tiny, gpu=2, backend="cuda")


def test_cuda_errors_name_the_fix(emulated, monkeypatch):
    command = ["convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--backend", "cuda"]
    emulated.memory_limit_bytes = 1_000_000
    assert "out of memory; free some" in refusal(*command)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "CuPy is not installed; install the cuda12 extra, or cuda13" in refusal(*command)
    assert not list(Path().glob("a.dmdp*"))
    assert "too little work for a GPU" in run(*command[:-2]).out


def test_cuda_with_a_missing_wait_is_caught_and_auto_says_why(emulated, monkeypatch, tiny):
    monkeypatch.setattr(Work, "wait", lambda _: None)
    outcome = run(
        "convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--device", tiny, "--gpu=0"
    )
    assert "backend cpu" in outcome.out
    assert "differs from the reference" in outcome.err
    assert "differs" in refusal("convert", "a.png", "-o", "b.dmdp", "--backend", "cuda")


def test_cuda_freeing_an_upload_buffer_too_soon_is_caught(emulated, tiny, monkeypatch):
    backend, picture = cuda_backend(0), noise_picture(video_format(44, 24))
    job = Job(make_plan(Settings.of({"device": tiny}), picture.format), picture, 0)
    upload = Work.picture

    def upload_and_let_go(work, own):
        uploaded = upload(work, own)
        del work.in_use[-2]
        return uploaded

    expected = results(ReferenceBackend(), job, 1)[2]
    assert np.array_equal(results(backend, job, 1)[2], expected)
    monkeypatch.setattr(Work, "picture", upload_and_let_go)
    assert not np.array_equal(results(backend, job, 1)[2], expected)


def backend_with_a_fault(emulate, name, old, new):
    """Builds the kernels again, with one edit to one file."""
    kernels = Path(shutil.copytree(ROOT / "kernels", "kernels")).absolute()
    path = kernels / "cuda" / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    emulate(device.build(Path.cwd(), kernels, "-O0"))
    return cuda_backend(0)


@pytest.mark.builds
def test_cuda_with_a_missing_barrier_is_caught(emulate):
    assert first_mismatch(backend_with_a_fault(emulate, "mirrors.cuh", "__syncthreads();", ""))


@pytest.mark.builds
def test_cuda_out_of_bounds_is_caught(emulate):
    backend = backend_with_a_fault(
        emulate, "resample.cu", "if (y >= rows) return;", "if (y > rows) return;"
    )
    with pytest.raises(device.DeviceCrashed, match="heap-buffer-overflow"):
        first_mismatch(backend)
