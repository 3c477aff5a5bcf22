"""The CUDA backend, on the emulated device and on a real GPU where there is one."""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dmdplanes
from dmdplanes.errors import NoGpuError
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import ExtremesCallback, Job
from dmdplanes.render.backends.check import first_mismatch, noise_picture, video_format
from dmdplanes.render.backends.cuda import cuda_backend
from dmdplanes.render.backends.cuda.gpu import open_gpu
from dmdplanes.render.backends.reference import ReferenceBackend
from dmdplanes.render.plan import make_plan
from support import ROOT
from support.cases import SEEDS, assert_same, case, results
from support.command import refusal, run
from support.emulation import device, fake_cupy
from support.media import flat_image, noise, noise_video
from support.needs import missing


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    if sys.platform != "linux":
        missing("Linux")
    return device.build(tmp_path_factory.mktemp("emulation"))


@pytest.fixture
def emulate(monkeypatch):
    made = []

    def start(binary, **options):
        made.append(fake_cupy.Emulator(binary, **options))
        monkeypatch.setitem(sys.modules, "cupy", made[-1])
        return made[-1]

    yield start
    for emulator in made:
        emulator.device.close()


@pytest.fixture
def emulated(emulate, binary):
    return emulate(binary)


@pytest.fixture(params=["emulated", "real"])
def cupy(request):
    if request.param == "emulated":
        return request.getfixturevalue("emulated")
    try:
        return open_gpu(0).cupy
    except NoGpuError:
        return missing("an NVIDIA GPU and CuPy", switch="DMDPLANES_REQUIRE_GPU")


def test_cuda_equals_the_reference(cupy):
    backend = cuda_backend(0)
    for seed in SEEDS:
        job, weight, expected = case(seed)
        assert_same(results(backend, job, weight), expected, seed)


@pytest.mark.parametrize("name", ["dlp2010", "dlp3310", "dlp4710"])
def test_cuda_full_frames(cupy, name):
    picture = noise_picture(video_format(1920, 1080))
    job = Job(make_plan(Settings.of({"device": name}), picture.format), picture, 0)
    outputs = []
    for backend in (cuda_backend(0), ReferenceBackend()):
        planes = backend.new_planes(job.plan.planes_shape)
        outputs.append((backend.start(job, planes)(), planes.tobytes()))
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("compress", [None, "zstd"])
def test_cuda_convert_and_duty_equal_the_cpus(cupy, tiny_shifted, compress):
    clips = [
        noise_video("a.mkv", 14),
        noise_video("b.mkv", 9, size=(30, 70), pixel_format="yuv420p"),
    ]
    options = {"device": tiny_shifted, "dither": "blue"}
    wrote = dmdplanes.convert(clips, "auto.dmdp", compress=compress, **options)
    expected = dmdplanes.convert(clips, "cpu.dmdp", compress=compress, backend="cpu", **options)
    assert (wrote.backend, wrote.mean_on) == ("cuda", expected.mean_on)
    assert Path("auto.dmdp").read_bytes() == Path("cpu.dmdp").read_bytes()
    gpu, cpu = (
        dmdplanes.estimate_duty(clips, backend=backend, cache=False, **options)
        for backend in ("cuda", "cpu")
    )
    assert np.array_equal(gpu.on, cpu.on)


