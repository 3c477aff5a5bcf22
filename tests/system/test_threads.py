"""Stages that run on threads of their own."""

import subprocess
import sys
import threading
from pathlib import Path

from dmdplanes.system import threads

_AFTER_THE_MAIN_THREAD = """
import threading, numpy as np
from dmdplanes import convert, estimate_duty

def work():
    threading.main_thread().join()
    frames = np.random.default_rng(0).integers(0, 256, (9, 8, 8, 3), np.uint8)
    print(convert(frames, "a.dmdp", device="dlp2010", compress="fast", threads=2).frames)
    estimate_duty(["a.dmdp"], report="report")

threading.Thread(target=work).start()
"""


def test_a_job_on_a_thread_outlives_the_main_thread():
    done = subprocess.run(
        [sys.executable, "-c", _AFTER_THE_MAIN_THREAD], capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("9\n", "")
    assert Path("report/report.html").exists()


def test_a_stage_runs_ahead_by_its_depth_and_no_further():
    made, full = [], threading.Event()

    def numbers():
        for number in range(100):
            made.append(number)
            if len(made) == 5:  # One in use, three waiting, one in hand.
                full.set()
            yield number

    running = threading.active_count()
    stage = threads.read_ahead(numbers(), depth=3)
    assert next(stage) == 0
    assert full.wait(30)
    stage.close()
    assert (len(made), threading.active_count()) == (5, running)
