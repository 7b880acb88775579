"""A MkDocs hook that fills the reference pages from the commands and the docstrings.

On a line of its own, ``<!-- commands -->`` becomes the help of every command, ``<!-- python -->`` the public
interface, and ``<!-- package.module:Name -->`` that one docstring.
"""

import html
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from inspect import Parameter
from pkgutil import resolve_name
from textwrap import dedent
from typing import Any

from pydantic.fields import FieldInfo

import gridcal
from gridcal.cli.main import _program, command_names
from gridcal.viz.distribution import DistributionPlots

#: The headings of the Python page, and the folders of the package whose public names stand under each.
PARTS = {
    "Data": ("io", "jobs", "regridding", "simulation"),
    "Methods": ("methods",),
    "Fitting and models": ("model",),
    "Distributions and events": ("distributions", "events"),
    "Verification": ("verification",),
    "Pictures": ("viz",),
    "Errors": ("_errors",),
}
#: Classes that users are handed, and do not make.
NOT_CALLED = (
    gridcal.Comparison,
    gridcal.Distribution,
    gridcal.Model,
    gridcal.GridcalError,
    gridcal.GridcalWarning,
)


def on_page_markdown(markdown: str, **_: Any) -> str:
    # The site holds the manual alone, so a link to another file of the repository keeps only its text.
    markdown = re.sub(
        r"\[([^]]+)\]\((?:\.\./)+(?:benchmarks|gridcal|tests|workflows)\b[^)]*\)", r"\1", markdown
    )
    return re.sub(r"^<!-- (\S+) -->$", lambda match: generated(match[1]), markdown, flags=re.MULTILINE)


def generated(name: str) -> str:
    pages = {"commands": commands, "python": python}
    return "\n\n".join(pages[name]() if name in pages else docstring(resolve_name(name)))


def commands() -> Iterator[str]:
    program = _program(command_names())
    for name, command in program.commands.items():
        context = command.context_class(command, info_name=f"gridcal {name}")
        text, _, examples = command.help.replace("\b\n", "").partition("Examples:\n")
        yield f"## {name}"
        yield fenced(" ".join([context.info_name, *command.collect_usage_pieces(context)]), "text")
        yield html.escape(text, quote=False)
        yield fenced(dedent(examples), "sh")
        for parameter in command.params:
            if record := parameter.get_help_record(context):
                yield f"`{record[0].partition(' <')[0]}`\n:   {html.escape(record[1], quote=False)}"


def python() -> Iterator[str]:
    names = sorted(set(gridcal.__all__) - {"__version__"}, key=str.lower)
    heading_of = {folder: heading for heading, folders in PARTS.items() for folder in folders}
    parts: dict[str, list[str]] = {heading: [] for heading in PARTS}
    for name in names:
        parts[heading_of[inspect.getmodule(getattr(gridcal, name)).__name__.split(".")[1]]].append(name)
    for heading, names in parts.items():
        yield f"## {heading}"
        for name in names:
            yield from described(name, getattr(gridcal, name), "###")


def described(name: str, thing: Any, heading: str) -> Iterator[str]:
    """A heading, the signature and the docstring; then the same for each public member with a docstring."""
    yield f"{heading} {name}"
    if thing is gridcal.Distribution.plot:
        thing = DistributionPlots
    elif callable(thing) and thing not in NOT_CALLED:
        yield fenced(f"{name}{signature(thing)}", "python")
    yield from docstring(thing)
    if inspect.isclass(thing) or inspect.ismodule(thing):
        for key, member in vars(thing).items():
            is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if is_code and member.__doc__ and not key.startswith(("_", "model_")):
                yield from described(f"{name}.{key}", member, "####")


def signature(thing: Any) -> inspect.Signature:
    """Names and defaults without types, and a method's fields in place of its ``**settings``."""
    given = inspect.signature(thing).parameters
    if "settings" in given:
        return inspect.Signature(
            [
                Parameter(key, Parameter.KEYWORD_ONLY, default=default_of(field))
                for key, field in thing.model_fields.items()
            ]
        )
    public = (each for key, each in given.items() if key != "self" and not key.startswith("_"))
    return inspect.Signature([each.replace(annotation=Parameter.empty) for each in public])


def default_of(field: FieldInfo) -> Any:
    return Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)


def docstring(thing: Any) -> Iterator[str]:
    """NumPy's style as Markdown: a line with indented text below it is a definition."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing), flags=re.MULTILINE)
    yield summary
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield fenced(re.sub(r" *# doctest:.*", "", text), "pycon")
        else:
            yield re.sub(r"^(\S.*)\n {4}", r"\n`\1`\n:   ", text, flags=re.MULTILINE)


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text.strip()}\n```"
