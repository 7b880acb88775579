"""Periods, leads and regions, as the command line gives them."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gridcal._errors import GridcalError, listing, warn
from gridcal.data.calendar import newest
from gridcal.data.grids import TOLERANCE, as_slice

T = TypeVar("T", xr.Dataset, xr.DataArray)

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1: "s sec secs second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for spelling in spellings.split()
}
_TERM = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"
_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d))?)?Z?)?)?)?")
_COMPACT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?(\d\d)Z?)?")
_INSTANT = np.timedelta64(1, "ns")


def select(data: T, *, period: str | None = None, leads: str | None = None, region: str | None = None) -> T:
    """The part of `data` that the texts name. To select nothing is an error.

    Parameters
    ----------
    period
        Starts, both ends included: ``2000/2018``, ``2019-03-01/``, ``/2018``, ``2019``, ``30d``, ``latest``.
    leads
        ``24h,48h``, ``24h/120h``, or both mixed. Data without leads are left as they are.
    region
        ``south,north,west,east`` in degrees. The box runs eastward from `west`.
    """
    if period is not None:
        data = _take(data, "time", _in_period(period, np.atleast_1d(data["time"].values)))
    if leads is not None and "step" in data.coords:
        data = _take(data, "step", _in_leads(leads, np.atleast_1d(data["step"].values)))
    if region is not None:
        data = _in_region(data, region)
    return data


def period_end(period: str | None, times: ArrayLike) -> np.datetime64 | None:
    """The last instant that a period includes. None if it is open, as `30d` and `latest` are."""
    return None if period is None else _bounds(period, np.atleast_1d(np.asarray(times)))[1]


def duration(text: str | timedelta | np.timedelta64) -> np.timedelta64:
    """A length of time from text such as ``48h``, ``2d`` or ``1d12h``."""
    if isinstance(text, timedelta | np.timedelta64):
        return pd.Timedelta(text).as_unit("ns").to_timedelta64()
    words = str(text).strip().lower()
    terms = re.findall(_TERM, words)
    if words == "0" or (re.fullmatch(f"(?:{_TERM})+", words) and all(unit in _SECONDS for _, unit in terms)):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in terms)
        if seconds >= 2**63 // 10**9:
            raise GridcalError(f"{text!r} is too long: the limit of a duration is 292 years.")
        return np.timedelta64(round(seconds) * 10**9, "ns")
    raise GridcalError(f"{text!r} is not a duration. Give a number and its unit, such as 90min, 48h or 2d.")


def seconds_in(unit: str) -> int | None:
    """The length of a unit of time such as "hours"; None for any other text."""
    return _SECONDS.get(unit.strip().lower())


def format_lead(step: ArrayLike | timedelta) -> str:
    """A lead as text that `duration` reads back: ``48h``, ``90min``."""
    seconds = round(pd.Timedelta(np.asarray(step)[()]).total_seconds())
    size, unit = next(pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size}{unit}"


def format_time(time: np.datetime64) -> str:
    """A time as short text: ``2019-03-01``, ``2019-03-01T12:00``."""
    return str(np.datetime_as_string(time, unit="m")).removesuffix("T00:00")


def format_labels(labels: Mapping[Any, Any]) -> str:
    """Where a value lies, from its label along each dimension: ``time 2019-03-01, step 48h, station A``."""
    formats: dict[Any, Any] = {"time": format_time, "step": format_lead}
    return ", ".join(f"{dim} {formats.get(dim, str)(label)}" for dim, label in labels.items())


def format_span(times: np.ndarray) -> str:
    """The first and the last of some times."""
    return " to ".join(dict.fromkeys(format_time(time) for time in (times.min(), times.max())))


def _take(data: T, dim: str, wanted: np.ndarray) -> T:
    return data if wanted.all() else data.isel({dim: as_slice(np.flatnonzero(wanted))})


def _counts_back(period: str) -> bool:
    """Whether a period ends with the newest time, as `latest` and `30d` do."""
    text = str(period).strip().lower()
    return text == "latest" or bool((term := re.fullmatch(_TERM, text)) and term[2] in _SECONDS)


def _bounds(period: str, times: np.ndarray) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    text = str(period).strip()
    if _counts_back(text):
        return newest(times) - (0 * _INSTANT if text.lower() == "latest" else duration(text) - _INSTANT), None
    start, slash, end = (part.strip() for part in text.partition("/"))
    first = _extent(start, period)[0] if start or not slash else None
    last = _extent(end if slash else start, period)[1] if end or not slash else None
    if first is not None and last is not None and last < first:
        raise GridcalError(f"The period {period!r} ends before it begins. Give the earlier date first.")
    return first, last


def _extent(date: str, period: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last instant of a year, month, day, hour, minute or second."""
    found = _DATE.fullmatch(date) or _COMPACT_DATE.fullmatch(date)
    fields = [field.zfill(2) for field in found.groups() if field] if found else []
    try:
        if not fields:  # NumPy would read an empty text as NaT
            raise ValueError
        first = np.datetime64("".join(mark + field for mark, field in zip(" --T::", fields, strict=False)))
    except ValueError:
        fields = []
    if not fields or not 1678 <= int(fields[0]) <= 2261:  # the range of datetime64[ns]
        raise GridcalError(
            f"{period!r} is not a period. Write it as 2019, 2000/2018, 2019-03-01/, /2018-06, 30d or latest."
        )
    following = first + np.timedelta64(1, np.datetime_data(first.dtype))  # type: ignore[arg-type]
    return first.astype("M8[ns]"), following.astype("M8[ns]") - _INSTANT


