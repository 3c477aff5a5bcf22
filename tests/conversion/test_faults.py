"""Real processes meet real signals, limits and pipes."""

import os
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import dmdplanes
from support import SAMPLES
from support.command import PROCESS, refusal, run
from support.media import counting_video, noise, noise_video
from support.waiting import PATIENCE_S, wait_for

resource = pytest.importorskip("resource")

FRAMES = noise(30, 24, 44, 3)
PARTIAL = Path("out.dmdp.partial")


def whole_frames(path):
    with suppress(dmdplanes.Error), dmdplanes.open(path) as dump:
        return [frame.planes.tobytes() for frame in dump]
    return []


@contextmanager
def started(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*PROCESS, *map(str, arguments)], **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_frames(count):
    wait_for(lambda: len(whole_frames(PARTIAL)) >= count)


def feed(process, frames):
    process.stdin.write(frames.tobytes())
    process.stdin.flush()


@pytest.fixture
def piped(tiny):
    """Converts raw frames from standard input, so that a test decides how far it gets."""
    arguments = ["--raw", "44x24:rgb24", "--device", tiny, "--dither", "blue"]
    Path("in.raw").write_bytes(FRAMES.tobytes())
    run("convert", "in.raw", "-o", "unbroken.dmdp", *arguments)
    Path("out.dmdp").write_text("precious")
    return ["convert", "-", "-o", "out.dmdp", "--force", *arguments]


def assert_resumes(piped):
    assert Path("out.dmdp").read_text() == "precious"
    kept = whole_frames(PARTIAL)
    assert kept
    assert kept == whole_frames("unbroken.dmdp")[: len(kept)]
    assert not run("info", PARTIAL, "--json").json["complete"]
    subprocess.run([*PROCESS, *piped, "--resume"], input=FRAMES.tobytes(), check=True)
    assert Path("out.dmdp").read_bytes() == Path("unbroken.dmdp").read_bytes()
    assert not PARTIAL.exists()


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_waiting_for_input(piped, sent):
    with started(*piped) as process:
        feed(process, FRAMES[:20])
        wait_for_frames(10)
        process.send_signal(sent)
        code = process.wait(PATIENCE_S)
        said = process.stderr.read().decode().splitlines()
    if sent != signal.SIGKILL:
        assert (code, said[0]) == (130, "error: interrupted")
        assert said[1:] == [
            f"{PARTIAL} holds {len(whole_frames(PARTIAL))} frames; --resume goes on from there"
        ]
    assert_resumes(piped)


@pytest.mark.parametrize(("sent", "compress"), [(signal.SIGINT, "zstd"), (signal.SIGKILL, "none")])
def test_a_signal_while_every_stage_is_busy(sent, compress):
    clips = [noise_video("in.mkv", 10, size=(90, 160))] * 15
    Path("small.toml").write_text("columns = 300\nrows = 170\n")
    options = ["--device", "small.toml", "--compress", compress]
    # The reference is slow enough to be caught at work, and gives the same bits.
    with started("convert", *clips, "-o", "out.dmdp", *options, "--backend=reference") as process:
        wait_for_frames(3)
        process.send_signal(sent)
        assert process.wait(PATIENCE_S) == (130 if sent == signal.SIGINT else -signal.SIGKILL)
    assert not Path("out.dmdp").exists()
    run("convert", *clips, "-o", "out.dmdp", *options, "--resume")
    run("convert", *clips, "-o", "unbroken.dmdp", *options)
    assert Path("out.dmdp").read_bytes() == Path("unbroken.dmdp").read_bytes()


def test_a_write_that_the_system_refuses_half_way(piped):
    room = Path("unbroken.dmdp").stat().st_size // 2
    outcome = subprocess.run(
        [*PROCESS, *piped],
        input=FRAMES.tobytes(),
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        timeout=PATIENCE_S,
    )
    assert (outcome.returncode, PARTIAL.stat().st_size) == (1, room)
    assert outcome.stderr.decode().splitlines() == [
        "error: out.dmdp: cannot write it: file too large",
        f"{PARTIAL} holds {len(whole_frames(PARTIAL))} frames; --resume goes on from there",
    ]
    assert_resumes(piped)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_device_leaves_no_thread_behind(tiny):
    clip, threads = counting_video("in.mkv", 40), threading.active_count()
    assert "no space left" in refusal("convert", clip, "-o", "/dev/full", "--device", tiny)
    assert threading.active_count() == threads


def test_a_reader_that_leaves():
    with started("convert", SAMPLES / "clip.mp4", "-o", "-", "--device", "dlp2010") as process:
        process.stdout.read(2_000_000)
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 1
        assert process.stderr.read() == b"error: the reader closed the pipe before the end\n"


def test_ctrl_c_while_the_reader_stalls():
    with started("convert", SAMPLES / "clip.mp4", "-o", "-", "--device", "dlp2010") as process:
        process.stdout.read(100_000)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 130


def test_a_second_run_cannot_touch_an_output_being_written(piped, tiny):
    with started(*piped) as first:
        feed(first, FRAMES[:20])
        wait_for_frames(10)
        for flags in ([], ["--resume"]):
            second = ["convert", counting_video("in.mkv"), "-o", "out.dmdp", "--force", *flags]
            assert "another run is writing it" in refusal(*second, "--device", tiny, "--json")
        first.communicate(FRAMES[20:].tobytes(), PATIENCE_S)
    assert Path("out.dmdp").read_bytes() == Path("unbroken.dmdp").read_bytes()
