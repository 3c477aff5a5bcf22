"""Options that several commands share."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Annotated, Any

import typer

from ..options import Declared
from ..settings import OPTIONS

Command = Callable[..., None]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output if it exists.")]


def text_option(metavar: str, text: str, *names: str) -> Any:
    """An option whose value the library parses, so that Python callers get the same checks."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def render_options(names: Iterable[str] = OPTIONS) -> Callable[[Command], Command]:
    return with_options({name: OPTIONS[name] for name in names})


def with_options(declared: Declared) -> Callable[[Command], Command]:
    """Adds options to a command, which gets those that were given as `options`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def extended(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in declared}
            options = {name: value for name, value in given.items() if value not in (None, False)}
            command(options=options, **arguments)

        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "options"]
        parameters += [_parameter(*own) for own in declared.items()]
        setattr(extended, "__signature__", inspect.Signature(parameters))  # noqa: B010
        extended.__annotations__ = {each.name: each.annotation for each in parameters}
        return extended

    return decorate


def _parameter(name: str, option: Mapping[str, Any]) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    kind, default = inspect.Parameter.KEYWORD_ONLY, option["default"]
    if default is False:
        switch = Annotated[bool, typer.Option(flag, help=option["help"])]
        return inspect.Parameter(name, kind, default=False, annotation=switch)
    text = option["help"] if default is None else f"{option['help']}  [default: {default}]"
    value = Annotated[str | None, text_option(option["metavar"], text, flag)]
    return inspect.Parameter(name, kind, default=None, annotation=value)
