"""Options that several commands share."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Annotated, Any

import typer

from ..settings import OPTIONS

Command = Callable[..., None]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output if it exists.")]


def text_option(metavar: str, text: str, *names: str) -> Any:
    """An option whose value the library parses, so that Python callers get the same checks."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def render_options(names: Iterable[str] = OPTIONS) -> Callable[[Command], Command]:
    """Adds render options to a command, which gets those that were given as `options`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            options = {name: value for name, value in given.items() if value not in (None, False)}
            command(options=options, **arguments)

        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "options"]
        parameters += [_parameter(name) for name in names]
        setattr(with_options, "__signature__", inspect.Signature(parameters))  # noqa: B010
        with_options.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_options

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    option, flag = OPTIONS[name], f"--{name.replace('_', '-')}"
    kind, default = inspect.Parameter.KEYWORD_ONLY, option["default"]
    if default is False:
        switch = Annotated[bool, typer.Option(flag, help=option["help"])]
        return inspect.Parameter(name, kind, default=False, annotation=switch)
    text = option["help"] if default is None else f"{option['help']}  [default: {default}]"
    value = Annotated[str | None, text_option(option["metavar"], text, flag)]
    return inspect.Parameter(name, kind, default=None, annotation=value)
