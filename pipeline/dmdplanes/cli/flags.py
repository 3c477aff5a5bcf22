"""Turns declared options into flags. Values stay text, so that Python gets the same checks."""

import re
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import click

from dmdplanes.parsing.options import Option, Uses, flag_name

Callback = Callable[..., None]
Decorator = Callable[[Callback], Callback]

_PLAIN_HEADING = "Options"


def option(names: str, metavar: str, text: str, default: object = None, **more: Any) -> Decorator:
    if default is not None:
        more |= {"default": default, "show_default": True}
    more.setdefault("shell_complete", _completer(metavar))
    return click.option(*names.split(), metavar=metavar, help=text, **more)


def files(name: str, **more: Any) -> Decorator:
    """An argument that names files."""
    return click.argument(name, shell_complete=_completer("FILE"), **more)


def _completer(metavar: str) -> Callable[[click.Context, click.Parameter, str], list[Any]]:
    """The metavar tells what a value may be: words in lower case, a device's NAME, or a path."""

    def complete(_: click.Context, __: click.Parameter, typed: str) -> list[Any]:
        from click.shell_completion import CompletionItem

        from dmdplanes.model.devices import builtin_names

        parts = metavar.split("|")
        words = [part for part in parts if re.fullmatch(r"[a-z][a-z0-9]*", part)]
        words += builtin_names() if "NAME" in parts else []
        if matches := [word for word in words if word.startswith(typed)]:
            return matches
        is_path = re.search(r"FILE|DIR|OUT|INPUT|\.png", metavar)
        return [CompletionItem(typed, type="file")] if is_path else []

    return complete


def switch(names: str, text: str) -> Decorator:
    return click.option(*names.split(), is_flag=True, help=text)


json_switch = switch("--json as_json", "Print the result as JSON.")
force_switch = switch("--force", "Overwrite the output if it exists.")


def with_options(*tables: Mapping[str, Option], listed: Uses | None = None) -> Decorator:
    """Adds declared options to a command, which gets those that were given as `options`.

    Its help shows those that `listed` covers, or else all.
    """
    declared = {name: own for table in tables for name, own in table.items()}

    def decorate(callback: Callback) -> Callback:
        @wraps(callback)
        def gathering(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in declared}
            given = {name: value for name, value in values.items() if value not in (None, False)}
            flipped = {name: not declared[name].default for name in given if given[name] is True}
            callback(options=given | flipped, **arguments)

        extended: Callback = gathering
        for name, own in reversed(declared.items()):
            extended = _flag(name, own, listed is None or listed.covers(name, own.group))(extended)
        return extended

    return decorate


def _flag(name: str, own: Option, is_listed: bool) -> Decorator:
    shared: dict[str, Any] = {
        "cls": _OptionUnderHeading,
        "heading": own.group,
        "hidden": not is_listed,
    }
    if isinstance(own.default, bool):
        word = flag_name(f"no_{name}" if own.default else name)
        return click.option(word, name, is_flag=True, help=own.help, **shared)
    text = own.help if own.default is None else f"{own.help}  [default: {own.default}]"
    return click.option(
        flag_name(name),
        metavar=own.metavar,
        help=text,
        shell_complete=_completer(own.metavar),
        **shared,
    )


class _OptionUnderHeading(click.Option):
    def __init__(self, *arguments: Any, heading: str, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.heading = heading


class Command(click.Command):
    """Its help lists the options under the headings of their groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {_PLAIN_HEADING: []}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "heading", _PLAIN_HEADING), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def command(callback: Callback) -> click.Command:
    return click.command(cls=Command)(callback)
