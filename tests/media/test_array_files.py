"""MATLAB and HDF5 files."""

import socket
import struct
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

import dmdplanes
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext
from dmdplanes.model.settings import Settings
from support.command import refusal, run
from support.media import flat_image, noise
from support.planes import shown

STACK = noise(5, 24, 44)
COLORS = noise(2, 24, 44, 3)
PATTERNS = STACK > 127
SETTINGS = {"exposure": 0.5, "order": np.arange(30.0), "warp": np.eye(3), "note": "some words"}
VERSIONS = ["6", "7", "7.3"]


def last(stack):
    return np.moveaxis(stack, 0, -1)


def as_rgb(stack):
    return np.broadcast_to(stack[..., None] if stack.ndim == 3 else stack, (*stack.shape[:3], 3))


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells


def save_matlab(version, name="in.mat", **variables):
    """7.3 follows MathWorks' layout: axes reversed, a class on each, and cells as references."""
    if version != "7.3":
        savemat(name, variables, do_compression=version == "7")
        return Path(name)

    def put(group, key, value):
        if isinstance(value, dict):
            item, kind = group.create_group(key), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif isinstance(value, str):
            item, kind = group.create_dataset(key, data=np.full((30, 30), 65, "u2")), "char"
        elif (value := np.atleast_2d(value)).dtype == object:
            refs = group.file.require_group("#refs#")
            inner = [[put(refs, f"{key}{-at}", each).ref] for at, each in enumerate(value[0])]
            item, kind = group.create_dataset(key, data=inner, dtype=h5py.ref_dtype), "cell"
        else:
            data = value.T.astype("u1") if value.dtype == bool else value.T
            item = group.create_dataset(key, data=data, compression="gzip")
            kind = {"b": "logical", "f": "double", "c": "double"}.get(
                value.dtype.kind, value.dtype.name
            )
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            put(file, key, value)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return Path(name)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("saved", "expected"),
    [
        (STACK[0], STACK[:1]),
        (last(STACK), STACK),
        (last(STACK[:4]), STACK[:4]),
        (last(STACK / 255), STACK),
        (last(STACK * np.uint16(257)), STACK),
        (last(PATTERNS), 255 * PATTERNS),
        (last(PATTERNS[:3]), 255 * PATTERNS[:3]),
        (last(STACK[..., None]), STACK),
        (COLORS[0], COLORS[:1]),
        (last(COLORS), COLORS),
        (STACK, STACK),
        (cell(*PATTERNS), 255 * PATTERNS),
        ({"field": 1j * STACK[0], "masks": cell(last(STACK[:2]), STACK[2]), "n": 3}, STACK[:3]),
    ],
)
def test_matlab_arrays(tiny, version, saved, expected, caplog):
    path = save_matlab(version, **SETTINGS, pictures=saved, wave=1j * STACK[0])
    assert np.array_equal(shown(path, tiny), as_rgb(expected))
    assert "'pictures" in caplog.text


def test_a_stack_that_is_longer_than_its_pictures_are_wide(tiny):
    stack = noise(70, 12, 22)
    assert dmdplanes.estimate_duty(save_matlab("7", x=last(stack)), device=tiny).frames == 70


def test_a_sparse_pattern(tiny):
    path = save_matlab("7", spots=csc_matrix(PATTERNS[0]))
    assert np.array_equal(shown(path, tiny), as_rgb(255 * PATTERNS[:1]))


def test_doubles_that_matlab_stored_as_bytes(tiny):
    data = bytearray(save_matlab("6", x=last(PATTERNS).astype("u1")).read_bytes())
    data[144] = 6  # The class, from uint8 to double.
    Path("in.mat").write_bytes(data)
    assert np.array_equal(shown("in.mat", tiny), as_rgb(255 * PATTERNS))


@pytest.mark.parametrize(
    "options", [{}, {"chunks": (2, 8, 2), "compression": "gzip"}, {"dtype": ">f4"}]
)
@pytest.mark.parametrize("saved", [STACK, last(STACK), PATTERNS])
def test_hdf5_arrays(tiny, saved, options):
    with h5py.File("patterns", "w") as file:
        file.create_dataset("run/1/x", data=saved, **({} if saved.dtype == bool else options))
        file.update({**SETTINGS, "points": noise(40_000, 2), "same": h5py.SoftLink("/run/1/x")})
        file["run/loop"], file["twice"] = file["run"], file["run/1/x"]
    expected = 255 * PATTERNS if saved.dtype == bool else STACK
    assert np.array_equal(shown("patterns", tiny), as_rgb(expected))


@pytest.mark.parametrize(("keeps_order", "order"), [(False, [1, 2, 0]), (True, [0, 1, 2])])
def test_several_arrays_play_in_turn_and_are_named(tiny, keeps_order, order, caplog):
    with h5py.File("in.h5", "w", track_order=keeps_order, userblock_size=1024) as file:
        file.update(p10=STACK[0], p1=STACK[1], p2=STACK[2], kernel=noise(9, 9))
    assert np.array_equal(shown("in.h5", tiny), as_rgb(STACK[order]))
    assert all(f"'{name}'" in caplog.text for name in ("p1", "p2", "p10", "kernel"))


