import sys

import pytest

from dmdplanes.errors import NoGpuError
from dmdplanes.render.backends.cuda.gpu import open_gpu
from support.emulation import device, fake_cupy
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
