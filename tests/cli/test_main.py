import errno
import logging
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module

import pytest

import gridcal as gc
from gridcal._errors import warn
from gridcal.cli import main
from gridcal.cli.arguments import with_repeated_flags
from gridcal.model.method import METHODS
from tests.cli.running import run

NAMES = main.command_names()


def info_doing(monkeypatch, action):
    monkeypatch.setattr("gridcal.jobs.info.describe", lambda *args, **kwargs: action() or [])
    return run("info", "x")


def test_version():
    assert run("--version") == (0, f"gridcal {gc.__version__}\n", "")


@pytest.mark.parametrize("words", [[], ["--help"], ["-h"], ["help"]])
def test_help_lists_every_command(words):
    code, out, err = run(*words)
    assert (code, err) == (0, "")
    assert [
        line.split()[0] for line in out.partition("Commands:\n")[2].splitlines() if line[2] != " "
    ] == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_help_has_examples_that_parse(name):
    code, out, _ = run(name, "--help")
    assert code == 0
    lines = [line for line in out.replace("\\\n", "").splitlines() if line.split()[:2] == ["gridcal", name]]
    assert lines
    command = main._program([name]).commands[name]
    for line in lines:
        words = shlex.split(re.split(r" [|>]", line)[0], comments=True)[2:]
        command.make_context(name, with_repeated_flags(words, command.params))


def test_the_help_of_fit_names_every_method():
    text = import_module("gridcal.cli.commands.fit").command.__doc__
    assert [name for name in METHODS if name not in text] == []


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from gridcal.cli.main import execute; execute(['--help']);"
        "print({'numpy', 'xarray', 'dask', 'pydantic', 'pandas', 'fsspec'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.endswith("set()\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fti", "Did you mean 'fit'?"),
        ("fit", "METHOD"),
        ("fit mos --forecast a -o b", "--truth"),
        ("fit mos --forcast a", "--forecast"),
        ("fit mos --forecast", "requires an argument"),
        ("info x --workers many", "--workers"),
        ("--nonsense", "--nonsense"),
    ],
)
def test_usage_errors_are_short(words, message):
    code, out, err = run(*words.split())
    assert (code, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) <= 2


def test_users_text_is_not_markup_and_cannot_steer_the_terminal():
    err = run("info", "[red]a[/bold] :smile: %s {0} \x1b[2J.nc").err
    assert "[red]a[/bold] :smile: %s {0} \\x1b[2J.nc" in err


def test_logs_and_distinct_warnings_are_plain_lines(monkeypatch):
    def work():
        logging.getLogger("gridcal").info("Reading %d files", 3)
        for text in ("one", "two", "one"):
            warn(text)

    assert info_doing(monkeypatch, work) == (0, "", "Reading 3 files\nWarning: one\nWarning: two\n")


@pytest.mark.parametrize(
    ("error", "code", "err"),
    [
        (KeyboardInterrupt(), 130, ""),
        (gc.GridcalError("Wrong."), 2, "Error: Wrong.\n"),
        (OSError(errno.ENOSPC, "No space left", "a.zarr"), 1, "Error: a.zarr: No space left.\n"),
    ],
)
def test_exit_statuses(monkeypatch, error, code, err):
    def fail():
        raise error

    assert info_doing(monkeypatch, fail) == (code, "", err)


def test_a_bug_keeps_its_traceback(monkeypatch):
    with pytest.raises(ZeroDivisionError):
        info_doing(monkeypatch, lambda: 1 / 0)


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "gridcal", "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
