"""Training cases kept as a model's parameters, and the search among those near a day of the year.

They lie along `date`, the start less its hour, sorted by day of the year. The cases of a window then lie
together, and a forecast reads no others.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.kernels.windows import DAYS, window_error
from gridcal.model.parameters import Parameter, fit_report, fit_status, labelled

_HOUR = np.timedelta64(1, "h")


def kept(
    cases: xr.Dataset, fields: Mapping[str, tuple[np.ndarray, str]], window: int, min_cases: int
) -> xr.Dataset:
    """One or two `fields` (by name: the values of the cases, and their meaning) along `date`, with a daily report.

    A case that lacks one field is NaN in all.
    """
    dates = np.unique(_date(cases.attrs["all_starts"]))
    order = np.argsort(calendar.day_of_year(dates), kind="stable")
    rows = np.argsort(order)[np.searchsorted(dates, _date(cases["time"].values))]
    arrays = [own for own, _ in fields.values()]
    complete = np.logical_and.reduce([np.isfinite(own) for own in arrays])
    by_date = np.full((len(arrays), len(dates), cases.sizes["point"]), np.nan, np.float32)
    for out, own in zip(by_date, arrays, strict=True):
        out[rows] = np.where(complete, own, np.float32(np.nan))
    _, count = window_error(arrays[0], arrays[-1], calendar.day_of_year(cases["valid_time"].values), window)
    described = {name: Parameter(text, ("date",), has_units=True) for name, (_, text) in fields.items()}
    found = dict(zip(fields, by_date, strict=True), cases=count, status=fit_status(count, min_cases))
    return labelled(described | fit_report("day"), found, cases, date=dates[order], day=range(1, DAYS + 1))


def dates_needed(
    labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray, window: int
) -> dict[str, np.ndarray]:
    """The `_lookup` of the kept cases within a window of some valid times. The daily report is not needed."""
    days = calendar.day_of_year(labels["date"].values + labels["cycle"].values[:, None] * _HOUR + step)
    near: Any = within(calendar.day_of_year(valid), np.arange(DAYS), window)
    near = near.any(0)[days].any(0)
    near[0] |= not near.any()  # an array needs one row
    return {"date": np.flatnonzero(near), "day": np.zeros(1, int)}


def valid_times(parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
    """When each kept case was valid."""
    return parameters["date"].values + calendar.hour(cases["time"].values[0]) * _HOUR + cases["step"].values


def most_in_window(parameters: xr.Dataset, window: int) -> int:
    """Over the whole year and the whole model, so that the number of members depends on no start or lead."""
    model = parameters.attrs["model"]
    days = np.unique(np.add.outer(model["step"].values, model["cycle"].values * _HOUR).astype("m8[D]"))
    counts = [np.bincount(calendar.day_of_year(model["date"].values + own), minlength=DAYS) for own in days]
    return int((np.array(counts, np.float32) @ within(np.arange(DAYS), np.arange(DAYS), window)).max())


def within(today: np.ndarray, day: np.ndarray, window: int) -> np.ndarray:
    """Whether each `day` of the year lies in the centred window of each of `today`, as (today, day)."""
    near = (np.arange(DAYS) - today[:, None] + window // 2) % DAYS < window
    return near.take(day, axis=1)


def _date(starts: np.ndarray) -> np.ndarray:
    return starts - calendar.hour(starts) * _HOUR
