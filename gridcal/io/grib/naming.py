"""Sort fields into variables, so that no two different quantities share a name."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple, TypeVar

from gridcal._errors import GridcalError, listing, suggestion
from gridcal.io.grib.headers import Header
from gridcal.io.grib.parameters import Parameter

_Key = TypeVar("_Key", bound=Hashable)

# cfgrib's names for heights, which the same quantity on a pressure level must not take; and the reverse.
_NAMES_OF_HEIGHTS = ("u10", "v10", "u100", "v100", "r2")
_NAMES_OF_PRESSURE_LEVELS = ("u200", "v200")
_SHORT_LEVEL_TYPES = ("heightAboveGround", "depthBelowLand", "depthBelowLandLayer", "isobaric")
_SHORT_STATISTICS = {"mean": "avg", "sum": "acc", "maximum": "max", "minimum": "min", "": "instant"}


class Variable(NamedTuple):
    """The fields that go under one name."""

    name: str
    stems: tuple[str, ...]  # the name without its ending (`_mean`, `_total`), then with its level spelt out
    headers: list[Header]

    @property
    def parameter(self) -> Parameter:
        return self.headers[0].parameter

    @property
    def refusal(self) -> str:
        return self.headers[0].refusal


def name_variables(headers: Sequence[Header]) -> list[Variable]:
    """All variables, by name. Fields that are refused make variables of their own."""
    variables = []
    for base, namesakes in _grouped(headers, lambda header: _base_name(header.parameter)).items():
        levels = _grouped(namesakes, lambda header: _level_name(header.parameter))
        for level, on_level in levels.items():
            spelt_out = f"{base}_{level}".rstrip("_")
            stem = base if len(levels) == 1 or level in ("surface", "") else spelt_out
            statistics = _grouped(on_level, lambda header: header.parameter.statistic)
            for statistic, fields in statistics.items():
                word = "_" + _SHORT_STATISTICS.get(statistic, statistic)
                own = stem + word if statistic and len(statistics) > 1 else stem
                stems = (own, spelt_out, stem + word, spelt_out + word)
                variables += [Variable(own + end, stems, part) for end, part in _by_ending(fields).items()]
    return sorted(variables, key=lambda variable: variable.name)


def choose(variables: list[Variable], wanted: Sequence[str] | None) -> list[Variable]:
    """The variables that names ask for. A name brings its mean, its spread and its other intervals along."""
    if wanted is None:
        return variables
    chosen: dict[tuple[str, int], Variable] = {}
    for name in wanted:
        found = [variable for variable in variables if name in (variable.name, variable.stems[0])]
        found = found or [
            variable._replace(name=name + variable.name.removeprefix(variable.stems[0]))
            for variable in variables
            if name in variable.stems
        ]
        if not found:
            names = [variable.name for variable in variables]
            hint = suggestion(name, names)
            if hint.startswith("Did"):
                hint += f" They hold {listing(names, 20)}."
            raise GridcalError(f"The GRIB files have no variable {name!r}. {hint}")
        usable = [variable for variable in found if not variable.refusal]
        chosen |= {(variable.name, id(variable.headers)): variable for variable in usable or found}
    return list(chosen.values())


def _grouped(headers: Iterable[Header], key: Callable[[Header], _Key]) -> dict[_Key, list[Header]]:
    groups = defaultdict(list)
    for header in headers:
        groups[key(header)].append(header)
    return groups


def _base_name(parameter: Parameter) -> str:
    name = parameter.name
    if parameter.level_type != "isobaric":
        return name + "m" if name in _NAMES_OF_PRESSURE_LEVELS else name
    name += "_" * name[-1].isdigit() + _identifier(parameter.level.removesuffix("hPa"))
    return name + "hPa" if name in _NAMES_OF_HEIGHTS else name


def _level_name(parameter: Parameter) -> str:
    short = parameter.level and parameter.level_type in _SHORT_LEVEL_TYPES
    return _identifier(parameter.level if short else f"{parameter.level_type}_{parameter.level}".rstrip("_"))


def _identifier(text: str) -> str:
    return re.sub(r"\W", "_", text.replace(".", "p"))


def _by_ending(headers: list[Header]) -> dict[str, list[Header]]:
    """Part members from what stands beside them, and intervals that end at one lead from each other."""
    usable = [header for header in headers if not header.refusal]
    endings = {
        "_" + _identifier(refusal.split()[0]) if usable else "": refused
        for refusal, refused in _grouped(headers, lambda header: header.refusal).items()
        if refusal
    }
    has_members = any(header.member is not None for header in usable)
    controls = {(h.time, h.step, h.member) for h in usable if not h.high_resolution}

    def role(header: Header) -> str:
        displaced = header.high_resolution and (header.time, header.step, header.member) in controls
        return header.role or ("hres" if displaced or (has_members and header.member is None) else "")

    for word, fields in _grouped(usable, role).items():
        if word:
            fields = [header._replace(member=None, role=word) for header in fields]
        for interval, part in _by_interval(fields).items():
            endings[interval + (word and "_" + word)] = part
    return endings


def _by_interval(headers: list[Header]) -> dict[str, list[Header]]:
    """The shortest interval at each lead keeps the name. Totals since the start become `_total`."""
    shortest: dict[timedelta, timedelta] = {}
    for header in headers:
        length = header.interval or timedelta(0)
        shortest[header.step] = min(length, shortest.get(header.step, length))

    def ending(header: Header) -> str:
        if not header.interval or header.interval == shortest[header.step]:
            return ""
        hours = header.interval / timedelta(hours=1)
        return "_total" if header.interval == header.step else _identifier(f"_{hours:g}h")

    parts = _grouped(headers, ending)
    if "_total" in parts:  # the first buckets are totals as well
        parts["_total"] += [header for header in parts[""] if header.interval == header.step]
    return parts
