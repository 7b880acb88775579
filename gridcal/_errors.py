"""What gridcal raises and warns with, and the phrases that its messages share.

A message names a setting as an option (``--grid 1``), as a keyword (``grid=1``), or as one with the other in
brackets. `reworded` leaves only the form that the caller can use.
"""

import ast
import difflib
import json
import re
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from sys import _getframe
from typing import Any, Literal

Form = Literal["option", "keyword", "key"]

#: The keywords whose options have other names.
_FLAGS = {"kind": "--as", "variables": "--variable", "regions": "--area"}
# A plain word is an option's value only where it ends a clause: "--as truth, or", but not "--period that".
_WORD = r"(?!(?:too|instead|here|first|again|alone|only|out)\b)[a-z]+(?=[,.;]?(?:\)|$)|[,.;]\s| or | \()"
_OPTION = rf"--[a-z][a-z-]*(?: (?:'[^']*'|{_WORD}|(?![a-z]+[.,;:]*(?:[\s)]|$)|--)[^\s()]*[^\s().,;:]))?"
_KEYWORD = r"[a-z_]+=(?:\{[^}]*\}|'[^']*'|True|False|-?\d+(?:\.\d+)?)?(?=[\s,;:)]|\.?$|\.\s)"
_SETTING = rf"(?<![^\s(])(?:{_OPTION}|{_KEYWORD})"
_AGAIN = rf" \((?!\w+=, --){_SETTING}(?:, {_SETTING})*(?: in \w+)?\)|(?<==), {_OPTION}"
# Users' text in quotes, and whole command lines.
_VERBATIM = (
    rf"""(?<![^\s(])(?:'[^']*'|"[^"]*")|gridcal [a-z]+(?: \w\S*){{0,2}}(?: {_OPTION}(?: [a-z]+(?= --))?)+"""
)


class _Worded(Exception):
    def __str__(self) -> str:
        return reworded(super().__str__(), "keyword")


class GridcalError(_Worded):
    """A fault in the input. The message names the cause and says what to change."""


class GridcalWarning(_Worded, UserWarning):
    """The work was done, but the result may not be what was meant."""


def reworded(message: str | Exception, form: Form, known: Collection[str] = ()) -> str:
    """A message with each setting that it names in one form.

    `known` are the command's options or the recipe's keys. Any other setting, such as a method's, stays as it is.
    """
    text = Exception.__str__(message) if isinstance(message, _Worded) else str(message)
    in_brackets: dict[str, str] = {}

    def once(found: re.Match[str]) -> str:
        again = {_flag(setting): setting for setting in re.findall(_SETTING, found["again"] or "")}
        if not again or again.keys() - map(_flag, re.findall(_SETTING, text[: found.start()])):
            return found[0]
        in_brackets.update(again)
        return ""

    def in_form(found: re.Match[str]) -> str:
        if not (setting := found["setting"]):
            return found[0]
        return _spelt(setting, in_brackets.pop(_flag(setting), setting), form, known)

    shorter = re.sub(rf"{_VERBATIM}|(?P<again>{_AGAIN})", once, text)
    return re.sub(rf"{_VERBATIM}|(?P<setting>{_SETTING})", in_form, shorter)


def _flag(setting: str) -> str:
    name = re.split("[ =]", setting)[0]
    return name if name.startswith("--") else _FLAGS.get(name, f"--{name.replace('_', '-')}")


def _parts(setting: str) -> tuple[str, Any]:
    """The keyword, and its value or None."""
    name, value = [*re.split("[ =]", setting, maxsplit=1), ""][:2]
    if name.startswith("--no-"):
        name, value = f"--{name[5:]}", "False"
    found: Any = value or None
    with suppress(ValueError, SyntaxError, TypeError):
        if value[:1] == "{" or re.fullmatch(r"'.*'|True|False|-?[\d.]+", value):
            found = ast.literal_eval(value)
    if name.startswith("--") and isinstance(found, str) and "=" in found:
        found = dict([found.split("=", 1)])
    return "kind" if name == "--as" else name.removeprefix("--").replace("-", "_"), found


def _spelt(first: str, second: str, form: Form, known: Collection[str]) -> str:
    """One setting, from one or two spellings of it."""
    keyword, option = (second, first) if first.startswith("--") else (first, second)
    name, value = _parts(keyword)
    value = _parts(option)[1] if value is None else value
    if form == "keyword":
        return (
            keyword
            if keyword[0] != "-" and keyword[-1] != "="
            else f"{name}={'' if value is None else repr(value)}"
        )
    if form == "key" and name in known:
        pairs = value.items() if isinstance(value, dict) else ()
        inline = ", ".join(
            f"{key if str(key).isidentifier() else _toml(key)} = {_toml(item)}" for key, item in pairs
        )
        return repr(name) if value is None else f"{name} = {f'{{{inline}}}' if pairs else _toml(value)}"
    flag = _flag(option).replace("--", "--no-" if value is False else "--")
    if option.startswith("--") or flag not in known:
        return option
    words = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else [str(value)]
    return (
        flag if isinstance(value, bool | None) else " ".join(f"{flag} {shlex.quote(word)}" for word in words)
    )


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda _: "...")


def warn(message: str) -> None:
    """Issue a `GridcalWarning` that points at the caller's line outside gridcal."""
    package = str(Path(__file__).parent)
    frame, level = _getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridcalWarning, stacklevel=level)


@contextmanager
def about(variable: str | None) -> Iterator[None]:
    """Begin the message of an error with the name of the variable, among several, that it is about."""
    try:
        yield
    except GridcalError as error:
        if variable and not str(error).startswith(f"{variable}: "):
            error.args = (f"{variable}: {error.args[0]}", *error.args[1:])
        raise


def counted(number: int, noun: str) -> str:
    """`1 start`, `1,200 starts`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return (", ".join(words[:most]) or "none") + rest


def suggestion(word: str, choices: Iterable[object]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or else all the choices."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    near = difflib.get_close_matches(word.lower(), names, n=1)
    return f"Did you mean {names[near[0]]!r}?" if near else f"Choose from: {listing(names.values(), 20)}."
