"""The statistic of a field over time, and its interval, from CF bounds and cfgrib's attributes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import aliases
from gridcal.data.dims import stem
from gridcal.data.quantities import is_bounded, named

INSTANT = "point"
STATISTICS = ("sum", "mean", "maximum", "minimum")
#: The attribute of a field whose times are not the ends of its intervals.
LABELLED_AT = "interval_labelled_at"

_OVER_TIME = re.compile(r"\b(?:(?:valid_)?time|step|lead_?time|forecast_period): *(?:\w+: *)*(\w+)")
_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}


def usual_statistic(name: object) -> str | None:
    """What a variable is over an interval, where its name alone tells."""
    found = named(stem(str(name)))
    return (found and found.statistic) or None


def extreme(name: object) -> str | None:
    """`maximum` or `minimum` for a GRIB parameter that is one by its name.

    GRIB1 has one code for "somewhere in the interval". ecCodes calls it a maximum or a sum, even for a minimum.
    """
    found = re.match(r"(mx|max|tmax|fg10)|mn|min|tmin", str(name).lower())
    return found and ("maximum" if found[1] else "minimum")


def statistic(name: object, attrs: Mapping[Any, Any]) -> str | None:
    """`sum`, `mean`, `maximum` and so on; `INSTANT`; or None where the attributes do not say."""
    if found := _OVER_TIME.search(str(attrs.get("cell_methods"))):
        return found[1]
    step_type = str(attrs.get("GRIB_stepType"))
    # ECMWF's GRIB 1 calls totals and extremes instants too.
    if step_type == "instant" and not (is_bounded(str(name), attrs) or re.match("m[xn]2t", str(name))):
        return INSTANT
    return (extreme(name) if step_type in ("max", "accum") else None) or _STEP_TYPES.get(step_type)


def labelling(attrs: Mapping[Any, Any]) -> str:
    """Words to follow a statistic, if the times are not the ends of its intervals."""
    return f" labelled at its {attrs[LABELLED_AT]}" if LABELLED_AT in attrs else ""


def with_intervals(data: xr.Dataset, step: xr.Variable | None) -> xr.Dataset:
    """The data with `cell_methods` and `<variable>_interval` wherever they can be inferred."""
    for name, array in list(data.data_vars.items()):
        found = statistic(name, array.attrs)
        if found in (None, INSTANT):
            continue
        attrs = {} if "time: " in str(array.attrs.get("cell_methods")) else {"cell_methods": f"time: {found}"}
        if f"{name}_interval" not in data.coords:
            length, label = _from_bounds(data, step) or (_from_grib(array.attrs, step), "end")
            attrs |= {} if label == "end" else {LABELLED_AT: label}
            data = data if length is None else data.assign_coords({f"{name}_interval": length})
        data = data.assign({name: data[name].assign_attrs(attrs)}) if attrs else data
    return data


def _from_bounds(data: xr.Dataset, step: xr.Variable | None) -> tuple[xr.Variable, str] | None:
    """The intervals' lengths, and where in them the labels lie."""
    lead = aliases.find(data, "step")
    # Beside leads, `time` is the start unless there is another; and a start's bounds are no interval.
    plain = "time" if step is None or aliases.find(data, "start") else None
    for clock in (lead, aliases.find(data, "valid"), plain):
        if clock not in data.variables:
            continue
        labels = data[clock]
        name = labels.attrs.get("bounds", labels.encoding.get("bounds"))
        if name not in data.variables or data[name].shape != (*labels.shape, 2):
            continue
        read = aliases.as_durations if clock == lead else aliases.as_times
        try:
            ends, at = (
                read(data[name].assign_attrs(labels.attrs | data[name].attrs)).values,
                read(labels).values,
            )
        except GridcalError:
            continue
        first, last = ends.min(axis=-1), ends.max(axis=-1)
        length = xr.Variable(labels.dims, last - first)
        if step is not None:  # a forecast's interval belongs to its lead
            same = length.isel({dim: 0 for dim in length.dims if dim not in step.dims})
            if (same != length).any() or (same.ndim > 1):
                continue
            length = same
        return length, "end" if (at == last).all() else "start" if (at == first).all() else "middle"
    return None


def _from_grib(attrs: Mapping[Any, Any], step: xr.Variable | None) -> xr.Variable | None:
    """The attributes describe one message, so they tell the interval only where there is one lead."""
    steps = attrs.get("GRIB_stepRange", f"{attrs.get('GRIB_startStep')}-{attrs.get('GRIB_endStep')}")
    found = re.fullmatch(r"(\d+)-(\d+)", str(steps))
    if not found or attrs.get("GRIB_stepUnits", 1) != 1:
        return None
    first, last = (np.timedelta64(int(hours), "h") for hours in found.groups())
    if step is not None and (step.values != last).any():
        return None
    return xr.Variable((), (last - first).astype("m8[ns]"))
