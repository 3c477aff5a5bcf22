"""What a test needs from the machine: a visible skip for a user, a failure in CI."""

import os
import shutil
import sysconfig

import pytest


def missing(what, switch="DMDPLANES_REQUIRE_ALL"):
    if os.environ.get(switch) == "1":
        pytest.fail(f"needs {what} ({switch}=1)")
    pytest.skip(f"needs {what}")


def program(name):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return shutil.which(name, path=path) or missing(name)
