"""Prints each row kernel's time in each variant: `python tests/kernels/time_rows.py`."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

if __name__ == "__main__":
    source = Path(__file__).resolve().parent
    folder = source.parents[1] / "build" / "time-rows"
    # The `test` extra installs CMake and Ninja beside this interpreter.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    for arguments in (
        ["-GNinja", "-DCMAKE_BUILD_TYPE=Release", "-S", source, "-B", folder],
        ["--build", folder, "--target", "check_rows"],
    ):
        done = subprocess.run(["cmake", *arguments], stdout=subprocess.PIPE, text=True, check=False)
        if done.returncode:
            sys.exit(done.stdout)
    sys.exit(subprocess.call([folder / "check_rows", "--time"]))
