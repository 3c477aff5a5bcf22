import sys

import pytest

from dmdplanes.errors import NoGpuError
from dmdplanes.media.video import gpu_decoding
from dmdplanes.render.backends.cuda.gpu import open_gpu
from support.emulation import device, fake_cupy
from support.gpu import ON_A_REAL_GPU
from support.needs import missing


@pytest.fixture(scope="session")
def built_once(pytestconfig, tmp_path_factory):
    """Gives a folder that `build` has filled, in whichever of xdist's workers needed it first."""
    if sys.platform != "linux":
        missing("Linux")
    import fcntl

    own = tmp_path_factory.getbasetemp()

    def built(name, build):
        folder = (own.parent if hasattr(pytestconfig, "workerinput") else own) / name
        folder.mkdir(exist_ok=True)
        with open(folder / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "built").exists():
                build(folder)
                (folder / "built").touch()
        return folder

    return built


@pytest.fixture(scope="session")
def binary(built_once):
    """The emulated device."""
    return built_once("emulation", device.build) / "device"


@pytest.fixture
def emulate(monkeypatch):
    made = []
    monkeypatch.setattr(gpu_decoding, "check_offered", lambda *_: None)

    def start(binary, **options):
        made.append(fake_cupy.Emulator(binary, **options))
        monkeypatch.setitem(sys.modules, "cupy", made[-1])
        return made[-1]

    yield start
    for emulator in made:
        emulator.device.close()


@pytest.fixture
def emulated(emulate, binary):
    """A GPU that nothing has used, for a test that counts or tampers."""
    return emulate(binary)


@pytest.fixture(scope="session")
def shared_emulator(binary):
    """Returns the same GPU until it crashes, so that it passes its self-check only once."""
    made = []

    def working():
        if not made or made[-1].device.closed:
            made.append(fake_cupy.Emulator(binary))
        return made[-1]

    yield working
    for emulator in made:
        emulator.device.close()


@pytest.fixture(params=["emulated", "real"])
def cupy(request, monkeypatch):
    """Either is shared between tests. One that needs its own asks for "unused"."""
    if request.param == "unused":
        return request.getfixturevalue("emulated")
    if request.param == "emulated":
        monkeypatch.setattr(gpu_decoding, "check_offered", lambda *_: None)
        emulator = request.getfixturevalue("shared_emulator")()
        monkeypatch.setitem(sys.modules, "cupy", emulator)
        return emulator
    if request.node.get_closest_marker("builds") and not ON_A_REAL_GPU:
        pytest.skip("needs DMDPLANES_REQUIRE_GPU=1, since test_driver.py must load CuPy first")
    try:
        return open_gpu(0).cupy
    except NoGpuError:
        return missing("an NVIDIA GPU and CuPy", switch="DMDPLANES_REQUIRE_GPU")
