"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import errno
import gc
import logging
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import NoReturn

import click

from dmdplanes.errors import Error, UsageError, log, raise_if_out_of_resources
from dmdplanes.system.streams import is_closed_pipe

from .printing import say

_COMMANDS = sorted(
    module.name.removesuffix("_command")
    for module in pkgutil.iter_modules(__path__)
    if module.name.endswith("_command")
)
_INTERRUPTED = 130
_COMPLETION_VARIABLE = "_DMDPLANES_COMPLETE"
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # It would start a spinning thread per core, for nothing.
    "OPENCV_LOG_LEVEL": "SILENT",
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    "SDL_NO_SIGNAL_HANDLERS": "1",
    "SDL_WINDOWS_DPI_AWARENESS": "permonitorv2",  # Or Windows scales the window.
}


class _Commands(Mapping[str, click.Command]):
    """Each is in NAME_command.py, which is imported only when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in _COMMANDS:
            raise KeyError(name)
        command: click.Command = getattr(import_module(f".{name}_command", __name__), name)
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


@click.group(
    commands=_Commands(),
    invoke_without_command=True,
    subcommand_metavar="COMMAND ...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="dmdplanes", message="dmdplanes %(version)s")
@click.pass_context
def app(context: click.Context) -> None:
    """Images and video to DLP micromirror bitplanes, and what they do to each mirror.

    \b
    Example:
      dmdplanes convert clip.mp4 -o clip.dmdp --device dlp2010
    """
    if context.invoked_subcommand is None:
        say(*context.get_help().splitlines(), file=sys.stderr)
        context.exit(2)


def main() -> NoReturn:
    """Whatever is set for the whole process is set here. The library leaves all that alone."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if instruction := os.environ.get(_COMPLETION_VARIABLE):
        from click.shell_completion import shell_complete

        sys.exit(shell_complete(app, {}, "dmdplanes", _COMPLETION_VARIABLE, instruction))
    # These warn of metadata, of sizes and cut files that we rule on, and of software rendering.
    warnings.filterwarnings("ignore", module=r"(PIL|tifffile|imageio|pygame)\b")
    warnings.filterwarnings("ignore", module=r"dmdplanes\.controllers\.streaming\.display")
    logging.getLogger("tifffile").disabled = True
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):
            output.reconfigure(errors="backslashreplace")
    if sys.argv[1:2] in (["convert"], ["duty"]):
        from .throughput import favor_throughput

        favor_throughput()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        exit_code = run(sys.argv[1:])
    except Exception as error:
        exit_code = _fail_as_a_bug(error)
    try:
        _flush_output()
    except OSError:  # `run` has told of it, and the flush at exit would only fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    gc.freeze()  # Spares the interpreter its last passes over every object.
    sys.exit(exit_code)


def _flush_output() -> None:
    if sys.stdout:  # None if the shell has closed it.
        sys.stdout.flush()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar stands in for sys.stderr while it runs.
        say(f"notice: {record.getMessage()}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """Runs one command and returns its exit code."""
    handler = _Notices()
    log.addHandler(handler)
    try:
        _invoke(arguments)
        _flush_output()
    except click.exceptions.Exit as leaving:
        return leaving.exit_code
    except click.ClickException as error:
        where = getattr(getattr(error, "ctx", None), "command_path", "dmdplanes")
        return _fail(f"{error.format_message()} See `{where} --help`.", error, error.exit_code)
    except Error as error:
        return _fail(str(error), error, 2 if isinstance(error, UsageError) else 1)
    except KeyboardInterrupt as error:
        return _fail("interrupted", error, _INTERRUPTED)
    except OSError as error:
        if is_closed_pipe(error) and not error.filename:
            return _fail("the reader closed the pipe before the end", error, 1)
        return _fail(f"{error.filename or 'output'}: {error.strerror or error}", error, 1)
    finally:
        log.removeHandler(handler)
    return 0


def _invoke(arguments: list[str]) -> None:
    try:
        with app.make_context("dmdplanes", list(arguments)) as context:
            app.invoke(context)
    except (Error, click.ClickException, click.exceptions.Exit):
        raise
    except Exception as error:
        if getattr(error, "errno", None) != errno.ENOSPC:  # That one names its file.
            raise_if_out_of_resources(error)
        raise


def _fail(message: str, error: BaseException, exit_code: int) -> int:
    say(f"error: {message}", *getattr(error, "__notes__", ()), file=sys.stderr)
    return exit_code


def _fail_as_a_bug(error: Exception) -> int:
    import platform
    import traceback

    from dmdplanes.system.fingerprint import package_versions

    say(
        *"".join(traceback.format_exception(error)).splitlines(),
        "error: this is a bug in dmdplanes; please report it, with your command and all this text",
        f"Python {platform.python_version()} on {platform.platform()}; {package_versions()}",
        file=sys.stderr,
    )
    return 1
