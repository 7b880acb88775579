"""The catalogue of quantities, `quantities.toml`, and how a variable is found in it."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

from gridcal._errors import GridcalError
from gridcal.data import units as unit

Range = tuple[float, float]
UNBOUNDED: Range = (-math.inf, math.inf)

_ISOBARIC = 100
_HOURS_IN_YEAR = 8784
_AMOUNTS = ("percent", "mm", "kg m**-2", "kg m**-2 s**-1")  # units of what is seldom negative
_ON_PRESSURE_LEVEL = re.compile(r"([a-z]+)([1-9]\d\d?|1000)(?:hpa)?")
# What a name can carry and still be the same quantity: a height, an interval, a source or a mean.
_QUALIFIER = re.compile(
    r"^\d+m_|_(\d+(m|h|hr|d|hpa)?|mean|ctrl|hres|total|sum|avg|acc|max|min|instant|obs|fc|forecast|truth)$"
)
# What is derived from a quantity has neither its range nor its bounds.
_DERIVED = re.compile(
    r"anom|differen|tendenc|deviation|probab|_(sd|count|std|spread|diff|change|err|error|minus|log|flag|attributes)$"
    r"|_(change|error|minus)_|^log_"
)


@dataclass(frozen=True)
class Quantity:
    """One entry of the catalogue."""

    name: str
    description: str
    standard_name: str
    units: str
    #: No value on Earth lies outside. For a sum, this is the range of one day.
    plausible: Range
    #: Where its distribution ends, and may pile up.
    bounds: Range = UNBOUNDED
    #: How far beyond all that is usual at a place its most extreme weather can go. For a sum, in one day.
    margin: float = math.inf
    #: Its other names, as patterns in lower case between spaces.
    names: str = ""
    #: Patterns that mean this quantity anywhere in a name or a description.
    words: str = ""
    #: What it is over an interval, in CF's word, where the name alone tells. "sum" means that it accumulates.
    statistic: str = ""
    circular: bool = False
    #: Mostly nothing and sometimes very much, as rain is.
    skewed: bool = False
    #: GRIB2's discipline, category and number, in each form that is in use. The first is written.
    grib: tuple[tuple[int, int, int], ...] = ()
    #: The surface in GRIB2's code table 4.5 and, if it has one, its value in m or Pa.
    level: tuple[int, ...] = (1,)
    #: Whether a pressure in hPa follows the name, as in t850.
    aloft: bool = False
    #: The decimals that are worth keeping.
    decimals: int = 3

    def bounds_in(self, units: str | None) -> Range:
        """`bounds` in other units."""
        return self._converted(self.bounds, units)

    def plausible_in(self, units: str | None, hours: float | None = None) -> Range:
        """`plausible` in other units. A sum's records grow with the root of its `hours`: a year, if unknown."""
        low, high = self.plausible
        if self.statistic == "sum":
            high *= math.sqrt((hours or _HOURS_IN_YEAR) / 24)
        return self._converted((low, high), units)

    def fits(self, units: str | None) -> bool:
        """Whether it can be in these units."""
        try:
            self.conversion(units)
        except GridcalError:
            return False
        return True

    @property
    def usual_units(self) -> dict[str, Range]:
        """The units that it often comes in, its own first, each with its `conversion`."""
        others = _FILE["units"].get(self.units, {})
        return {self.units: (1.0, 0.0)} | {name: _frozen(way) for name, way in others.items()}

    def conversion(self, units: str | None) -> Range:
        """The scale and offset from its own units to these. The usual ones spare the half second that pint takes."""
        usual = (way for name, way in self.usual_units.items() if unit._scaled(name) == unit._scaled(units))
        return next(usual, None) or unit.conversion(self.units, units)

    def _converted(self, ends: Range, units: str | None) -> Range:
        scale, offset = self.conversion(units)
        return ends[0] * scale + offset, ends[1] * scale + offset


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


_FILE = tomllib.loads(files("gridcal.data").joinpath("quantities.toml").read_text("utf-8"))
#: By the names that the GRIB reader gives them.
CATALOGUE = {
    name: Quantity(name, **{key: _frozen(value) for key, value in entry.items()})
    for name, entry in _FILE["quantity"].items()
}
#: cfgrib's names for heights. On the pressure level of that number, the same quantity ends in "hPa".
NAMES_OF_HEIGHTS = ("u10", "v10", "u100", "v100", "r2")
ECMWF_TOTALS = frozenset(_FILE["ecmwf_totals"])


