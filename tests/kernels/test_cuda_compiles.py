"""What can be shown with the real CuPy and NVRTC, but without a driver."""

import importlib.util
import re
import subprocess

import pytest

from dmdplanes.render.backends.cuda.gpu import MODULES, NVRTC_OPTIONS, module_source
from support.command import PROCESS
from support.emulation.device import kernel_names
from support.media import flat_image
from support.needs import missing

# What CuPy's compiler adds to ours.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


@pytest.fixture
def nvrtc():
    """Not through CuPy, which test_driver.py must be the first to import."""
    if not importlib.util.find_spec("cupy") or not importlib.util.find_spec("cuda.bindings"):
        missing("CuPy 14.3 or later and NVRTC (the cuda12 extra)")
    return importlib.import_module("cuda.bindings.nvrtc")


def compiled(nvrtc, name, architecture):
    """The log, with what ptxas says of each kernel, and the PTX."""
    _, program = nvrtc.nvrtcCreateProgram(module_source(name).encode(), name.encode(), 0, [], [])
    options = [*NVRTC_OPTIONS, *CUPY_OPTIONS, "--ptxas-options=-v", "--no-cache"]
    options = [own.encode() for own in (*options, f"-arch={architecture}")]
    [status] = nvrtc.nvrtcCompileProgram(program, len(options), options)

    def text_of(kind):
        text = bytearray(getattr(nvrtc, f"nvrtcGet{kind}Size")(program)[1] or 1)
        getattr(nvrtc, f"nvrtcGet{kind}")(program, text)
        return text.decode()

    log, ptx = text_of("ProgramLog"), text_of("PTX")
    nvrtc.nvrtcDestroyProgram(program)
    assert not status, log
    return log, ptx


@pytest.mark.builds
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", MODULES)
def test_cuda_kernels_compile_without_spills(nvrtc, name, architecture):
    (log, _), source = compiled(nvrtc, name, architecture), module_source(name)
    memory = re.findall(
        r"properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes",
        log,
    )
    assert {kernel: tuple(sizes) for kernel, *sizes in memory} == dict.fromkeys(
        kernel_names(source), ("0", "0", "0")
    )
    assert "warning" not in log
    # Half of a multiprocessor's threads fit in its 65,536 registers.
    half_occupancy = {"sm_75": 128, "sm_80": 64, "sm_90": 64, "sm_120": 80}[architecture]
    for kernel, registers in re.findall(r"(?s)properties for (\w+).*?Used (\d+) registers", log):
        if kernel.startswith(("accumulate_source", "solver_step")):
            assert int(registers) <= half_occupancy, kernel


@pytest.mark.builds
def test_video_kernels_shed_the_code_of_other_layouts(nvrtc):
    kernels = compiled(nvrtc, "frame.cu", "compute_80")[1].split(".entry ")[1:]
    sizes = {
        text.partition("(")[0]: len(re.findall(r"(?m)^\t[@a-z].*;$", text)) for text in kernels
    }
    for action in ("render_source", "accumulate_source", "source_light"):
        for special, general in (("yuv420p", "any8"), ("nv12", "any8"), ("p010", "any16")):
            assert sizes[f"{action}_{special}"] < 0.7 * sizes[f"{action}_{general}"]


def test_cuda_without_a_driver_is_a_clear_error(nvrtc, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    command = [*PROCESS, "convert", flat_image("a.png", "red"), "-o", "a.dmdp", "--backend=cuda"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "install or update the driver" in done.stderr
