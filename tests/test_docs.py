"""The manual's examples run, its links lead somewhere, and it leaves nothing out.

A block fenced as `sh` or `python` runs, after those above it on its page. One with a file name
after its language is saved under that name.
"""

import os
import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from dmdplanes import cli
from dmdplanes.model import devices
from support import ROOT, SAMPLES
from support.command import run
from support.media import flat_image

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TEXT = {page: page.read_text("utf-8") for page in PAGES}
FENCED = re.compile(r"(?ms)^```(\w*) ?(\S*)\n(.*?)^```$")
PLAIN_COMMAND = re.compile(r"dmdplanes ([\w ./,=-]+?)(?: +#.*)?")


def run_script(script):
    """In this process, unless there is something in it for a shell to do."""
    commands = [PLAIN_COMMAND.fullmatch(line) for line in script.splitlines()]
    if all(commands):
        for command in commands:
            run(*command[1].split())
    else:
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], check=True)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```sh\n" in TEXT[page] or "```python\n" in TEXT[page]],
    ids=lambda page: page.name,
)
def test_examples_run(page, monkeypatch):
    Path("samples").symlink_to(SAMPLES)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    names = {}
    for language, label, body in FENCED.findall(TEXT[page]):
        if "." in label:
            Path(label).write_text(body)
        elif language == "sh":
            run_script(body)
        elif language == "python":
            code = compile(body, page.name, "exec")
            if label != "untested":
                exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", FENCED.sub("", TEXT[page])):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", TEXT[target])
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_page_option_and_device_key_is_in_the_manual():
    commands = cli.app.commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    flags = {flag for flag in flags if flag.startswith("--")}
    assert "--gamma" in flags
    assert flags <= set(re.findall(r"--[a-z0-9-]+", "".join(TEXT.values())))
    assert all(f"`{key}`" in TEXT[ROOT / "docs/devices.md"] for key in devices.KEYS)
    assert all(f"({page.relative_to(ROOT).as_posix()})" in TEXT[PAGES[0]] for page in PAGES[1:])


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(ROOT / "docs/make_reference.py")


def test_the_reference_pages_are_those_of_the_code(reference):
    for name, text in reference["pages"]().items():
        assert TEXT[ROOT / "docs" / name] == text, "run docs/make_reference.py"


def test_the_json_keys_are_those_in_the_manual(tiny, reference):
    flat_image("in.png", "red")
    for command in (
        f"convert in.png -o in.dmdp --device {tiny}",
        "info in.dmdp --verify",
        "simulate in.dmdp -o out.png",
        "duty in.dmdp -o report",
        "sequence",
        "thermal --ceramic-c 55 --lumens 1500",
        "export in.dmdp --format raw -o in.raw",
        "compare in.dmdp in.raw",
        "control stop --capture usb.bin",
    ):
        tables = reference["RECORDS"][command.split()[0]]
        records = [record for lead, record in tables.items() if lead in ("", "`-o` adds:")]
        documented = {key for record in records for key in reference["meanings"](record)}
        assert set(run(*command.split(), "--json").json) == documented, command


@pytest.mark.builds
def test_the_pictures_can_be_drawn_again():
    subprocess.run([sys.executable, ROOT / "docs/make_pictures.py", "."], check=True)
    assert sorted(os.listdir()) == sorted(os.listdir(ROOT / "docs/pictures"))


def test_the_readmes_figures_are_rows_of_the_performance_page():
    section = re.search(r"(?s)## Speed(.*?)\n## ", TEXT[PAGES[0]])[1]
    rows = re.findall(r"(?m)^\|.*", section)
    assert len(rows) > 5
    assert set(rows) <= set(TEXT[ROOT / "docs/performance.md"].splitlines())