def named(name: str) -> Quantity | None:
    """The quantity that has just this name, gridcal's or another usual one. `t850` comes with its level."""
    return next(_called(_key(name)), None)


def side_of(name: str, limit: str) -> str | None:
    """Whether one variable is "at_most" or "at_least" another, and gives way to it. Both go by `named`."""
    own, other = (None if _key(text) in _FILE["unordered"] else named(text) for text in (name, limit))
    if not (own and other):
        return None
    return next(
        (side for side in ("at_most", "at_least") if other.name in _FILE[side].get(own.name, ())), None
    )


def coded(code: tuple[int, ...]) -> Quantity | None:
    """The first quantity that is written with this GRIB2 code."""
    return next((found for found in CATALOGUE.values() if found.grib[:1] == (code,)), None)


def find(name: object, attrs: Mapping[Any, Any] | None = None) -> Quantity | None:
    """The quantity that a variable holds, by its name, `standard_name` or `long_name`, if its `units` fit.

    None for what is only derived from one, such as an anomaly or a standard deviation.
    """
    attrs = attrs or {}
    candidates = () if is_derived(name, attrs) else _candidates(*_texts(name, attrs))
    return next((found for found in candidates if found.fits(attrs.get("units") or None)), None)


def is_derived(name: object, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is an anomaly, a spread or the like, by its name, `standard_name` or `long_name`."""
    return any(map(_DERIVED.search, _texts(name, attrs)))


def bounds(name: object, attrs: Mapping[Any, Any]) -> Range:
    """Where a variable's distribution ends, in its units, as far as its name and attributes tell.

    A share without units has no upper bound here, since that may be 1, 8 or 100.
    """
    units = attrs.get("units") or None
    if found := find(name, attrs):
        low, high = found.bounds_in(units)
        return low, high if units else math.inf
    if unit._scaled(units)[1] in _AMOUNTS and not is_derived(name, attrs):
        return 0.0, math.inf
    return UNBOUNDED


def is_bounded(name: object, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable stops at a bound, as rain, wind speed and cloud cover do."""
    return bounds(name, attrs) != UNBOUNDED


def _key(text: object) -> str:
    return re.sub(r"[\W_]+", "_", str(text).lower()).strip("_")


def _texts(name: object, attrs: Mapping[Any, Any]) -> tuple[str, str, str]:
    unshifted = str(name).partition("@")[0]
    return _key(unshifted), _key(attrs.get("standard_name", "")), _key(attrs.get("long_name", ""))


def _either(patterns: str) -> str:
    return "|".join(patterns.split()) or "(?!)"


def _called(key: str) -> Iterator[Quantity]:
    if key in CATALOGUE:
        yield CATALOGUE[key]
    for found in CATALOGUE.values():
        if re.fullmatch(_either(f"{found.standard_name} {found.names}"), key):
            yield found
    if parts := _ON_PRESSURE_LEVEL.fullmatch(key):
        for found in (found for found in _called(parts[1]) if found.aloft):
            level, description = (_ISOBARIC, 100 * int(parts[2])), f"{found.description} at {parts[2]} hPa"
            yield replace(
                found, name=found.name + parts[2], description=description, level=level, aloft=False
            )


def _candidates(name: str, standard_name: str, long_name: str) -> Iterator[Quantity]:
    """From the surest to the least sure."""
    yield from _called(name)
    while (shorter := _QUALIFIER.sub("", name, count=1)) != name:
        yield from _called(name := shorter)
    yield from _called(standard_name)
    for found in CATALOGUE.values():
        if re.search(rf"({_either(found.words)})(_|\d|\b)", f"{name} {standard_name} {long_name}"):
            yield found
    # Any ending may follow the name of an amount, as in tp_gefs. After a temperature's, it may mean a difference.
    if len(first := name.partition("_")[0]) > 1:
        yield from (found for found in _called(first) if found.bounds != UNBOUNDED)
