"""The kernels under sanitizers, from Clang, through SIMDe, and on the other architecture."""

import io
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dmdplanes import _native
from dmdplanes.render.backends.cpu import plan_tables, plane_bytes
from dmdplanes.render.dwell import DwellTracker
from support.cases import SEEDS, assert_same, case, lit_colors
from support.needs import missing, program
from support.planes import levels_in
from support.variants import expected_origins

IS_ARM = platform.machine() in ("aarch64", "arm64")


def build(folder, compiler, flags, *options):
    """Returns the path of `runner`. `check_rows` is beside it."""
    if sys.platform != "linux":
        missing("Linux")
    cmake = program("cmake")
    settings = {
        "MAKE_PROGRAM": program("ninja"),
        "CXX_COMPILER": program(compiler),
        "CXX_FLAGS": f"-Werror {flags}",
    }
    definitions = [f"-DCMAKE_{name}={value}" for name, value in settings.items()]
    subprocess.run(
        [cmake, "-GNinja", "-B", folder, *definitions, *options, Path(__file__).parent], check=True
    )
    subprocess.run([cmake, "--build", folder], check=True)
    return folder / "runner"


@pytest.fixture(scope="module")
def case_bytes():
    stream = io.BytesIO()

    def put(values, dtype):
        array = np.asarray(values, dtype)
        stream.write(array.size.to_bytes(8, "little") + array.tobytes())

    for seed in SEEDS:
        job, weight, _ = case(seed)
        memories, top_offsets, strides = zip(*map(laid_out, plane_bytes(job.picture)), strict=True)
        phases = [job.plan.dither_phase(job.frame_index + later) for later in range(3)]
        duty = {"duty_weights": [weight, 3, weight], "lit_colors": lit_colors(job)}
        extras = {"top_offsets": top_offsets, "strides": strides, "phases": phases}
        for name, values in (plan_tables(job.plan) | extras | duty).items():
            put(list(name.encode()), np.uint8)
            table = np.ravel(values)
            put([table.itemsize], np.uint8)
            put(table.view(np.uint8), np.uint8)
        put([], np.uint8)
        for memory in memories:
            put(memory, np.uint8)
    return stream.getvalue()


def laid_out(plane):
    """The least memory that holds the plane with its own stride, and where its top row is."""
    stride = plane.strides[0] if len(plane) > 1 else 0
    top = max(0, -stride) * (len(plane) - 1)
    memory = np.zeros(abs(stride) * (len(plane) - 1) + plane.shape[1], np.uint8)
    np.ndarray(plane.shape, np.uint8, memory, top, (stride, 1))[:] = plane
    return memory, top, stride


def variants_of(command):
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()


def check_each_kernel(command):
    """Every kernel that a variant should override is overridden, and equals the portable one."""
    *emulator, runner = command
    harness = [*emulator, runner.with_name("check_rows")]
    done = subprocess.run(harness, capture_output=True, check=False, text=True)
    assert done.stdout.splitlines() == [
        f"{variant} {kernel} ok"
        for variant in variants_of(command)[1:]
        for kernel, origin in sorted(expected_origins(variant).items())
        if origin == variant
    ], done.stderr
    assert (done.returncode, done.stderr) == (0, "")


def check_each_case(command, variant, case_bytes):
    done = subprocess.run([*command, variant], input=case_bytes, capture_output=True, check=False)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    output = io.BytesIO(done.stdout)

    def take(shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        return np.frombuffer(output.read(size), dtype).reshape(shape)

    for seed in SEEDS:
        (plan, *_), weight, expected = case(seed)
        levels = take((plan.rows, plan.columns, 3), np.uint8) @ [1, 256, 65536]
        assert np.array_equal(levels, levels_in(expected[0], plan.columns)[0, 0])
        planes, totals = take(plan.planes_shape, np.uint8), take(plan.colors, np.int64)
        sums = take((plan.colors, plan.rows, plan.columns + -plan.columns % 64), np.uint64)
        dwell = DwellTracker(plan.rows, plan.columns)
        for duration_ns in (weight, 3, weight):
            dwell.add(take(plan.extremes_shape, np.uint8), duration_ns)
        actual = planes, totals, sums[..., : plan.columns], dwell.finish().maps
        assert_same(actual, expected, f"{seed}, {variant}")


@pytest.mark.builds
@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        ("g++", "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"),
        ("clang++", "-O2"),
    ],
    ids=["asan-ubsan", "clang"],
)
def test_this_architecture(tmp_path, case_bytes, compiler, flags):
    command = [build(tmp_path, compiler, flags)]
    assert variants_of(command) == _native.variants()
    check_each_kernel(command)
    for variant in _native.variants():
        check_each_case(command, variant, case_bytes)


@pytest.mark.builds
def test_avx512_through_simde(tmp_path, case_bytes):
    if not Path("/usr/include/simde").is_dir():
        missing("SIMDe (libsimde-dev)")
    command = [build(tmp_path, "clang++", "-O1 -fwrapv -Wno-pass-failed", "-DEMULATE_X86=ON")]
    assert variants_of(command) == ["portable", "avx2", "avx512", "avx512vbmi"]
    check_each_kernel(command)
    for variant in ("avx512", "avx512vbmi"):
        check_each_case(command, variant, case_bytes)


@pytest.mark.builds
def test_the_other_architecture_under_qemu(tmp_path, case_bytes):
    other, simd = ("x86_64", "avx2") if IS_ARM else ("aarch64", "neon")
    emulator = program(f"qemu-{other}")
    command = [emulator, "-cpu", "max", build(tmp_path, f"{other}-linux-gnu-g++", "-O3 -static")]
    assert variants_of(command)[:2] == ["portable", simd]
    check_each_kernel(command)
    for variant in variants_of(command):
        check_each_case(command, variant, case_bytes)


@pytest.mark.builds
def test_a_processor_without_avx_runs_the_portable_variant(tmp_path, case_bytes):
    emulator = program("qemu-x86_64")
    command = [emulator, "-cpu", "Nehalem", build(tmp_path, "x86_64-linux-gnu-g++", "-O2 -static")]
    assert variants_of(command) == ["portable"]
    check_each_case(command, "portable", case_bytes)


@pytest.mark.skipif(IS_ARM, reason="needs the module built for x86-64")
def test_the_installed_module_runs_on_a_processor_without_avx(monkeypatch):
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)  # It would name the host's processor.
    code = (
        "from dmdplanes.render.backends import check, cpu; backend = cpu.CpuBackend(2); "
        "print(backend.detail, check.first_mismatch(backend))"
    )
    command = [program("qemu-x86_64"), "-cpu", "Nehalem", sys.executable, "-c", code]
    assert subprocess.check_output(command, text=True).split() == ["portable", "None"]
