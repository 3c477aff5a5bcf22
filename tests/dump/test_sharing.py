"""A dump file that other programs write to, or that other processes read, while it is open."""

import multiprocessing
import os
import pickle
import shutil
import subprocess
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.dump import file
from support import dump_reader
from support.command import PROCESS
from support.planes import levels_in

CHANGED = r"a\.dmdp: it was written over or cut while it was open"


@pytest.fixture(params=[None, "fast"])
def dumps(request, tiny):
    """a.dmdp has frames of gray 0 to 4, and b.dmdp of 100 to 104. Both are from long ago."""
    for name, first in (("a.dmdp", 0), ("b.dmdp", 100)):
        frames = [np.full((24, 44, 3), first + step, np.uint8) for step in range(5)]
        dmdplanes.convert(frames, name, device=tiny, gamma=1, compress=request.param)
        os.utime(name, (10**9, 10**9))


def gray(frame):
    [level] = np.unique(levels_in(frame.planes, 44))
    return level


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda: shutil.copyfile("b.dmdp", "a.dmdp"),
        lambda: shutil.copy2("b.dmdp", "a.dmdp"),  # Even its time stays the same.
        lambda: os.truncate("a.dmdp", 0),
        lambda: os.truncate("a.dmdp", dump_reader.offsets(Path("b.dmdp").read_bytes())[4] + 70),
    ],
)
def test_writing_over_an_open_dump_is_an_error_and_spares_frames_in_hand(
    dumps, change, is_finished
):
    if not is_finished:
        os.truncate("a.dmdp", os.path.getsize("a.dmdp") - 64)
    with dmdplanes.open("a.dmdp") as dump:
        in_hand, pickled = dump[4], pickle.dumps(dump)
        change()
        for reader in (dump, pickle.loads(pickled)):
            with pytest.raises(dmdplanes.Error, match=CHANGED):
                reader[3]
    assert gray(in_hand) == 4


def test_it_is_noticed_within_one_tick_of_the_file_systems_clock(dumps, monkeypatch):
    status = os.stat("a.dmdp")
    monkeypatch.setattr(file.time, "time_ns", lambda: status.st_ctime_ns + 1000)
    with dmdplanes.open("a.dmdp") as dump:
        assert gray(dump[0]) == 0
        shutil.copyfile("b.dmdp", "a.dmdp")
        monkeypatch.setattr(os, "fstat", lambda _: status)
        with pytest.raises(dmdplanes.Error, match=CHANGED):
            dump[1]


def test_it_is_noticed_through_a_file_object_too(dumps):
    with open("a.dmdp", "rb", buffering=0) as stream:
        frames = iter(dmdplanes.open(stream))
        assert gray(next(frames)) == 0
        shutil.copyfile("b.dmdp", "a.dmdp")
        with pytest.raises(dmdplanes.Error, match=CHANGED):
            next(frames)


def test_a_dump_that_is_replaced_or_grows_goes_on(dumps):
    whole = Path("a.dmdp").read_bytes()
    cut = dump_reader.offsets(whole)[3]
    with open("growing.dmdp", "wb", buffering=0) as growing:
        growing.write(whole[:cut])
        with dmdplanes.open("growing.dmdp") as dump, open("growing.dmdp", "rb") as stream:
            streamed = dmdplanes.open(stream)
            growing.write(whole[cut:])
            assert [gray(frame) for frame in streamed] == [0, 1, 2, 3, 4]
            assert [gray(frame) for frame in dump] == [0, 1]
    with dmdplanes.open("a.dmdp") as dump:
        os.replace("b.dmdp", "a.dmdp")
        assert [gray(frame) for frame in dump] == [0, 1, 2, 3, 4]
        with pytest.raises(dmdplanes.Error, match=CHANGED):
            pickle.loads(pickle.dumps(dump))[0]


@pytest.mark.parametrize("dumps", [None], indirect=True)
def test_a_looping_stream_ends_with_that_error(dumps):
    command = [*PROCESS, "stream", "a.dmdp", "--loop", "--fast", "--to", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as sender:
        frames = iter(dmdplanes.open(sender.stdout))
        grays = {gray(next(frames)) for _ in range(7)}
        shutil.copyfile("b.dmdp", "a.dmdp")
        grays |= {gray(frame) for frame in frames}
        assert b"written over or cut while it was open" in sender.stderr.read()
    assert (sender.returncode, grays) == (1, {0, 1, 2, 3, 4})


@pytest.mark.parametrize("largest_slice_bytes", [0, 10**9])
def test_a_dump_its_slices_and_its_frames_pickle(dumps, largest_slice_bytes, monkeypatch):
    monkeypatch.setattr(file, "LARGEST_SLICE_BYTES", largest_slice_bytes)
    with dmdplanes.open("a.dmdp") as dump:
        odd = dump[1::2]
        pickled = pickle.dumps((dump, odd, dump[4]))
    assert [gray(frame) for frame in odd] == [1, 3]
    monkeypatch.chdir("..")
    twin, odd, last = pickle.loads(pickled)
    assert [gray(frame) for frame in (*twin[:2], *odd, *odd[-1:], last)] == [0, 1, 1, 3, 3, 4]
    assert (len(twin), twin.settings, last.time_ns) == (5, dump.settings, twin[4].time_ns)


@pytest.mark.parametrize("dumps", [None], indirect=True)
def test_a_data_loaders_worker_reads_it(dumps):
    with dmdplanes.open("a.dmdp") as dump, multiprocessing.get_context("spawn").Pool(1) as pool:
        assert gray(pool.apply(getitem, (dump, 3))) == 3
        shutil.copyfile("b.dmdp", "a.dmdp")
        with pytest.raises(dmdplanes.Error, match=CHANGED):
            pool.apply(getitem, (dump, 3))


def test_a_stream_says_why_it_does_not_pickle(dumps):
    with open("a.dmdp", "rb") as stream, pytest.raises(dmdplanes.Error, match="open a dump file"):
        pickle.dumps(dmdplanes.open(stream))
