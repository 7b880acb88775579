"""The true starts of reforecasts (hindcasts) that are filed under the date of the real-time run that they serve."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import aliases

#: The coordinates that tell hindcasts of one date apart.
NAMES = ("hdate", "hindcast_date", "hindcast_year", "hyear", "year")
#: EUPPBench counts the years before a run from 1, the earliest, to this.
_COUNTED_YEARS = 20


def true_starts(data: xr.Dataset, start: xr.Variable, step: xr.Variable | None) -> xr.Variable:
    """`start` moved to the hindcasts' years, along their dimension. That of any other data as it is."""
    name = next((name for name in NAMES if name in data.coords), None)
    if name is None or step is None or data[name].ndim > 2:
        return start
    labels = data[name]
    own = [dim for dim in labels.dims if dim not in start.dims]
    is_count = (
        name == "year"
        and labels.dtype.kind in "fiu"
        and bool(labels.isin(range(1, _COUNTED_YEARS + 1)).all())
    )
    # A plain `year` may also just describe the starts.
    if name == "year" and not (own == [name] or (is_count and not labels.ndim)):
        return start
    if (valid := aliases.find(data, "valid")) is not None and own and set(own) <= set(data[valid].dims):
        dated = aliases.as_times(data[valid]) - step
        if (dated != start).any():
            return dated.transpose(*own, ...)
    years = _years(start) - (_COUNTED_YEARS + 1) + labels.variable if is_count else _stated_years(labels)
    if years is None:
        dates = _dates(labels)
        if start.size == 1 or set(start.dims) <= set(dates.dims):
            hours = start - start.copy(data=start.values.astype("M8[D]").astype("M8[ns]"))
            return dates if (dates.values != dates.values.astype("M8[D]")).any() else dates + hours
        years = _years(dates)
    moved = xr.apply_ufunc(_in_year, start, years.astype(int), vectorize=True, output_dtypes=["M8[ns]"])
    return moved.transpose(*own, ...)


def _stated_years(labels: xr.DataArray) -> xr.Variable | None:
    """The years, from labels that tell no more than that. None for whole dates."""
    values, units = labels.values, str(labels.attrs.get("units", ""))
    if getattr(values.flat[0], "calendar", None) == "360_day":
        return xr.Variable(labels.dims, np.vectorize(lambda date: date.year)(values))
    if values.dtype.kind not in "fiu":
        return None
    if found := re.match(r"(month|year)s? since (\d{4})(?:-(\d\d?))?", units):  # the IRI Data Library's
        months = values * (12 if found[1] == "year" else 1) + int(found[3] or 1) - 1
        return xr.Variable(labels.dims, int(found[2]) + months // 12)
    if " since " in units or (values > 18_000_000).all():
        return None
    if not ((values >= 1800) & (values <= 2200)).all():
        raise GridcalError(
            f"Cannot tell the reforecast's years from {labels.name} ({listing(values.ravel(), 4)}). Label it with "
            f"years, with dates, or from 1 ({_COUNTED_YEARS} years before the start) to {_COUNTED_YEARS}."
        )
    return xr.Variable(labels.dims, values)


def _dates(labels: xr.DataArray) -> xr.Variable:
    if labels.dtype.kind in "fiu" and " since " not in str(labels.attrs.get("units")):  # MARS's 20000102
        labels = labels.astype(int).astype(str)
    return aliases.as_times(labels)


def _years(times: xr.Variable) -> xr.Variable:
    return xr.Variable(times.dims, times.values.astype("M8[Y]").astype(int) + 1970)


def _in_year(start: np.datetime64, year: int) -> np.datetime64:
    """29 February becomes the 28th, where the year lacks it."""
    return (pd.Timestamp(start) + pd.DateOffset(year=int(year))).as_unit("ns").to_datetime64()
