import sys

import pytest

from dmdplanes.errors import NoGpuError
from dmdplanes.render.backends.cuda.gpu import open_gpu
from support.emulation import device, fake_cupy
from support.needs import missing


@pytest.fixture(scope="session")
def binary(pytestconfig, tmp_path_factory):
    """The emulated device, built by whichever of xdist's workers needs it first."""
    if sys.platform != "linux":
        missing("Linux")
    import fcntl

    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if hasattr(pytestconfig, "workerinput") else own) / "emulation"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return folder / "device" if (folder / "device").exists() else device.build(folder)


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
