"""Run commands in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from gridcal.cli.main import execute


class Result(NamedTuple):
    code: int
    out: str
    err: str


def run(*arguments):
    """The exit status, stdout and stderr of `gridcal ARGUMENTS`. Paths and numbers become text."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = execute([str(argument) for argument in arguments])
    return Result(code, out.getvalue(), err.getvalue())
