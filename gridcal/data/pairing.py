"""Pairing forecasts with their truth: the variable, the points and the valid times."""

import math
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.data import grids, intervals, quantities, units
from gridcal.data.dims import NAMELESS, space_dims, stem
from gridcal.data.selection import format_lead, format_span

Data = xr.Dataset | xr.DataArray
T = TypeVar("T", xr.Dataset, xr.DataArray)

_NAMES = ("truth", "forecast")
_SAMPLE_POINTS = 20_000
# Air near the ground is never this cold in kelvins, nor this warm in degrees Celsius or Fahrenheit.
_COLDEST_KELVINS, _WARMEST_KELVINS, _WARMEST_DEGREES, _COLDEST_DEGREES = 180, 340, 125, -90


def choose_variable(
    forecast: xr.Dataset, truth: xr.Dataset, variable: str | None, forecast_variable: str | None
) -> tuple[str, str]:
    """The variable's names in the truth and in the forecast, where summaries go by their stem."""
    observed = [str(name) for name in truth.data_vars]
    stored = [str(name) for name in forecast.data_vars]
    stems = list(dict.fromkeys(name if "number" in forecast[name].dims else stem(name) for name in stored))
    if forecast_variable is not None and forecast_variable not in stored + stems:
        raise GridcalError(
            f"The forecast has no variable {forecast_variable!r}. {suggestion(forecast_variable, stems)}"
        )
    if variable is None:
        if forecast_variable is None:
            choices = [name for name in observed if name in stored + stems]
        else:
            choices = [forecast_variable] if forecast_variable in observed else observed
        if not choices:
            raise GridcalError(
                f"The forecast ({listing(stems)}) and the truth ({listing(observed)}) share no variable. "
                "Name it in each, with variable= and forecast_variable= (--variable, --forecast-variable)."
            )
        if len(choices) > 1:
            raise GridcalError(f"Choose one of {listing(choices)} with variable= (--variable).")
        variable = choices[0]
    if variable not in observed and observed == [NAMELESS]:
        raise GridcalError(
            f"The truth's values have no name. Call them {variable!r} with variables= in open_truth, "
            f"or with --table variable={variable}."
        )
    if variable not in observed:
        raise GridcalError(f"The truth has no variable {variable!r}. {suggestion(variable, observed)}")
    if forecast_variable is None and variable not in stored + stems:
        raise GridcalError(
            f"The forecast has no variable {variable!r}, only {listing(stems)}. "
            "Name it with forecast_variable= (--forecast-variable)."
        )
    return variable, forecast_variable or variable


def common_points(forecast: T, truth: xr.DataArray) -> tuple[T, xr.DataArray]:
    """Forecast and truth on the same points: equal grids, or the stations that both have."""
    truth = grids.with_dims_of(truth, forecast)
    dim = grids.point_dim(forecast)
    if dim and dim == grids.point_dim(truth):
        truth_has = grids.find_in_list(truth, forecast, names=_NAMES) >= 0
        if not truth_has.any():
            raise GridcalError(
                f"The forecast and the truth share no point: the forecast has {grids.describe(forecast)}, "
                f"the truth {grids.describe(truth)}. Give the same points the same labels."
            )
        if not truth_has.all():
            absent = grids.point_names(forecast, dim)[~truth_has]
            warn(
                f"Left out {len(absent):,} of the forecast's {len(truth_has):,} stations, "
                f"which have no truth: {listing(absent, 5)}."
            )
            forecast = forecast.isel({dim: grids.as_slice(np.flatnonzero(truth_has))})
    subset = bool(dim) or len(space_dims(forecast)) < len(space_dims(truth))
    truth = grids.match_points(truth, forecast, names=_NAMES, subset=subset)
    if set(space_dims(truth)) != set(space_dims(forecast)):
        raise grids.different(truth, forecast, _NAMES)
    return forecast, truth


def require_overlap(forecast: Data, truth: Data) -> None:
    """Refuse a truth that verifies none of the forecasts."""
    valid, times = valid_times(forecast), np.atleast_1d(truth["time"].values)
    if pd.Index(valid.ravel()).isin(times).any():
        return
    hours = [
        listing(f"{hour:02d}" for hour in np.unique(pd.DatetimeIndex(t.ravel()).hour)) for t in (valid, times)
    ]
    advice = "Give a truth for the forecast's valid times."
    if valid.min() <= times.max() and times.min() <= valid.max() and hours[0] != hours[1]:
        advice = f"The forecast is valid at {hours[0]} UTC, the truth at {hours[1]} UTC."
    raise GridcalError(
        f"The forecast (valid {format_span(valid)}) and the truth ({format_span(times)}) "
        f"do not overlap in time. {advice}"
    )