def _in_period(period: str, times: np.ndarray) -> np.ndarray:
    first, last = _bounds(period, times)
    if _counts_back(period) and (end := newest(times)) < times.max():
        last = end
        warn(
            f"The period {period!r} ends with {format_time(end)}, and passes over {format_span(times[times > end])}: "
            "that lies in the future, or far from all other times. If it is meant, give its date as the period."
        )
    wanted = np.ones(len(times), bool)
    if first is not None:
        wanted &= times >= first
    if last is not None:
        wanted &= times <= last
    if not wanted.any():
        raise GridcalError(f"Nothing lies in the period {period!r}. The data cover {format_span(times)}.")
    return wanted


def _in_leads(leads: str, steps: np.ndarray) -> np.ndarray:
    wanted = np.zeros(len(steps), bool)
    for item in str(leads).split(","):
        first, slash, last = (part.strip() for part in item.partition("/"))
        if slash:
            low, high = duration(first) if first else steps.min(), duration(last) if last else steps.max()
        else:
            low = high = duration(first)
        found = (steps >= low) & (steps <= high)
        if not found.any():
            raise GridcalError(
                f"No lead matches {item!r}. The data have {listing(map(format_lead, steps), 12)}."
            )
        wanted |= found
    return wanted


def parse_region(region: str) -> tuple[float, float, float, float]:
    """South, north, west and east, with east from 0° to 360° beyond west."""
    try:
        south, north, west, east = (float(part) for part in str(region).split(","))
    except ValueError:
        south = north = west = east = np.nan
    if not (-90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise GridcalError(
            f"{region!r} is not a region. Give south,north,west,east in degrees, such as 35,60,-10,30."
        )
    if east < west:
        # 350,10 is the box -10,10; 170,-170 is the box 170,190.
        west, east = (west - 360, east) if west >= 180 else (west, east + 360)
    return south, north, west, east if east >= west else east + 360


def _in_region(data: T, region: str) -> T:
    south, north, west, east = parse_region(region)
    if "latitude" not in data.coords or "longitude" not in data.coords:
        raise GridcalError("The data have no latitude and longitude, so no region can be selected.")
    latitude, longitude = data["latitude"].variable.compute(), data["longitude"].variable.compute()
    turns = np.floor((longitude.values.astype(float) - west + TOLERANCE) / 360)
    eastward = longitude.copy(data=longitude.values - (360 * turns).astype(longitude.dtype))
    inside = (
        (latitude >= south - TOLERANCE) & (latitude <= north + TOLERANCE) & (eastward <= east + TOLERANCE)
    )
    if not inside.any():
        extent = (f"{np.nanmin(axis):g} to {np.nanmax(axis):g}" for axis in (latitude, longitude))
        raise GridcalError(
            "No point lies in the region {!r} (south,north,west,east). "
            "The data cover latitudes {} and longitudes {}.".format(region, *extent)
        )
    for dim in inside.dims:
        at = np.flatnonzero(inside.any([other for other in inside.dims if other != dim]))
        if dim == "longitude":
            at = at[np.unique(eastward.values[at], return_index=True)[1]]
            data = data.assign_coords(longitude=eastward)
        elif latitude.ndim == 2:  # a curved grid stays a grid: the smallest one around the box
            at = np.arange(at[0], at[-1] + 1)
        data = data.isel({dim: as_slice(at)})

    return data
