"""No command loses a file that it did not write."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import PROCESS, export, refusal, run
from support.media import flat_image, noise_video

WRITERS = {
    "out.dmdp": "convert in.png --device tiny.toml --force -o",
    "out.raw": "export in.dmdp --format raw --force -o",
    "out.png": "simulate in.dmdp -o",
    "out.svg": "sequence -o",
    "fix.dmdp": "duty in.dmdp --force --compensate",
}


@pytest.fixture(autouse=True)
def inputs(tiny):
    dmdplanes.convert(flat_image("in.png", "red"), "in.dmdp", device=tiny)


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_a_link_is_followed(name, exists):
    target = Path("disk", name)
    target.parent.mkdir()
    if exists:
        target.touch(0o600)
    Path(name).symlink_to(target)
    run(*WRITERS[name].split(), name)
    assert Path(name).is_symlink()
    assert (os.listdir("disk"), target.stat().st_size > 100) == ([name], True)
    assert not exists or target.stat().st_mode & 0o777 == 0o600


def test_a_link_to_a_folder_that_is_yet_to_be_made():
    for name, command in (("images", "export in.dmdp --format png"), ("report", "duty in.dmdp")):
        Path(name).symlink_to(f"real-{name}")
        run(*command.split(), "-o", name)
        assert Path(name).is_symlink()
        assert os.listdir(f"real-{name}")


def test_a_link_to_an_input_or_to_itself_is_refused():
    Path("link.dmdp").symlink_to("in.png")
    Path("loop.dmdp").symlink_to("loop.dmdp")
    assert "both input" in refusal(*WRITERS["out.dmdp"].split(), "link.dmdp")
    assert "both input" in refusal(*WRITERS["out.dmdp"].split(), "tiny.toml")
    assert "back to itself" in refusal(*WRITERS["out.dmdp"].split(), "loop.dmdp")


def test_a_file_on_standard_input_is_an_input_too():
    before = noise_video("in.mkv").read_bytes()
    with open("in.mkv") as source:
        done = subprocess.run([*PROCESS, "convert", "-", "-o", "in.mkv", "--force"], stdin=source)
    assert (done.returncode, Path("in.mkv").read_bytes()) == (1, before)


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1", "link"])
def test_standard_output_is_a_stream_also_when_it_is_a_file(name):
    Path("link").symlink_to("/dev/stdout")
    Path("log").write_text("earlier")
    with open("log", "a") as log:
        command = [*PROCESS, "convert", "in.png", "--device", "tiny.toml", "--json", "-o", name]
        done = subprocess.run(command, stdout=log, stderr=subprocess.PIPE, check=True)
    assert Path("log").read_bytes() == b"earlier" + Path("in.dmdp").read_bytes()
    assert json.loads(done.stderr)["frames"] == 1


@pytest.mark.parametrize("name", WRITERS)
def test_a_users_own_partial_file_stays(name):
    Path(f"{name}.partial").write_text("a download")
    run(*WRITERS[name].split(), name, expect=int(name == "out.dmdp"))
    assert Path(f"{name}.partial").read_text() == "a download"


def test_a_partial_file_that_is_a_link_is_not_written_through():
    Path("out.dmdp.partial").symlink_to("in.dmdp")
    before = Path("in.dmdp").read_bytes()
    assert "in the way" in refusal("convert", flat_image("b.png", "blue"), "-o", "out.dmdp")
    assert Path("in.dmdp").read_bytes() == before


def test_a_run_that_fails_at_once_leaves_an_earlier_partial_dump():
    left = Path("in.dmdp").rename("out.dmdp.partial").read_bytes()
    refusal("convert", "in.png", "-o", "out.dmdp", "--start", 5)
    assert Path("out.dmdp.partial").read_bytes() == left


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_an_export_leaves_look_alikes_and_names_them(force):
    own = dict.fromkeys(("image_0.png", "lut.csv", "frame1_sub_title.png"), b"precious")
    Path("out").mkdir()
    for name, data in own.items():
        Path("out", name).write_bytes(data)
    said = export("bmp", "out", *force).err
    assert all(name in said for name in own)
    export("png", "out", "--force")
    assert own.items() <= contents("out").items()
    assert not list(Path("out").glob("*.bmp"))


def test_an_exported_file_that_was_edited_stays():
    export("png", "out")
    edited = min(Path("out").glob("*.png"))
    edited.write_text("retouched")
    assert edited.name in export("bmp", "out", "--force").err
    assert list(Path("out").glob("*.png")) == [edited]


def test_a_file_whose_name_an_export_needs_is_set_aside_only_under_force():
    Path("out").mkdir()
    Path("out/image_00000.png").write_text("precious")
    assert "image_00000.png" in export("packed24", "out", expect=1).err
    assert contents("out") == {"image_00000.png": b"precious"}
    said = export("packed24", "out", "--force").err
    [aside] = Path("out").glob("set-aside-*")
    assert (aside.name in said, contents(aside)) == (True, {"image_00000.png": b"precious"})
    assert Path("out/image_00000.png").read_bytes().startswith(b"\x89PNG")


def test_a_manifest_cannot_name_a_file_outside_its_folder():
    export("png", "out")
    [manifest] = Path("out").glob(".*")
    name, checksum = json.loads(manifest.read_text()).popitem()
    Path("out", name).rename("outside.png")
    manifest.write_text(json.dumps({"../outside.png": checksum}))
    export("bmp", "out", "--force")
    assert Path("outside.png").exists()


def test_a_report_replaces_only_a_report():
    Path("files.csv").write_text("path\nin.png\n")
    for force in ([], ["--force"]):
        assert "both input" in refusal("duty", "files.csv", "-o", ".", *force)
    assert "--force" in refusal("duty", "in.dmdp", "-o", ".")
    assert Path("files.csv").read_text() == "path\nin.png\n"
    for idle in (0, 1):
        run("duty", "in.dmdp", "-o", "report", "--idle", idle, "--cycle", "50,20,30")
    assert (np.load("report/duty.npy") == 0.5).all()


def test_an_open_dump_and_a_mapped_array_are_known_as_inputs(tiny, monkeypatch):
    np.save("in.npy", np.ones((24, 44), bool))
    with pytest.raises(dmdplanes.Error, match="both input and output"):
        dmdplanes.convert(np.load("in.npy", mmap_mode="r"), "in.npy", device=tiny, force=True)
    dmdplanes.convert("in.npy", "keep.dmdp", device=tiny)
    Path("below").mkdir()
    with dmdplanes.open("keep.dmdp") as dump:
        monkeypatch.chdir("below")
        with pytest.raises(dmdplanes.Error, match="both input and output"):
            dmdplanes.export(dump, "../keep.dmdp", format="npy", force=True)


def test_a_folders_name_is_no_file_to_write(tiny):
    with pytest.raises(dmdplanes.Error, match="names a folder"):
        dmdplanes.convert(np.ones((24, 44), bool), "out/", device=tiny)


def test_frames_of_a_partial_dump_outlive_the_next_run(tiny):
    dmdplanes.convert(np.ones((9, 24, 44), bool), "whole.dmdp", device=tiny)
    Path("out.dmdp.partial").write_bytes(Path("whole.dmdp").read_bytes()[:-300])
    with dmdplanes.open("out.dmdp.partial") as partial:
        frames = partial[0], partial[-1]
        dmdplanes.convert(np.zeros((24, 44), bool), "out.dmdp", device=tiny)
        assert all((frame.planes[..., 0] == 255).all() for frame in frames)
        with pytest.raises(dmdplanes.Error, match="cut while it was open"):
            partial[5]
