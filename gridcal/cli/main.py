"""The `gridcal` program: find the command, run it, and turn what happens into an exit status."""

import errno
import inspect
import os
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from gridcal._errors import GridcalError, reworded, suggestion
from gridcal._version import __version__
from gridcal.cli import commands, output
from gridcal.cli.arguments import with_repeated_flags
from gridcal.cli.options import spelt_out

#: The order in `--help`, which is that of a day's work.
_ORDER = (
    "demo",
    "fetch",
    "ingest",
    "check",
    "fit",
    "apply",
    "verify",
    "compare",
    "update",
    "run",
    "prune",
    "export",
    "explore",
    "info",
)
_INTERRUPTED, _CLOSED_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE
_SYSTEM_FAILURES = (
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ESTALE, errno.EMFILE),
    *(errno.ECONNREFUSED, errno.ECONNRESET, errno.ETIMEDOUT, errno.ENETUNREACH, errno.EHOSTUNREACH),
)


class _UsageError(GridcalError):
    """A fault in the command line itself, which speaks of options even under `run`."""


def main() -> NoReturn:
    """The entry point."""
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        with output.reporting(partial(_as_typed, arguments)):
            status = _dispatch(list(arguments))
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_stdout()
        return _CLOSED_PIPE
    except GridcalError as error:
        output.error(_as_typed(arguments, error))
        # Stores report the system's failures in its own words, which also survive the way from a worker.
        failed = any(os.strerror(code) in str(error) for code in _SYSTEM_FAILURES)
        return output.FAILED if failed else output.BAD_INPUT
    except OSError as error:
        output.error(_describe(error))
        return output.FAILED
    except MemoryError:
        output.error("Out of memory. Select less with --leads or --region, or use fewer --workers.")
        return output.FAILED


def command_names() -> list[str]:
    """The commands, in the order of `--help`."""
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    return sorted(names, key=lambda name: (_ORDER.index(name) if name in _ORDER else len(_ORDER), name))


def _as_typed(arguments: Sequence[str], message: str | Exception) -> str:
    """A message with its advice as the command's options or, under `run`, as the recipe's keys."""
    if not arguments or (name := arguments[0]) not in command_names():
        return reworded(message, "option")
    if name == "run" and not isinstance(message, _UsageError):
        from gridcal.jobs.recipe_file import all_keys

        return reworded(message, "key", all_keys())
    options = _program([name]).commands[name].params
    return reworded(
        message, "option", [flag for each in options for flag in (*each.opts, *each.secondary_opts)]
    )


def _dispatch(arguments: list[str]) -> int:
    names = command_names()
    if arguments[:1] in ([], ["help"]):
        arguments = [*arguments[1:2], "--help"]
    name = arguments[0]
    if name not in names and not name.startswith("-"):
        raise GridcalError(f"There is no command {name!r}. {suggestion(name, names)}")
    program = _program([name] if name in names else names)
    if name in names:
        arguments[1:] = with_repeated_flags(arguments[1:], program.commands[name].params)
    try:
        with program.make_context("gridcal", arguments) as context:
            program.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code
    except Exception as error:
        # Some releases of Typer raise Click's usage errors, and others private copies of them.
        if not hasattr(error, "format_message"):
            raise
        usage = f"gridcal {name}" if name in names else "gridcal"
        raise _UsageError(f"{error.format_message()}\nSee '{usage} --help'.") from None
    return 0


def _program(names: Sequence[str]) -> Any:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(help=_help(_root))(_root)
    for name in names:
        command = import_module(f"{commands.__name__}.{name}").command
        text = _help(command)
        app.command(name, help=text, short_help=text.partition("\n\n")[0])(spelt_out(command))
    return typer.main.get_command(app)


def _help(function: Any) -> str:
    """A docstring, with Click's mark against rewrapping on each paragraph that has indented lines."""
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    return "\n\n".join(f"\b\n{p}" if "\n " in f"\n{p}" and "\b" not in p else p for p in paragraphs)


def _print_version(wanted: bool) -> None:
    if wanted:
        output.say(f"gridcal {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Turn raw ensemble forecasts into calibrated quantile grids.

    Examples:
      gridcal demo
      gridcal ingest gefs/*.grib2 -o gefs.zarr
      gridcal fit ekdmos --forecast gefs.zarr --truth era5.zarr --period 2000/2018 -o model.zarr
      gridcal apply model.zarr --forecast gefs.zarr --period 2019 -o calibrated.zarr
      gridcal verify calibrated.zarr --truth era5.zarr

    Exit status: 0 done, 1 failed, 2 bad input, 3 done but with gaps that a rerun may fill,
    4 done but a health check failed.
    """


def _describe(error: OSError) -> str:
    reason = (error.strerror or str(error) or type(error).__name__).rstrip(".")
    return f"{error.filename}: {reason}." if error.filename else f"{reason}."


def _discard_stdout() -> None:
    """Python flushes stdout once more as it exits, and would complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
