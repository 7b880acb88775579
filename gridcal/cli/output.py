"""What commands print: results on stdout and all else on stderr. No text is ever read as markup."""

import json
import logging
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from gridcal._errors import GridcalWarning

#: Exit statuses. A command ends with one by `raise typer.Exit(output.GAPS)`.
FAILED, BAD_INPUT, GAPS, UNHEALTHY = 1, 2, 3, 4

_BOLD, _RED, _YELLOW = "1", "1;31", "33"
# A file's name or attributes could otherwise steer the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?\s?(%|h|min|[kMGT]?B)?|nan|-|")

_documents: ContextVar[list[Any] | None] = ContextVar("documents", default=None)


def say(text: str = "", *, bold: bool = False) -> None:
    """Print a result."""
    _write(sys.stdout, text, _BOLD if bold else None)


def note(text: str) -> None:
    """Print a line about the work, on stderr."""
    _write(sys.stderr, text)


def warning(text: str) -> None:
    """Print a warning, on stderr."""
    _write(sys.stderr, f"Warning: {text}", _YELLOW)


def error(text: str) -> None:
    """Print why the command failed, on stderr."""
    _write(sys.stderr, f"Error: {text}", _RED)


def alarm(text: str) -> None:
    """Print what a health check found, on stderr."""
    _write(sys.stderr, f"Alarm: {text}", _RED)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, with numbers to the right. No cell is ever cut or wrapped."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    pads = [str.rjust if all(map(_NUMBER.fullmatch, column[1:])) else str.ljust for column in columns]
    for at, line in enumerate(lines):
        cells = (pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True))
        say("  ".join(cells).rstrip(), bold=at == 0)


def facts(items: Mapping[str, object]) -> None:
    """Print names and values in two columns, leaving out those that are None."""
    width = max(map(len, items), default=0)
    for name, value in items.items():
        if value is not None:
            say(f"{name:{width}}  {_cell(value)}")


def as_json(value: Any) -> None:
    """Print strict JSON. NumPy's values become plain ones, and NaN becomes null."""
    if (documents := _documents.get()) is not None:
        documents.append(value)
    else:
        say(json.dumps(_plain(value), indent=2, allow_nan=False))


@contextmanager
def one_json_list() -> Iterator[None]:
    """Print all the JSON of this context at its end, as one list."""
    documents: list[Any] = []
    token = _documents.set(documents)
    try:
        yield
    finally:
        _documents.reset(token)
    if documents:
        as_json(documents)


@contextmanager
def reporting(reword: Callable[[Any], str] = str) -> Iterator[None]:
    """Show gridcal's log, and each distinct warning once, as plain lines on stderr."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            warning(reword(message))

    log, handler = logging.getLogger("gridcal"), _LogLines()
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GridcalWarning)
            warnings.simplefilter(
                "ignore", DeprecationWarning
            )  # for developers, not for whoever runs a command
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = (
            error if record.levelno >= logging.ERROR else warning if record.levelno > logging.INFO else note
        )
        line(record.getMessage())


def _write(stream: TextIO, text: str, style: str | None = None) -> None:
    text = _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
    encoding = stream.encoding or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    if style and stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
        text = f"\x1b[{style}m{text}\x1b[0m"
    try:
        print(text, file=stream, flush=True)
    except OSError as failure:
        failure.filename = getattr(stream, "name", None)
        raise


def _cell(value: object) -> str:
    value = _plain(value)
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.2e}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype"):
        value = getattr(value, "values", value)
        if value.dtype.kind in "mM":
            from gridcal.data.selection import format_lead, format_time

            write = format_lead if value.dtype.kind == "m" else format_time
            if value.ndim:
                return [_plain(item) for item in value]
            return write(value[()]) if value == value else None
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(_plain(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
