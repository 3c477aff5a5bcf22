import os
import socket
import stat
from pathlib import Path
from unittest import mock

import pytest

from support.needs import missing

# As the command line does, since idle BLAS threads spin and slow the other workers. The variable
# does not stay, so that a test of a new process sees what the product sets.
with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
    import numpy  # noqa: F401


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test has its own working folder and cache, and none of the user's settings."""
    cache = tmp_path.with_name(f"{tmp_path.name}-cache")
    cache.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DMDPLANES_CACHE", str(cache))
    monkeypatch.delenv("DMDPLANES_ISA", raising=False)


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    """Or one worker's gigabytes stall the other's small files. New processes still sync."""
    sync = os.fsync

    def sync_all_but_files(descriptor):
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            sync(descriptor)

    monkeypatch.setattr(os, "fsync", sync_all_but_files)


def pytest_configure():
    if folder := os.environ.get("DMDPLANES_MEDIA"):
        os.environ["DMDPLANES_MEDIA"] = os.path.abspath(folder)


@pytest.fixture(scope="session")
def real_media():
    folder = Path(os.environ.get("DMDPLANES_MEDIA", "unset"))
    if not (folder / "cases.tsv").is_file():
        missing("the real media; set DMDPLANES_MEDIA to their folder")
    return folder


@pytest.fixture
def tiny():
    """A user's own device. Its rows end in a partly filled byte."""
    path = Path("tiny.toml")
    path.write_text("columns = 44\nrows = 24\n")
    return str(path)


@pytest.fixture
def tiny_shifted():
    path = Path("tiny-shifted.toml")
    path.write_text(
        "columns = 40\nrows = 20\nscreen_columns = 56\nscreen_rows = 28\n"
        "subframe_shifts = [[-0.25, -0.25], [0.25, 0.25]]\n"
    )
    return str(path)


@pytest.fixture
def unheard_address():
    """A host and port that the test holds, and on which nothing listens."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"
