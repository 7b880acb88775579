"""The methods by name: gridcal's, those of installed packages, and those defined in this process or in a file."""

import os
import sys
import traceback
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import EntryPoint, entry_points
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from gridcal._errors import GridcalError, suggestion
from gridcal.model.chain import Chain
from gridcal.model.leadwise import stored_parameters
from gridcal.model.method import DEFINED, METHODS, Method
from gridcal.model.model import Model
from gridcal.model.settings import parse_settings, split_outside_brackets

_ENTRY_POINTS = "gridcal.methods"


def method(text: str) -> Method:
    """The method that a text names, as commands and recipes write it: ``name[:key=value,...][+name...]``.

    Lists go in brackets, and `+` makes a `Chain`.

    Examples
    --------
    >>> method("ekdmos:seasons=none,predictors=[t2m,t850]")
    EKDMOS(predictors=('t2m', 't850'), seasons='none')
    """
    stages = []
    for stage in split_outside_brackets(text, "+"):
        name, _, settings = (part.strip() for part in stage.partition(":"))
        stages.append((name.lower(), parse_settings(settings) if settings else {}))
    return _from_stages(stages)


def load(path: str | os.PathLike[str]) -> Model:
    """Open the stored model of one variable."""
    parameters = stored_parameters(path)
    records = [dict(record) for record in parameters.attrs["settings"]]
    records[-1] |= parameters.attrs.get("further_settings", {})
    return Model(_from_stages([(record.pop("method"), record) for record in records]), parameters)


def load_plugins(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Run Python files that define methods."""
    for path in map(Path, paths):
        spec = spec_from_file_location(f"gridcal_plugin_{path.stem}", path)
        if not (path.is_file() and spec and spec.loader):
            raise GridcalError(
                f"The plug-in {path} is not a Python file. Give the path of a file that ends in .py."
            )
        before, sys.modules[spec.name] = dict(DEFINED), module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[spec.name])
            new = [own for name, own in DEFINED.items() if before.get(name) is not own]
            for own in new:
                own.model_rebuild()
        except Exception as error:
            lines = [
                frame.lineno
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == spec.origin
            ]
            where = f" at line {lines[-1]}" if lines else ""
            raise GridcalError(
                f"The plug-in {path} failed{where}: {type(error).__name__}: {error}"
            ) from error
        finally:
            # Its classes then travel to a cluster by value, so the workers need not have the file.
            del sys.modules[spec.name]


def _from_stages(stages: Sequence[tuple[str, Mapping[str, Any]]]) -> Method:
    methods = [_class_of(name)(**settings) for name, settings in stages]
    return methods[0] if len(methods) == 1 else Chain(*methods)


def _class_of(name: str) -> type[Method]:
    if name in METHODS:
        return EntryPoint(name, f"gridcal.methods.{METHODS[name]}", _ENTRY_POINTS).load()
    installed = {point.name.lower(): point for point in entry_points(group=_ENTRY_POINTS)}
    # An entry point may have another name than its class, or be a module with several.
    for point in [installed[name]] if name in installed else installed.values():
        if name not in DEFINED:
            point.load()
    if name not in DEFINED:
        raise GridcalError(
            f"There is no method {name!r}. {suggestion(name, [*METHODS, *DEFINED])} If it is your own, define or "
            "import its class first, or give its file with --plugin."
        )
    return DEFINED[name]
