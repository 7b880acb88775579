"""Sort fields into variables, so that no two different quantities share a name.

A field's level and statistic show in its name by a rule that looks at no other field. So an archive gets the
same names whether its files arrive together or one by one.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple, TypeVar

from gridcal._errors import GridcalError, listing, suggestion
from gridcal.data.quantities import NAMES_OF_HEIGHTS
from gridcal.io.grib.headers import Header
from gridcal.io.grib.parameters import Parameter

_Key = TypeVar("_Key", bound=Hashable)

# cfgrib's names for heights that go to pressure levels here.
_NAMES_OF_PRESSURE_LEVELS = ("u200", "v200")
_SHORT_LEVEL_TYPES = ("heightAboveGround", "depthBelowLand", "depthBelowLandLayer", "isobaric")
# The level that a name stands for unless it says otherwise, beside the surface.
_CUSTOMARY_LEVELS = {
    r"prmsl|mslet|mslma|msl": r"meanSea",
    r"tmax|tmin|aptmp|m[xn]2t\d*": r"2m",
    r"pwat|cwat|tozne|refc|tcc|tc[a-z0-9]+": r"(entireA|a)tmosphere\w*",
    r"lcc": r"lowCloudLayer",
    r"mcc": r"middleCloudLayer",
    r"hcc": r"highCloudLayer",
    r"soilw|soill|st": r"0_0p\d+m",
    r"(swvl|stl)\d": r".*",
    r"t[st]rc?|tisr": r"nominalTop",
}
# The names that stand for a statistic as they are. A sum needs no ending unless the name is that of a state.
_IMPLIED_STATISTICS = {
    "mean": r"avg_.*",
    "maximum": r"tmax|mx.*|max.*|fg10.*",
    "minimum": r"tmin|mn.*|min.*",
    "sum": r"(?!(sdwe|sde|sd)$).*",
    "": r".*",
}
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
    quantities: dict[tuple[str, ...], list[Header]] = defaultdict(list)
    for parameter, fields in _grouped(headers, lambda header: header.parameter).items():
        quantities[_stems(parameter)] += fields
    return sorted(
        (
            Variable(stems[0] + ending, stems, part)
            for stems, fields in quantities.items()
            for ending, part in _by_ending(fields).items()
        ),
        key=lambda variable: variable.name,
    )


def _stems(parameter: Parameter) -> tuple[str, ...]:
    """The usual name, and then names that spell out the level, the statistic and both."""
    base, level, statistic = _base_name(parameter), _level_name(parameter), parameter.statistic
    customary = level in ("surface", "") or parameter.level_type == "isobaric"
    customary |= any(re.fullmatch(n, base) and re.fullmatch(at, level) for n, at in _CUSTOMARY_LEVELS.items())
    spelt_out = f"{base}_{level}".rstrip("_")
    stem = base if customary else spelt_out
    word = "_" + _SHORT_STATISTICS.get(statistic, statistic)
    implied = re.fullmatch(_IMPLIED_STATISTICS.get(statistic, ""), parameter.name)
    own = "" if implied else word
    return stem + own, spelt_out + own, stem + word, spelt_out + word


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
            turned = re.sub(r"^(\d+)([a-z]+)$", r"\2\1", name)  # ecCodes' 2t and 10u are t2m and u10
            longer = [n for n in names if n.startswith(f"{name}_") or n in (turned, f"{turned}m")]
            hint = f"Did you mean {listing(map(repr, longer))}?" if longer else suggestion(name, names)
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
    return name + "hPa" if name in NAMES_OF_HEIGHTS else name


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
        if header.beside_buckets:
            return "_total"
        if not header.interval or header.interval == shortest[header.step]:
            return ""
        hours = header.interval / timedelta(hours=1)
        return "_total" if header.interval == header.step else _identifier(f"_{hours:g}h")

    return _grouped(headers, ending)