@pytest.mark.parametrize("attribute", ["IMAGE_WHITE_IS_ZERO", "PALETTE"])
def test_an_hdf5_image_whose_values_mean_something_else_is_refused(tiny, attribute):
    with h5py.File("in.h5", "w") as file:
        file["x"] = STACK[0]
        file["x"].attrs["IMAGE_WHITE_IS_ZERO"] = 0
    assert np.array_equal(shown("in.h5", tiny), as_rgb(STACK[:1]))
    with h5py.File("in.h5", "a") as file:
        palette = file.create_dataset("colors", (256, 3), "u1")
        file["x"].attrs[attribute] = palette.ref if attribute == "PALETTE" else 1
    with pytest.raises(dmdplanes.Error, match=r"^in.h5: x has a palette or 0 for white"):
        shown("in.h5", tiny)


def test_links_to_other_files_are_never_followed(tiny, caplog):
    with h5py.File("other.h5", "w") as file:
        file["x"] = STACK
    STACK.tofile("other.raw")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with h5py.File("in.h5", "w") as file:
            file["far"] = h5py.ExternalLink(f"http://127.0.0.1:{listener.getsockname()[1]}/a", "x")
            file["near"] = h5py.ExternalLink("other.h5", "x")
            file.create_dataset("raw", STACK.shape, "u1", external="other.raw")
            layout = h5py.VirtualLayout(STACK.shape, "u1")
            layout[:] = h5py.VirtualSource("other.h5", "x", STACK.shape)
            file.create_virtual_dataset("virtual", layout)
        assert "another file" in refusal("duty", "in.h5")
        with h5py.File("in.h5", "a") as file:
            file["own"] = STACK[0]
        assert len(shown("in.h5", tiny)) == 1
        assert "'far', 'near', 'raw' and 1 more, as links" in caplog.text
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("version", VERSIONS)
def test_a_cut_file_is_reported_and_one_of_settings_is_no_content(tiny, version):
    Path("job").mkdir()
    flat_image("job/1.png", "red")
    assert "no array" in refusal("duty", save_matlab(version, "job/settings.mat", **SETTINGS))
    assert len(shown("job", tiny)) == 1
    path = save_matlab(version, "job/x.mat", x=last(STACK))
    path.write_bytes(path.read_bytes()[:-99])
    assert "x.mat" in run("convert", "job", "-o", "a.dmdp", "--device", tiny, expect=1).err


def test_a_wrong_checksum_is_reported(tiny):
    data = bytearray(save_matlab("7", x=last(STACK)).read_bytes())
    data[len(data) // 2] ^= 1
    Path("in.mat").write_bytes(data)
    assert "data check" in run("convert", "in.mat", "-o", "a.dmdp", "--device", tiny, expect=1).err


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stack_is_not_loaded_whole(tiny, version):
    stack = np.broadcast_to(noise(200, 200), (200, 200, 200))
    path, context = save_matlab(version, x=last(stack)), ReadContext(Settings.of({}))
    open_source(path, context)  # Which imports the readers.
    tracemalloc.start()
    try:
        assert len([span.load().format for span in open_source(path, context).spans()]) == 200
        assert tracemalloc.get_traced_memory()[1] < stack.size / 2
    finally:
        tracemalloc.stop()


def test_limits_apply_to_the_header():
    with h5py.File("wide.h5", "w") as file:
        file.create_dataset("x", (2, 40_000, 40_000), "u1", chunks=(1, 9, 9))
    with h5py.File("chunk.h5", "w") as file:
        file.create_dataset("x", (2000, 1000, 1000), "u1", chunks=(2000, 1000, 1000))
    data = save_matlab("6", x=cell(STACK[0])).read_bytes()
    inner = zlib.compress(struct.pack("<II", 14, 2**31) + data[136:])
    Path("cell.mat").write_bytes(data[:128] + struct.pack("<II", 15, len(inner)) + inner)
    for name in ("wide.h5", "chunk.h5", "cell.mat"):
        assert "over the limit" in refusal("duty", name, "--device", "dlp2010")


@pytest.mark.parametrize(
    "log", [-np.ones((50, 32)), np.ones((40000, 16)), np.ones((2, 2, 2, 16, 16))]
)
@pytest.mark.parametrize("version", VERSIONS)
def test_measurements_beside_the_devices_patterns_are_passed_over(tiny, version, log, caplog):
    file = save_matlab(version, patterns=last(STACK), log=log)
    assert np.array_equal(shown(file, tiny), as_rgb(STACK))
    assert "took 'patterns', and passed over 'log'" in caplog.text
    assert "log" in refusal("duty", save_matlab(version, log=log), "--device", tiny)
