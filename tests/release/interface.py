"""List the public interface, one promise a line. Run as a module, it adds the new lines to interface.txt."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

import gridcal as gc
from gridcal.cli.main import _program, command_names
from gridcal.jobs.recipe import Recipe
from gridcal.model.method import METHODS

PROMISED = Path(__file__).with_name("interface.txt")

#: Classes that users get from public functions, and never import.
RETURNED = {
    "Distribution.plot": "gridcal.viz.distribution.DistributionPlots",
    "ingest()": "gridcal.io.stores.writing.Appended",
    "simulate()": "gridcal.simulation.archive.Simulation",
}


def offered():
    lines = {f"method {name}" for name in METHODS} | set(_flags()) | set(_keys("recipe ", Recipe))
    for name in gc.__all__:
        lines.update(_promises(f"gc.{name}", getattr(gc, name)))
    for name, path in RETURNED.items():
        module, _, attribute = path.rpartition(".")
        lines.update(_members(f"gc.{name}", getattr(import_module(module), attribute)))
    return lines


def _promises(name, thing):
    yield name
    if inspect.ismodule(thing):
        for key in thing.__all__:
            yield from _promises(f"{name}.{key}", getattr(thing, key))
    elif inspect.isfunction(thing):
        yield from _arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        yield from _members(name, thing)


def _members(name, cls):
    if issubclass(cls, BaseModel):
        for key, field in cls.model_fields.items():
            yield f"{name}(*, {key}{'' if field.is_required() else f'={field.default!r}'})"
        if cls is not gc.Method:
            return
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for key in {*fields, *dir(cls)} - {*dir(BaseModel), "model_config"}:
        if not key.startswith("_"):
            yield from _promises(f"{name}.{key}", None if key in fields else getattr(cls, key))


def _arguments(name, function):
    arguments = [a for a in inspect.signature(function).parameters.values() if a.name != "self"]
    for position, argument in enumerate(arguments, 1):
        text = argument.replace(annotation=argument.empty)
        where = "*, " if argument.kind is argument.KEYWORD_ONLY else ""
        yield f"{name}({where}{text})" if where or "*" in str(text) else f"{name}({position}: {text})"


def _flags():
    for name, command in _program(command_names()).commands.items():
        yield f"gridcal {name}"
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"gridcal {name} {flag if flag.startswith('-') else flag.upper()}"


def _keys(prefix, table):
    for key, field in table.model_fields.items():
        yield f"{prefix}{field.alias or key}"
        for inner in _tables(field.annotation):
            yield from _keys(f"{prefix}{field.alias or key}.", inner)


def _tables(annotation):
    if (
        inspect.isclass(annotation)
        and issubclass(annotation, BaseModel)
        and not issubclass(annotation, gc.Method)
    ):
        yield annotation
    for inner in getattr(annotation, "__args__", ()):
        yield from _tables(inner)


def promised():
    return set(PROMISED.read_text().splitlines()) if PROMISED.exists() else set()


if __name__ == "__main__":
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(promised() | offered())))
