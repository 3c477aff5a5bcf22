import sys
from types import SimpleNamespace

import numpy as np
import pytest

import dmdplanes
from dmdplanes.controllers.dlpc900 import driver, links
from support.dlpc900 import Dlpc900, Usb
from support.media import noise


@pytest.fixture
def make_dump(tiny):
    """Makes in.dmdp of noise, and returns its (frames, colors, bits, rows, columns) mirrors."""

    def make_dump(frames=3, bits=8, mono=False, **options):
        levels = noise(frames, 24, 44, 1 if mono else 3) >> 8 - bits
        np.save("in.npy", levels / (2**bits - 1))
        options = {"device": tiny, "gamma": 1, "bits": bits, "mono": mono, "rate": 25, **options}
        dmdplanes.convert("in.npy", "in.dmdp", force=True, **options)
        return np.moveaxis(levels, 3, 1)[:, :, None] >> np.arange(bits)[:, None, None] & 1

    return make_dump


@pytest.fixture(autouse=True)
def usb(monkeypatch):
    """No test here can reach a real device, and the board's clock takes the place of waiting."""
    usb = Usb(Dlpc900())
    monkeypatch.setitem(sys.modules, "hid", usb)
    monkeypatch.setattr(links, "time", usb)
    monkeypatch.setattr(driver, "time", SimpleNamespace(monotonic=lambda: usb.boards[0].now_s))
    yield usb
    assert not usb.is_open


@pytest.fixture
def board(usb):
    return usb.boards[0]
