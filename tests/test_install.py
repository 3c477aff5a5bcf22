"""Each way to install, in a clean environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

from support import DEVICES, ROOT, SAMPLES
from support.needs import program

pytestmark = pytest.mark.builds


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted changes count."""
    folder = tmp_path_factory.mktemp("source") / "dmdplanes"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", "build"))
    git = [program("git"), "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=test"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return folder


def built(repository, kind):
    subprocess.run([sys.executable, "-m", "build", f"--{kind}", "-o", kind, repository], check=True)
    [package] = Path(kind).iterdir()
    return package


def install(requirement, *flags, **options):
    venv.create("clean")
    pip = [sys.executable, "-m", "pip", "--python", "clean/bin/python"]
    return subprocess.run(
        [*pip, "install", "--no-compile", *flags, requirement],
        capture_output=True,
        text=True,
        **options,
    )


def check_contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    tops = {name.split("/")[0] for name in names}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"dmdplanes"}
    sources = [*ROOT.glob("kernels/cuda/*"), *ROOT.glob("kernels/common/*")]
    assert any(source.suffix == ".cu" for source in sources)
    expected = [
        *("py.typed", "__init__.pyi", "_native.pyi", "duty/report/report.html"),
        *("viewer/static/index.html", "viewer/static/main.js"),
        *(f"model/devices/{device}.toml" for device in DEVICES),
        *(source.relative_to(ROOT) for source in sources),
    ]
    assert {f"dmdplanes/{name}" for name in expected} <= names


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_it_installs_and_runs(repository, kind):
    requirement = f"git+{repository.as_uri()}" if kind == "git" else built(repository, kind)
    if kind == "wheel":
        check_contents(requirement)
    installed = install(requirement)
    assert installed.returncode == 0, installed.stdout + installed.stderr

    def result(*arguments):
        return json.loads(subprocess.check_output(["clean/bin/dmdplanes", *arguments, "--json"]))

    clip = SAMPLES / "clip.mp4"
    wrote = result("convert", clip, "-o", "out.dmdp", "--device=dlp2010", "--frames=5")
    duty = result("duty", "out.dmdp", "-o", "report")
    seen = result("simulate", "out.dmdp", "-o", "seen.png", "--source", clip)
    assert (wrote["frames"], duty["frames"]) == (5, 5)
    assert duty["mean_on"] == pytest.approx(wrote["mean_on"])
    assert seen["psnr_db"] > 50  # 8-bit rounding alone leaves 59 dB.
    assert Path("report/report.html").is_file()
    shutil.rmtree("clean")


def test_the_tests_pass_at_the_lowest_declared_versions(repository):
    project = tomllib.loads((repository / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["cluster"], *extras["display"], *extras["usb"]]
    assert all(">=" in requirement for requirement in declared)
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    lowest.append("pyparsing<3.2")  # Later ones warn of how the oldest Matplotlib calls them.
    installed = install(repository, *lowest, "pytest", "pytest-xdist")
    assert installed.returncode == 0, installed.stdout + installed.stderr
    # These test the compilers, the type checker and the browser, not the libraries.
    apart = ["--ignore=tests/kernels", "--ignore=tests/test_types.py", "-k", "not browser"]
    tests = [os.path.abspath("clean/bin/python"), "-m", "pytest", "-q", "--numprocesses=2", *apart]
    subprocess.run(tests, cwd=repository, check=True)
    shutil.rmtree("clean")


def test_without_a_compiler_it_says_what_to_get(repository):
    environment = {name: value for name, value in os.environ.items() if name not in ("CC", "CXX")}
    Path("bin").mkdir()
    Path("bin/uname").symlink_to(program("uname"))
    failed = install(repository, "--no-deps", env=environment | {"PATH": os.path.abspath("bin")})
    assert failed.returncode != 0
    said = " ".join((failed.stdout + failed.stderr).split())
    assert "needs a C++17 compiler" in said
    assert "apt install g++" in said
