"""Writes options.md and json.md from the declarations in the code: python docs/make_reference.py"""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import click

from dmdplanes import cli
from dmdplanes.backend_check import BackendCheck, RouteResult
from dmdplanes.cli.control_command import Control
from dmdplanes.cli.simulate_command import Simulation
from dmdplanes.controllers.comparison.comparer import Comparison
from dmdplanes.controllers.driver import Status, Upload
from dmdplanes.controllers.exports.exporter import Export
from dmdplanes.controllers.streaming.pacing import Delivery
from dmdplanes.conversion.converter import Conversion
from dmdplanes.dump.inspection import DumpFacts
from dmdplanes.duty.advice import records
from dmdplanes.duty.library.result import FileDuty
from dmdplanes.model.sequence.summary import Timeline
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.limits import Thermal

RECORDS: dict[str, dict[str, type]] = {  # By command, and by the words that lead to each table.
    "backends": {"A list, with one entry for each:": BackendCheck, "`end_to_end`:": RouteResult},
    "compare": {"": Comparison},
    "control": {"": Control, "`control status` adds:": Status},
    "convert": {"": Conversion},
    "duty": {
        "": records.Summary,
        "`-o` adds:": records.ReportDetails,
        "Each of `remedies` and `changes`. Only a change has `options`:": records.Change,
        "Each of `regions`:": records.Region,
        "Each of a region's `files`:": records.Culprit,
        "`bars`:": records.Bars,
        "`against`:": records.Against,
        "The columns of the report's `files.csv`, and each of `files` in Python:": FileDuty,
    },
    "export": {"": Export},
    "info": {"": DumpFacts},
    "sequence": {"": Timeline},
    "simulate": {"": Simulation},
    "stream": {"": Delivery},
    "thermal": {"": Thermal},
    "upload": {"": Upload},
}
_MADE_BY = "<!-- Made by docs/make_reference.py. Change the code's declarations, and run it. -->"
_OPTIONS_START = """# Options

`dmdplanes COMMAND --help` says the same. In [Python](python.md), an option is a keyword, with `_`
for `-`. [Command line](command-line.md) has what all commands share.

## Render options

`convert`, `duty`, `stream`, `sequence` and `Renderer` take these. [Concepts](concepts.md) and
[The projector's screen](projector.md) explain them."""
_JSON_START = """# JSON

What each command prints with `--json`. The result of a [Python](python.md) call has the same
fields. Keys carry their unit. Duties and shares run from 0 to 1.

`devices --json` lists each built-in device's [profile keys](devices.md#your-own-device). It adds
`load_time_us`, the time to load one plane, and `lab`, which is true without data sheet figures."""


def meanings(record: type) -> dict[str, str]:
    """Each field's docstring, with those of its base classes first."""
    found = {}
    for own in reversed(record.__mro__):
        if own.__module__.startswith("dmdplanes"):
            [definition] = ast.parse(inspect.getsource(own)).body
            assert isinstance(definition, ast.ClassDef)
            for field, after in pairwise([*definition.body, None]):
                if isinstance(field, ast.AnnAssign):
                    name = ast.unparse(field.target)
                    assert isinstance(after, ast.Expr), f"{own.__name__}.{name} has no docstring"
                    found[name] = " ".join(ast.literal_eval(after.value).split())
    return found


def _table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = [(f"`{name}`", text) for name, text in rows]
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in cells)
    return "\n".join([f"| {heading} | meaning |", "|---|---|", *(f"| {line} |" for line in lines)])


def _options_table(command: click.Command, options: Iterable[click.Parameter]) -> str:
    def in_words(text: str) -> str:
        text = re.sub(r" +\[default: (.*?)\]", r" Default: \1.", text)
        text = re.sub(r"(?<![\w`])(--?[a-z][a-z0-9-]*)", r"`\1`", text)
        return re.sub(r" +\[.*<=.*\]", "", text).replace("  [required]", " Required.")

    records = (own.get_help_record(click.Context(command)) for own in options)
    return _table("option", ((name, in_words(text)) for name, text in filter(None, records)))


def _options_page() -> Iterator[str]:
    yield _OPTIONS_START
    commands, declared = cli.app.commands, Settings.declared()
    for group in dict.fromkeys(own.group for own in declared.values()):
        options = [
            own for own in commands["convert"].params if own.name in Settings.declared(group)
        ]
        yield f"### {group}\n\n{_options_table(commands['convert'], options)}"
    for name, command in commands.items():
        options = [own for own in command.params if isinstance(own, click.Option)]
        takes_all = declared.keys() <= {own.name for own in options}
        options = [own for own in options if not (takes_all and own.name in declared)]
        usage = " ".join(command.collect_usage_pieces(click.Context(command))[1:])
        yield f"## {name}\n\n`{f'dmdplanes {name} {usage}'.strip()}`"
        yield command.get_short_help_str(200) + takes_all * (
            " It also takes the [render options](#render-options)."
        )
        yield _options_table(command, options)


def _json_page() -> Iterator[str]:
    yield _JSON_START
    for command, tables in RECORDS.items():
        yield f"## {command}"
        for lead, record in tables.items():
            rows = meanings(record).items()
            yield from filter(None, [lead])
            yield _table("key", ((key, _in_json_words(text)) for key, text in rows))


def _in_json_words(text: str) -> str:
    return re.sub(r"(?<=[a-z] )None\b", "null", text).replace(". None ", ". Null ")


def pages() -> dict[str, str]:
    parts = {"options.md": _options_page(), "json.md": _json_page()}
    return {name: "\n\n".join([*own, _MADE_BY]) + "\n" for name, own in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8")
