"""Units: the spellings of GRIB and CF, conversions between them, and thresholds given as text."""

import math
import re
from functools import cache
from typing import Any

import xarray as xr

from gridcal._errors import GridcalError

# Keys are in lower case, without spaces and underscores.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "K": "k kelvin kelvins kelvinscale degk degreek degreesk degreekelvin degreeskelvin °k",
        "degC": "c degc °c ºc ℃ celsius celsiusscale degreec degreesc degreecelsius degreescelsius degcelsius",
        "degF": "f degf °f ºf ℉ fahrenheit fahrenheitscale degreef degreesf degreefahrenheit degreesfahrenheit",
        "percent": "% percent",
        "1": "1 proportion fraction (0-1) 0-1 dimensionless unitless",
        "m": "metre metres meter meters mofwaterequivalent mofwater",
        # A kilogram of water on a square metre is a millimetre.
        "mm": "mm millimetre millimetres millimeter millimeters kgm-2 kgm^-2 kgm**-2 kg/m2 kg/m^2 kg/m**2",
        "ft": "ft foot feet",
        "m s**-1": "m/s ms-1 ms^-1 ms**-1 ms⁻¹ m/sec mps",
        "gpm": "gpm geopotentialmetre geopotentialmeter geopotentialmetres geopotentialmeters",
        "hPa": "hpa mb mbar millibar millibars",
        "knot": "kt kts kn knot knots",
        "degree": "deg degree degrees degreetrue degreestrue",
    }.items()
    for spelling in spellings.split()
}

_ASSUMED = "units_assumed"
_SHIFTS = {("K", "degC"): -273.15, ("degC", "K"): 273.15}
_GRAVITY = 9.80665  # m s-2, which defines the geopotential metre


def _normal(units: str) -> str:
    """One spelling for each unit, which pint can read."""
    if known := _SPELLINGS.get(re.sub(r"[\s_]", "", units).lower()):
        return known
    text = re.sub(r"(?<=[A-Za-z])(?:\*\*|\^)?(-?\d+)", r"**\1", units.strip())
    return re.sub(r"\s+|(?<=\w)\.(?=[A-Za-z])", " ", text)


def _scaled(units: object) -> tuple[float, str]:
    """The factor and the rest of units such as ``0.1 °C``, in which station archives keep whole numbers."""
    found = re.fullmatch(r"(0[.,]0*1|tenths of)\s*([^\d\s.,].*)", str(units).strip())
    if not found:
        return 1.0, _normal(str(units))
    return 0.1 if found[1][0] == "t" else float(found[1].replace(",", ".")), _normal(found[2])


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("gpm = meter")
    return registry


@cache
def _by_pint(source: str, target: str) -> tuple[float, float] | None:
    registry = _registry()
    try:
        given, wanted = registry.Quantity(1.0, source), registry.Quantity(1.0, target)
    except Exception:  # pint's parser raises errors of many classes, some of them Python's own
        return None
    if given.is_compatible_with(wanted):
        offset = registry.Quantity(0.0, source).m_as(target)
        # The difference of two large offsets would lose digits; a difference of quantities has no offset.
        degree = given - registry.Quantity(0.0, source)
        scale = degree.m_as((wanted - registry.Quantity(0.0, target)).units)
        return float(scale), float(offset)
    bridges = []
    if not (given.dimensionless or wanted.dimensionless):
        bridges.append(registry.Quantity(1000.0, "kg m**-3"))  # a mass of water per area is a depth
    if "gpm" in (source, target):
        bridges.append(registry.Quantity(_GRAVITY, "m s**-2"))
    for bridge in bridges:
        for factor in (bridge, 1 / bridge):
            if given.dimensionality * factor.dimensionality == wanted.dimensionality:
                return float((given * factor).m_as(target)), 0.0
    return None


def is_known(units: str) -> bool:
    """Whether a text is a usual spelling of units. It may be a remark instead."""
    normal = _scaled(units)[1]
    return normal in (*_SPELLINGS.values(), "Pa", "cm", "km", "in", "km/h", "mph") or "**" in normal


def is_readable(units: object) -> bool:
    """Whether a text can be converted to any other units."""
    normal = _scaled(units)[1]
    return normal in _SPELLINGS.values() or _by_pint(normal, normal) is not None


def is_temperature(units: object) -> bool:
    """Whether these are kelvins, or degrees Celsius or Fahrenheit."""
    return _normal(str(units)) in ("K", "degC", "degF")


def conversion(source: str | None, target: str | None) -> tuple[float, float]:
    """The `scale` and `offset` with which ``value * scale + offset`` is in the `target` units.

    Data without units are taken to be in the other's. Equal units, and K and °C, spare pint's half second.
    """
    if source is None or target is None:
        return 1.0, 0.0
    (factor, given), (divisor, wanted) = _scaled(source), _scaled(target)
    if (factor, divisor) != (1, 1):
        scale, offset = conversion(given, wanted)
        return scale * factor / divisor, offset / divisor
    if given == wanted or not given or not wanted:
        return 1.0, 0.0
    if (given, wanted) in _SHIFTS:
        return 1.0, _SHIFTS[given, wanted]
    if found := _by_pint(given, wanted):
        return found
    raise GridcalError(
        f"Cannot convert the units {source!r} to {target!r}. "
        "Check that both are the same quantity. To override what a file says, name the side, as in "
        "--units forecast=K or --units truth=mm."
    )


def _is_count(name: object, units: str | None) -> bool:
    return str(name).endswith("_count") and units in (None, "1")


def conversion_of(name: object, source: str | None, target: str | None) -> tuple[float, float]:
    """As `conversion`, for a named variable: a standard deviation (`t2m_sd`) takes no offset, and a count stays."""
    if _is_count(name, source):
        return 1.0, 0.0
    try:
        scale, offset = conversion(source, target)
    except GridcalError as error:
        raise GridcalError(f"{name}: {error}" if name else str(error)) from None
    return scale, 0.0 if str(name).endswith("_sd") else offset


def convert(array: xr.DataArray, to: str | None) -> xr.DataArray:
    """The array in other units, lazily."""
    units = array.attrs.get("units")
    if to is None or units == to or _is_count(array.name, units):
        return array
    scale, offset = conversion_of(array.name, units, to)
    data = array.data
    if scale != 1:
        data = data * scale
    if offset != 0:
        data = data + offset
    assumed = {} if units else {_ASSUMED: "yes"}
    return array.copy(deep=False, data=data).assign_attrs(assumed, units=to)


def stated(array: xr.DataArray) -> str | None:
    """The units that the data came with. None if they had none, though `convert` may have assumed some."""
    return None if _ASSUMED in array.attrs else array.attrs.get("units") or None


def threshold(value: float | str, units: str | None) -> float:
    """A threshold in `units`, from a number in those units or from text such as ``"0 degC"``."""
    text = str(value).strip().replace("−", "-")
    found = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?![\d,.]).*)", text)
    if not found or not math.isfinite(number := float(found[1])):
        raise GridcalError(
            f"{value!r} is not a threshold. Give a number, with units if you like: 273.15, 0degC."
        )
    if not found[2]:
        return number if isinstance(value, str) else float(value)
    if not units:
        raise GridcalError(f"The threshold {value!r} has units, but the data have none. Give a plain number.")
    scale, offset = conversion_of(f"Threshold {value!r}", found[2], units)
    # Rounded, so that -5 degC is the label 268.15 and not its neighbour.
    return float(f"{round(number * scale + offset, 10) if offset else number * scale:.13g}")
