"""Declares options. Values stay text for the library to parse, so Python gets the same checks."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import click

from dmdplanes.model.settings import OPTIONS
from dmdplanes.parsing.options import Declared

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def option(names: str, metavar: str, text: str, default: object = None, **more: Any) -> Decorator:
    if default is not None:
        more |= {"default": default, "show_default": True}
    return click.option(*names.split(), metavar=metavar, help=text, **more)


def switch(names: str, text: str) -> Decorator:
    return click.option(*names.split(), is_flag=True, help=text)


json_switch = switch("--json as_json", "Print the result as JSON.")
force_switch = switch("--force", "Overwrite the output if it exists.")


def render_options(names: Iterable[str] = OPTIONS) -> Decorator:
    return with_options({name: OPTIONS[name] for name in names})


def with_options(declared: Declared) -> Decorator:
    """Adds options to a command, which gets those that were given as `options`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in declared}
            options = {name: value for name, value in given.items() if value not in (None, False)}
            command(options=options, **arguments)

        extended: Command = gathering
        for name, own in reversed(list(declared.items())):
            flag, text, default = f"--{name.replace('_', '-')}", own["help"], own["default"]
            text += f"  [default: {default}]" * (default is not None and default is not False)
            add = switch(flag, text) if default is False else option(flag, own["metavar"], text)
            extended = add(extended)
        return extended

    return decorate
