"""Runs the command line."""

import contextlib
import io
import json
import sys
from typing import NamedTuple

from dmdplanes import cli

PROCESS = [sys.executable, "-m", "dmdplanes"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run(*arguments, expect=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.run([str(argument) for argument in arguments])
    assert code == expect, err.getvalue()
    return Outcome(code, out.getvalue(), err.getvalue())


def refusal(*arguments, expect=1):
    """The one-line error of a command that must fail."""
    outcome = run(*arguments, expect=expect)
    assert outcome.out == ""
    [line] = outcome.err.splitlines()
    assert line.startswith("error: ")
    return line


def export(format_name, output, *flags, expect=0):
    """Of in.dmdp."""
    return run("export", "in.dmdp", "--format", format_name, "-o", output, *flags, expect=expect)
