"""The units on offer, and numbers in them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from gridcal._errors import GridcalError
from gridcal.data import quantities, units
from gridcal.viz.style import unit_text

#: Units that forecasters switch between, the usual one first.
_TEMPERATURES = ("degC", "K", "degF")
_DEPTHS = ("mm", "cm", "in")
_SPEEDS = ("m/s", "kt", "km/h", "mph")
_PRESSURES = ("hPa", "Pa")
_LENGTHS = ("m", "km", "ft")
_FAMILIES = {
    **dict.fromkeys(_TEMPERATURES, _TEMPERATURES),
    **dict.fromkeys(_DEPTHS, _DEPTHS),
    **dict.fromkeys(_PRESSURES, _PRESSURES),
    "m s**-1": _SPEEDS,
    "knot": ("kt", "m/s", "km/h", "mph"),
    "km/h": ("km/h", "m/s", "kt", "mph"),
    "kg m**-2 s**-1": ("mm/h", "mm/day"),
    "m": _LENGTHS,
    "gpm": ("gpm", "dam"),
    "m**2 s**-2": ("gpm",),
}
_WATER = ("mm", "kg m**-2 s**-1")


def is_rain(name: str, attrs: dict[str, str]) -> bool:
    """Whether a variable is rain or snow: by the catalogue or, if that lacks it, by its units."""
    if found := quantities.find(name, attrs):
        return found.skewed and units._normal(found.units) in (*_WATER, "m")
    return quantities.is_bounded(name, attrs) and units._normal(attrs.get("units") or "") in _WATER


def choices(name: str, attrs: dict[str, str]) -> list[str]:
    """The units to show a variable in: the usual ones, and its own. The first is the default."""
    own = attrs.get("units") or ""
    normal = units._normal(own)
    family = _DEPTHS if normal == "m" and is_rain(name, attrs) else _FAMILIES.get(normal, ())
    if normal in _TEMPERATURES and quantities.is_derived(name, attrs):
        family = ()  # a difference has no zero point to move
    return [*family] if normal in map(units._normal, family) else [*family, own]


@dataclass(frozen=True)
class Measure:
    """Turns numbers in the data's units into those shown."""

    own: str | None
    shown: str

    @property
    def label(self) -> str:
        return unit_text(self.shown)

    def value(self, values: np.ndarray) -> np.ndarray:
        scale, offset = units.conversion(self.own, self.shown)
        return values * scale + offset

    def difference(self, values: np.ndarray) -> np.ndarray:
        return values * units.conversion(self.own, self.shown)[0]

    def in_own(self, value: float) -> float:
        """A number that was typed, in the data's units."""
        return units.threshold(f"{value!r} {self.shown}", self.own) if self.own else value


def typed(text: str, name: str) -> float:
    """A number as people type it: with a decimal comma, or a true minus sign."""
    plain = re.sub("[−–‐‑－]", "-", text.strip())
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", plain):
        raise GridcalError(
            f"“{text}” may be {plain.replace(',', '')} or {plain.replace(',', '.')}. Type one of these."
        )
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", plain):
        raise GridcalError(f"Type a number for the {name}" + f", not “{text}”" * bool(plain) + ".")
    return float(plain.replace(",", "."))


def decimals(detail: float) -> int:
    """The decimals that give a difference of this size two or three figures."""
    return min(max(1 - math.floor(math.log10(detail / 3)), 0), 9) if 0 < detail < math.inf else 2
