"""The GRIB2 parameters that products can be written as, by gridcal's names."""

import re
from typing import NamedTuple

from gridcal._errors import GridcalError, listing

_SURFACE, _SEA_LEVEL, _COLUMN = (1, None), (101, None), (10, None)  # code table 4.5, and the level's value
_2M, _10M, _100M, _ISOBARIC = (103, 2), (103, 10), (103, 100), 100


class Parameter(NamedTuple):
    """A quantity in WMO's tables."""

    code: tuple[int, int, int]  # discipline, category, number
    units: str
    decimals: int  # that are written
    level: tuple[int, int | None] = _SURFACE
    statistic: str = ""  # that the name implies


_NAMED = {
    "t2m": Parameter((0, 0, 0), "K", 3, _2M),
    "d2m": Parameter((0, 0, 6), "K", 3, _2M),
    "tmax": Parameter((0, 0, 4), "K", 3, _2M, "maximum"),
    "tmin": Parameter((0, 0, 5), "K", 3, _2M, "minimum"),
    "r2": Parameter((0, 1, 1), "%", 2, _2M),
    "tp": Parameter((0, 1, 8), "kg m**-2", 3, _SURFACE, "sum"),
    "u10": Parameter((0, 2, 2), "m s**-1", 3, _10M),
    "v10": Parameter((0, 2, 3), "m s**-1", 3, _10M),
    "si10": Parameter((0, 2, 1), "m s**-1", 3, _10M),
    "u100": Parameter((0, 2, 2), "m s**-1", 3, _100M),
    "v100": Parameter((0, 2, 3), "m s**-1", 3, _100M),
    "gust": Parameter((0, 2, 22), "m s**-1", 3),
    "sp": Parameter((0, 3, 0), "Pa", 1),
    "msl": Parameter((0, 3, 0), "Pa", 1, _SEA_LEVEL),
    "prmsl": Parameter((0, 3, 1), "Pa", 1, _SEA_LEVEL),
    "tcc": Parameter((0, 6, 1), "%", 2, _COLUMN),
    "pwat": Parameter((0, 1, 3), "kg m**-2", 3, _COLUMN),
    "cape": Parameter((0, 7, 6), "J kg**-1", 1),
    "swh": Parameter((10, 0, 3), "m", 3),
}
_ON_PRESSURE_LEVELS = {
    "t": Parameter((0, 0, 0), "K", 3),
    "q": Parameter((0, 1, 0), "kg kg**-1", 7),
    "r": Parameter((0, 1, 1), "%", 2),
    "u": Parameter((0, 2, 2), "m s**-1", 3),
    "v": Parameter((0, 2, 3), "m s**-1", 3),
    "z": Parameter((0, 3, 4), "m**2 s**-2", 1),
    "gh": Parameter((0, 3, 5), "gpm", 2),
}
_OTHER_NAMES = {r"mx2t\d*": "tmax", r"mn2t\d*": "tmin", "tp_total": "tp", "tcc_avg": "tcc"}


def parameter_named(name: str) -> Parameter:
    """The parameter that GRIB is read under this name from."""
    name = next((usual for other, usual in _OTHER_NAMES.items() if re.fullmatch(other, name)), name)
    if name in _NAMED:
        return _NAMED[name]
    found = re.fullmatch(r"([a-z]+)([1-9]\d\d?|1000)(?:hPa)?", name)
    if found and found[1] in _ON_PRESSURE_LEVELS:
        return _ON_PRESSURE_LEVELS[found[1]]._replace(level=(_ISOBARIC, 100 * int(found[2])))
    raise GridcalError(
        f"GRIB has no parameter for {name!r}. Say what it is with --parameter: {listing(_NAMED, 30)}; "
        f"or one of {listing(_ON_PRESSURE_LEVELS)} with its level, as in t850."
    )
