"""What can be shown with the real CuPy and NVRTC, but without a driver."""

import importlib.util
import inspect
import re
import subprocess

import pytest

from dmdplanes.render.backends.cuda.gpu import MODULES, NVRTC_OPTIONS, module_source
from support import ROOT
from support.command import PROCESS
from support.emulation import fake_cupy
from support.emulation.device import kernel_names
from support.media import flat_image
from support.needs import missing

# What CuPy's compiler adds to ours.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


@pytest.fixture
def cupy():
    if not importlib.util.find_spec("cupy"):
        missing("CuPy and NVRTC (the test-cuda extra)")
    return importlib.import_module("cupy")


def module_parameter(name):
    """frame.cu takes over ten seconds for each architecture, and the others under one."""
    return pytest.param(name, marks=[pytest.mark.builds] if name == "frame.cu" else [])


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", [module_parameter(name) for name in MODULES])
def test_cuda_kernels_compile_without_spills(cupy, name, architecture):
    nvrtc, source = cupy.cuda.nvrtc, module_source(name)
    program = nvrtc.createProgram(source, name, [], [])
    report = ["--ptxas-options=-v", "--no-cache", f"-arch={architecture}"]
    try:
        nvrtc.compileProgram(program, [*NVRTC_OPTIONS, *CUPY_OPTIONS, *report])
    finally:
        log = nvrtc.getProgramLog(program)
        nvrtc.destroyProgram(program)
        print(log)
    memory = re.findall(
        r"properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes",
        log,
    )
    assert {kernel: tuple(sizes) for kernel, *sizes in memory} == dict.fromkeys(
        kernel_names(source), ("0", "0", "0")
    )
    assert "warning" not in log


@pytest.mark.builds
def test_video_kernels_shed_the_code_of_other_layouts(cupy):
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(module_source("frame.cu"), "frame.cu", [], [])
    nvrtc.compileProgram(program, [*NVRTC_OPTIONS, *CUPY_OPTIONS, "-arch=compute_80"])
    kernels = nvrtc.getPTX(program).decode().split(".entry ")[1:]
    nvrtc.destroyProgram(program)
    sizes = {
        text.partition("(")[0]: len(re.findall(r"(?m)^\t[@a-z].*;$", text)) for text in kernels
    }
    for action in ("render_source", "accumulate_source", "source_light"):
        for special, general in (("yuv420p", "any8"), ("nv12", "any8"), ("p010", "any16")):
            assert sizes[f"{action}_{special}"] < 0.7 * sizes[f"{action}_{general}"]


def test_every_cuda_file_is_a_module():
    assert sorted(path.name for path in ROOT.glob("kernels/cuda/*.cu")) == sorted(MODULES)


def test_the_emulated_cuda_calls_exist_in_cupy(cupy):
    for name, method in inspect.getmembers(fake_cupy.Pointer, inspect.isfunction):
        if name != "__init__":
            declared = getattr(cupy.cuda.MemoryPointer, name).__doc__.splitlines()[0]
            real = re.findall(r"(\w+)(?:=None)?[,)]", declared)
            assert real == [*inspect.signature(method).parameters, "stream"]
    own_names = re.findall(
        r"\b((?:cupy|cuda)\.[\w.]+)[(,]",
        "".join(
            path.read_text() for path in ROOT.glob("pipeline/dmdplanes/render/backends/cuda/*.py")
        ),
    )
    assert len(own_names) > 10
    for dotted in own_names:
        target = cupy
        for part in dotted.removeprefix("cupy.").split("."):
            target = getattr(target, part)
        assert callable(target)


def test_cuda_without_a_driver_is_a_clear_error(cupy, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    command = [*PROCESS, "convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--backend=cuda"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "install or update the driver" in done.stderr