def require_comparable(forecast: xr.DataArray, truth: xr.DataArray) -> None:
    """Refuse a forecast and a truth that are not the same quantity.

    Their statistics and intervals must agree where both are known. If either has no units, a few values are
    read, to catch kelvins against degrees. The points must be matched already.
    """
    ours, theirs = (intervals.statistic(array.name, array.attrs) for array in (forecast, truth))
    if ours and theirs and ours != theirs:
        first, second = (
            "an instant" if s == intervals.INSTANT else f"a {s} over time" for s in (ours, theirs)
        )
        raise GridcalError(
            f"The forecast's {forecast.name} is {first}, but the truth's {truth.name} is {second}. Choose "
            "the same quantity in both, or, if this is meant, remove the truth's attribute `cell_methods`."
        )
    rows = _rows(truth, forecast)
    keys = (f"{name}_interval" for name in (forecast.name, stem(str(forecast.name)), truth.name))
    key = next((key for key in keys if key in forecast.coords), None)
    if key and f"{truth.name}_interval" in truth.coords:
        require_same_intervals(
            truth, forecast.assign_coords({f"{truth.name}_interval": forecast[key].variable})
        )
        ours, theirs = (array.attrs.get(intervals.LABELLED_AT, "end") for array in (forecast, truth))
        if ours != theirs:
            raise GridcalError(
                f"The forecast's times are the {ours} of their intervals, but the truth's the {theirs}. "
                "Label both with the upper bounds of their times."
            )
    for side, array in (("truth", truth), ("forecast", forecast)):
        if label := array.attrs.get(intervals.LABELLED_AT):
            warn(
                f"The {side}'s times are the {label} of their intervals, but pairs, updates and products take "
                "them for the end. Label them with the upper bounds of their times."
            )
            break
    if not (units.stated(forecast) and units.stated(truth)) and (rows >= 0).any():
        _check_temperatures(forecast, truth, rows)


def _check_temperatures(forecast: xr.DataArray, truth: xr.DataArray, rows: np.ndarray) -> None:
    stated = units.stated(forecast) or units.stated(truth)
    if (stated and not units.is_temperature(stated)) or quantities.is_bounded(str(truth.name), truth.attrs):
        return
    lead = int((rows >= 0).any(axis=0).argmax())
    starts = np.flatnonzero(rows[:, lead] >= 0)
    ours = _typical(forecast.isel(step=lead, missing_dims="ignore"), starts)
    theirs = _typical(truth, rows[starts, lead])
    low, high = sorted((ours, theirs))
    if _COLDEST_DEGREES < low < _WARMEST_DEGREES and _COLDEST_KELVINS < high < _WARMEST_KELVINS:
        if not stated and abs(high - low - 273.15) > 25:
            return
        bare, value = ("forecast", ours) if units.stated(truth) else ("truth", theirs)
        raise GridcalError(
            f"The forecast is about {ours:.0f} and the truth about {theirs:.0f}, as if one were in K and the "
            f"other not, and the {bare} has no units. Give them: --units {'K' if value == high else 'degC'} "
            f"(units= in open_{bare})."
        )


def _typical(array: xr.DataArray, times: np.ndarray) -> float:
    """The median of a sample from the latest of `times`, or from earlier ones where those are empty."""
    points = math.prod(array.sizes[dim] for dim in space_dims(array))
    count = max(_SAMPLE_POINTS // points, 1)
    for some in (times[-count:], times[len(times) // 2 :][:count], times[:count]):
        sample = array.variable.isel(time=grids.as_slice(some), missing_dims="ignore").values
        if np.isfinite(sample).any():
            return float(np.median(sample[np.isfinite(sample)]))
    return math.nan


def valid_times(forecast: Data) -> np.ndarray:
    """(start, lead)"""
    return np.add.outer(np.atleast_1d(forecast["time"].values), np.atleast_1d(forecast["step"].values))


def _rows(truth: xr.DataArray, forecast: Data) -> np.ndarray:
    valid = valid_times(forecast)
    return (
        pd.Index(np.atleast_1d(truth["time"].values))
        .get_indexer(pd.Index(valid.ravel()))
        .reshape(valid.shape)
    )


def require_same_intervals(truth: xr.DataArray, like: Data) -> None:
    """Refuse to pair, say, a total over 24 h with one over 6 h."""
    key = f"{truth.name}_interval"
    if key not in truth.coords or key not in like.coords or "time" in like[key].dims:
        return
    rows = _rows(truth, like)
    observed = np.broadcast_to(truth[key].values, truth["time"].size)[rows]
    forecast = np.broadcast_to(like[key].values, rows.shape)
    differ = (rows >= 0) & (np.abs(observed - forecast) > np.timedelta64(0, "s"))
    if differ.any():
        at = tuple(np.argwhere(differ)[0])
        raise GridcalError(
            f"At lead {format_lead(np.atleast_1d(like['step'].values)[at[1]])} the forecast's "
            f"{truth.name} covers {format_lead(forecast[at])}, but the truth's {format_lead(observed[at])}. "
            "Select leads with the truth's interval, or ingest both with the same --window."
        )
