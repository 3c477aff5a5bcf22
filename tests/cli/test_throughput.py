"""What the long commands set for their own process, and the library leaves alone."""

import os
import subprocess
import sys

import pytest

from support.media import flat_image

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's policies")

_TELLING_THE_POLICY = """
import atexit, os, sys
os.sched_setscheduler(0, getattr(os, sys.argv.pop(1)), os.sched_param(0))
atexit.register(lambda: print(os.sched_getscheduler(0)))
"""
_COMMAND = "from dmdplanes.cli import main; main()"


@pytest.mark.parametrize(
    ("code", "words", "before", "after"),
    [
        (_COMMAND, "convert a.png -o a.dmdp", "SCHED_OTHER", "SCHED_BATCH"),
        (_COMMAND, "duty --help", "SCHED_OTHER", "SCHED_BATCH"),
        (_COMMAND, "duty --help", "SCHED_IDLE", "SCHED_IDLE"),
        (_COMMAND, "stream --help", "SCHED_OTHER", "SCHED_OTHER"),
        (
            "import dmdplanes; dmdplanes.convert('a.png', 'a.dmdp')",
            "",
            "SCHED_OTHER",
            "SCHED_OTHER",
        ),
    ],
)
def test_only_long_commands_wait_for_their_turns_and_only_by_default(code, words, before, after):
    flat_image("a.png", "red")
    command = [sys.executable, "-c", _TELLING_THE_POLICY + code, before, *words.split()]
    printed = subprocess.check_output(command, text=True)
    assert int(printed.split()[-1]) == getattr(os, after)
