"""Builds and talks to device.cpp."""

import re
import struct
import subprocess
import tempfile
from pathlib import Path

from support import ROOT
from support.needs import program

ALLOCATE, FREE, WRITE, READ, COPY, FILL, LAUNCH = range(7)


class DeviceCrashed(AssertionError):
    pass


def kernel_names(source):
    plain = re.findall(r"^DMD_KERNEL (\w+)\(", source, re.MULTILINE)
    by_kind = re.findall(r"DMD_KERNEL (\w+)##KIND\(", source)
    kinds = re.findall(r"^DMD_SOURCE_KERNELS\((\w+)\)", source, re.MULTILINE)
    return plain + [name + kind for name in by_kind for kind in kinds]


def compile_with_kernels(source, output, *flags, kernels=ROOT / "kernels"):
    """Every .cu file is included as it is, so a new file or kernel needs no change here."""
    lines = []
    for path in sorted(kernels.glob("cuda/*.cu")):
        lines.append(f'#include "{path}"')
        lines += [f'bool has_{n} = enroll("{n}", {n});' for n in kernel_names(path.read_text())]
    (output.parent / "kernels.inc").write_text("\n".join(lines))
    # Without contraction, as NVRTC is told with --fmad=false. Fibers switch no shadow stack.
    exact = ["-std=c++17", "-ffp-contract=off", "-fno-strict-aliasing", "-fcf-protection=none"]
    source = Path(__file__).with_name(source)
    command = [program("g++"), *exact, f"-I{output.parent}", source, *flags, "-o", output]
    subprocess.run(command, check=True)
    return output


def build(folder, kernels=ROOT / "kernels", optimize="-O1"):
    sanitize = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    return compile_with_kernels(
        "device.cpp", folder / "device", optimize, *sanitize, kernels=kernels
    )


class Device:
    def __init__(self, binary):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [binary], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log, bufsize=0
        )
        self.closed = False

    def send(self, *numbers, data=b"", reply_bytes=0):
        if self.closed:  # What is collected after a test has nothing left to free.
            return bytes(reply_bytes)
        rest, reply = memoryview(struct.pack(f"<{len(numbers)}Q", *numbers) + data), []
        try:
            while rest:
                rest = rest[self._process.stdin.write(rest) :]
            while reply_bytes:
                reply.append(self._process.stdout.read(reply_bytes))
                reply_bytes -= len(reply[-1])
                if not reply[-1]:
                    raise BrokenPipeError
        except BrokenPipeError:
            self._process.wait()
            self._log.seek(0)
            self.closed = True
            raise DeviceCrashed(self._log.read().decode()) from None
        return b"".join(reply)

    def launch(self, name, grid, block, arguments):
        blobs = b"".join(
            struct.pack("<Q", len(part)) + part for part in [name.encode(), *arguments]
        )
        self.send(LAUNCH, *(*grid, 1, 1)[:3], *block, len(arguments), data=blobs)

    def close(self):
        self.closed = True
        self._process.communicate()
        self._log.close()