class Foreign:
    """Another library's array, known only through DLPack."""

    def __init__(self, array):
        self.__dlpack_device__ = array.__dlpack_device__
        self.__dlpack__ = getattr(array, "__dlpack__", lambda: array)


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
    assert emulated.log == ["fill", "render_source_8"]

    backend, picture = cuda_backend(0), noise_picture(video_format(64, 32))
    Path("own.toml").write_text("columns = 64\nrows = 32")
    job = Job(make_plan(Settings.of({"device": "own.toml"}), picture.format), picture, 0)
    accumulator = backend.accumulator(job.plan, ExtremesCallback(7, lambda *_: None))
    accumulator.add(job, 1)
    emulated.log.clear()
    backend.start(job, backend.new_planes(job.plan.planes_shape))
    accumulator.add(job, 1)
    yuv = ("upload", 64 * 32 * 3 // 2)
    assert emulated.log == [
        *(yuv, "fill", "render_source_8", ("download", 64 * 32 * 3), ("download", 24)),
        *(yuv, "accumulate_source_8", ("download", 64 * 32 * 2 // 8)),
    ]
    # Nothing has waited for them: three frames are in flight.
    assert sum(bool(lane.stream.queue) for lane in backend._lanes) == 3


def test_cuda_compiles_once_for_each_gpu(emulate, binary, tiny):
    emulated = emulate(binary, gpus=2)
    names = [dmdplanes.Renderer(tiny, gpu=index).backend for index in (0, 1, 1, 0)]
    assert names == [f"cuda (Emulated GPU {index})" for index in (0, 1, 1, 0)]
    assert emulated.log.count("compile") == 4
    with pytest.raises(dmdplanes.Error, match="gpu=0"):
        dmdplanes.Renderer(tiny, gpu=1).render(emulated.asarray(noise(4, 4)))
    with pytest.raises(dmdplanes.Error, match="no GPU 2"):
        dmdplanes.Renderer(tiny, gpu=2, backend="cuda")


def test_cuda_is_checked_and_timed_by_the_backends_command(cupy):
    [finding] = [row for row in run("backends", "--json").json if row["backend"] == "cuda"]
    assert finding["matches_reference"]
    assert finding["auto"]
    assert min(finding["frame_ms"], finding["copy_ms"]) > 0


def test_cuda_errors_name_the_fix(emulated, monkeypatch):
    command = ["convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--backend", "cuda"]
    emulated.memory_limit_bytes = 1_000_000
    assert "out of memory; free some" in refusal(*command)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "CuPy is not installed; install the cuda12 or cuda13 extra" in refusal(*command)
    assert not list(Path().glob("a.dmdp*"))
    assert "CuPy is not installed" in run(*command[:-2]).out


def test_cuda_with_a_missing_wait_is_caught_and_auto_says_why(emulated, monkeypatch, tiny):
    monkeypatch.setattr(
        fake_cupy.Stream, "record", lambda _: SimpleNamespace(synchronize=lambda: None)
    )
    outcome = run("convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--device", tiny)
    assert "backend cpu" in outcome.out
    assert "differs from the reference" in outcome.err
    assert "differs" in refusal("convert", "a.png", "-o", "b.dmdp", "--backend", "cuda")


def test_cuda_reusing_an_upload_buffer_too_soon_is_caught(emulated, tiny):
    backend, form = cuda_backend(0), video_format(44, 24)
    plan = make_plan(Settings.of({"device": tiny}), form)
    sums = []
    for each in (ReferenceBackend(), backend, backend):
        accumulator = each.accumulator(plan, ExtremesCallback(7, lambda *_: None))
        with pytest.MonkeyPatch.context() as patch:
            for lane in backend._lanes if len(sums) == 2 else ():
                patch.setattr(lane.stream, "synchronize", lambda: None)
            for seed in range(5):
                accumulator.add(Job(plan, noise_picture(form, seed), 0), 1)
        sums.append(accumulator.take())
    assert [np.array_equal(each, sums[0]) for each in sums[1:]] == [True, False]


def broken(emulate, name, old, new):
    kernels = Path(shutil.copytree(ROOT / "kernels", "kernels")).absolute()
    path = kernels / "cuda" / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    emulate(device.build(Path.cwd(), kernels, "-O0"))
    return cuda_backend(0)


def test_cuda_with_a_missing_barrier_is_caught(emulate):
    assert first_mismatch(broken(emulate, "mirrors.cuh", "__syncthreads();", ""))


def test_cuda_out_of_bounds_is_caught(emulate):
    backend = broken(emulate, "resample.cu", "if (y >= rows) return;", "if (y > rows) return;")
    with pytest.raises(device.DeviceCrashed, match="heap-buffer-overflow"):
        first_mismatch(backend)
