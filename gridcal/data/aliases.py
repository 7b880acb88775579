"""Recognising other people's names for coordinates, and reading their times and durations."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.selection import duration, seconds_in

# Role: (CF standard name, names in lower case and in order of preference). `time` is in no list: it is the
# start or the valid time, depending on what stands beside it.
_ROLES = {
    "start": (
        "forecast_reference_time",
        "forecast_reference_time init_time initial_time initialization_time reference_time reftime ref_time "
        "init init_date start_date issue_time base_time run_time",
    ),
    "valid": ("time", "valid_time validity_time validtime valid_date verification_time valid date datetime"),
    "step": (
        "forecast_period",
        "step lead_time forecast_period prediction_timedelta leadtime lead forecast_hour fhour fhr",
    ),
    "number": (
        "realization",
        "number member realization realisation ensemble_member ensemble ens members member_id ens_member",
    ),
    "latitude": ("latitude", "latitude lat lats nav_lat xlat station_latitude station_lat"),
    "longitude": ("longitude", "longitude lon lons long nav_lon xlong station_longitude station_lon"),
    "station": ("platform_id", "station station_id stationid stations stid site site_id"),
    "pressure": ("air_pressure", "isobaricinhpa pressure_level plev isobaric level lev"),
}
#: The roles that a data variable may turn out to play.
LABEL_ROLES = tuple(role for role in _ROLES if role != "pressure")
_UNITS = {"latitude": ("degrees_north", "degree_north"), "longitude": ("degrees_east", "degree_east")}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "noleap", "365_day")


def names(role: str) -> list[str]:
    """The usual names for a role, in order of preference."""
    return _ROLES[role][1].split()


def find(data: xr.Dataset, role: str) -> Hashable | None:
    """The coordinate, variable or bare dimension that plays a role, by its name or its CF attributes."""
    standard_name, aliases = _ROLES[role]
    names = {str(name).lower(): name for name in (*data.dims, *data.variables)}
    found = [names[alias] for alias in aliases.split() if alias in names]
    # Of data variables only positions count: `air_pressure`, for one, may be what is forecast.
    for name in data.variables if role in _UNITS else data.coords:
        attrs = data.variables[name].attrs
        if (
            attrs.get("standard_name") == standard_name
            or str(attrs.get("units")) in _UNITS.get(role, ())
            or (role == "station" and attrs.get("cf_role") == "timeseries_id")
        ):
            found.append(name)
    found = [name for name in found if name != "time" and not str(name).endswith(("_bnds", "_bounds"))]
    if role in ("start", "valid"):
        found = [name for name in found if name in data.variables]
    # A dimension with labels comes first, then other labels, then a bare dimension.
    return min(found, key=lambda name: (name not in data.variables, name not in data.dims), default=None)


def starts_and_leads(data: xr.Dataset) -> tuple[xr.Variable, xr.Variable | None]:
    """The start and the lead of each field, over whichever dimensions they vary.

    Where nothing tells a lead, the first is the valid time and the second is None.
    """
    start, valid, step = (find(data, role) for role in ("start", "valid", "step"))
    if time := next((name for name in data.variables if str(name).lower() == "time"), None):
        # Many files call their starts `time` and give that the standard name too. Only beside a reference
        # time, or in a file that follows CF to the letter, is it the valid time.
        strict = data[time].attrs.get("standard_name") == "time" and step == "forecast_period"
        if start is not None or (strict and valid is None):
            valid = time
        else:
            start, valid = time, valid if valid is not None and data[valid].dtype.kind in "MO" else None
    derived = step not in data.variables and None not in (start, valid)
    leads = None if step is None or derived else as_durations(data[step])
    if start is not None:
        starts = as_times(data[start])
        return starts, as_times(data[valid]) - starts if leads is None and valid is not None else leads
    if valid is None:
        raise GridcalError("There is no time coordinate. Name it `time`, or give it a CF standard name.")
    return as_times(data[valid]) if leads is None else as_times(data[valid]) - leads, leads


def as_times(labels: xr.DataArray) -> xr.Variable:
    """Labels as datetime64[ns] in UTC and in whole seconds, from any usual form."""
    values = np.ravel(labels.to_index() if labels.name in labels.indexes else labels.values)
    try:
        if values.dtype.kind in "fiu":
            if " since " not in str(labels.attrs.get("units")):
                raise ValueError("they are plain numbers")
            values = np.ravel(xr.decode_cf(xr.Dataset({"t": labels.variable.to_base_variable()}))["t"].values)
        if calendar := getattr(values[0], "calendar", None):
            if calendar not in _REAL_CALENDARS:
                raise ValueError(f"the calendar {calendar!r} is not the real one")
            values = np.array([value.isoformat() for value in values])
        if values.dtype != "M8[ns]":
            values = pd.to_datetime(values, utc=True, format="ISO8601").tz_localize(None).as_unit("ns").values
        if np.isnat(values).any():
            raise ValueError("some are missing")
    except (ValueError, TypeError, OverflowError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise GridcalError(
            f"Cannot read the labels of {labels.name!r} as dates: {reason}. "
            "Give datetimes, or numbers with units such as 'hours since 2000-01-01'."
        ) from None
    seconds = (values + np.timedelta64(500, "ms")).astype("M8[s]")  # fractions of a day are seldom exact
    return xr.Variable(labels.dims, seconds.astype("M8[ns]").reshape(labels.shape))


def as_durations(labels: xr.DataArray, *, missing: bool = False) -> xr.Variable:
    """Labels as timedelta64[ns], from durations, text or numbers with units. `missing` allows NaT."""
    values = np.ravel(labels.values)
    if values.dtype.kind in "fiu":
        units = str(labels.attrs.get("units", "")).partition(" since ")[0]
        seconds = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3}.get(
            units, seconds_in(units)
        )
        if seconds is None:
            raise GridcalError(
                f"{labels.name!r} holds numbers {f'in {units!r}' if units else 'without units'}, which "
                "are no durations. Set its attribute `units` to 'hours' or 'days', or make it a timedelta."
            )
        known = np.where(values == np.iinfo(np.int64).min, np.nan, values.astype(float))  # xarray's NaT
        values = np.round(known * seconds).astype("m8[s]")
    elif values.dtype.kind != "m":
        values = np.array([duration(value) for value in values])
    if not missing and np.isnat(values).any():
        raise GridcalError(f"Some labels of {labels.name!r} are missing. Drop those fields.")
    return xr.Variable(labels.dims, values.astype("m8[ns]").reshape(labels.shape))
