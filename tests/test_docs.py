"""The manual's examples run, its links lead somewhere, and it leaves nothing out.

A block fenced as `sh` or `python` runs, after those above it on its page. One with a file name
after its language is saved under that name.
"""

import os
import re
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

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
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
    assert all(f"(docs/{page.name})" in TEXT[PAGES[0]] for page in PAGES[1:])


def test_the_json_keys_are_those_in_the_manual(tiny):
    lists = re.findall(r"(?s)\nJSON: (.*?)\.\n", "".join(TEXT.values()))
    documented = [set(re.findall(r"`(\w+)`", text)) for text in lists]
    flat_image("in.png", "red")
    for command in (
        f"convert in.png -o in.dmdp --device {tiny}",
        "info in.dmdp --verify",
        "simulate in.dmdp -o out.png",
        "duty in.dmdp -o report",
        "sequence",
        "thermal --ceramic-c 55 --lumens 1500",
    ):
        assert set(run(*command.split(), "--json").json) in documented, command


def test_the_pictures_can_be_drawn_again():
    subprocess.run([sys.executable, ROOT / "docs/make_pictures.py", "."], check=True)
    assert sorted(os.listdir()) == sorted(os.listdir(ROOT / "docs/pictures"))


def test_the_readmes_figures_are_those_of_the_performance_page():
    def figures(text):
        return set(re.findall(r"\d[\d.,]*\d|\d", text))

    copied = figures(re.search(r"(?s)## Speed(.*?)\n## ", TEXT[PAGES[0]])[1])
    assert len(copied) > 5
    assert copied <= figures(TEXT[ROOT / "docs/performance.md"])
