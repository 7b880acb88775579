"""Forecasts at other leads: shifted (`t2m@-6h`), or interpolated between those that exist."""

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.padding import along, take
from gridcal.data.selection import duration, format_lead

_HOUR = np.timedelta64(1, "h")


def split_offset(predictor: str) -> tuple[str, np.timedelta64]:
    """The variable and the shift in lead that a predictor such as ``t2m@-6h`` names."""
    name, at, offset = predictor.partition("@")
    if not at:
        return name, 0 * _HOUR
    if offset[:1] not in ("+", "-"):
        raise GridcalError(f"The predictor {predictor!r} needs a sign, as in '{name}@-6h' or '{name}@+6h'.")
    return name, duration(offset[1:]) * (-1 if offset[0] == "-" else 1)


def shifted(array: xr.DataArray, offset: np.timedelta64, name: str) -> xr.DataArray:
    """At each lead, the field of the same run `offset` later; NaN where the run has no such lead."""
    steps = array["step"].values
    if not np.isin(steps + offset, steps).any():
        raise GridcalError(
            f"The forecast has no two leads {format_lead(abs(offset))} apart, as {name!r} needs."
        )
    return array.copy(
        data=take(array.variable, "step", array.indexes["step"].get_indexer(steps + offset)).data
    )


def interpolated(forecast: xr.Dataset, spacing: np.timedelta64) -> xr.Dataset:
    """The forecast with a lead added at each multiple of `spacing` between its first and last.

    A new lead lies on the parabola through the two leads around it and the nearer of their neighbours, the earlier
    one in a tie. Fields over an interval are not interpolated, and stay NaN at the new leads.
    """
    steps = forecast["step"].values
    if len(steps) < 3:
        raise GridcalError(f"Interpolation in lead needs three leads or more; the forecast has {len(steps)}.")
    wanted = np.arange(-(-steps[0] // spacing), steps[-1] // spacing + 1) * spacing
    new = np.setdiff1d(wanted.astype(steps.dtype), steps)
    if not new.size:
        return forecast
    instant = [
        name for name, array in forecast.data_vars.items() if f"{name}_interval" not in forecast.coords
    ]
    source = forecast[instant].drop_vars([key for key, c in forecast.coords.items() if c.dims == ("step",)])
    added = xr.concat(
        [_parabola(source, steps, lead) for lead in new], "step", coords="minimal", compat="override"
    )
    union = np.union1d(steps, new)
    whole = along(forecast, "step", union)
    order = np.argsort(np.concatenate([steps, new]))
    for name in instant:
        joined = xr.Variable.concat([source[name].variable, added[name].variable], "step")
        whole[name] = take(joined, "step", order)
    return whole


def _parabola(source: xr.Dataset, steps: np.ndarray, lead: np.timedelta64) -> xr.Dataset:
    hours, at = steps / _HOUR, lead / _HOUR
    after = int(np.searchsorted(hours, at))
    later = after < 2 or (after + 1 < len(hours) and hours[after + 1] - at < at - hours[after - 2])
    nodes = [after - 1, after, after + 1 if later else after - 2]
    weights = [np.prod([(at - hours[j]) / (hours[i] - hours[j]) for j in nodes if j != i]) for i in nodes]
    a, b, c = (source.isel(step=[i]) * float(weight) for i, weight in zip(nodes, weights, strict=True))
    return a + b + c
