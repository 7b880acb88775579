"""The reforecast bias of 20 years of daily cases, against xarray's groupby and rolling."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks._measure import Result, timed
from benchmarks._pairs import paired
from gridcal.data import calendar
from gridcal.kernels.windows import window_error

_DAYS, _POINTS, _WINDOW = 7305, 3600, 31


def run() -> Iterator[Result]:
    mean, truth = paired(_DAYS, _POINTS)
    day, half = calendar.day_of_year(mean["time"].values), _WINDOW // 2

    def baseline() -> xr.DataArray:
        by_day = (mean - truth).assign_coords(day=("time", day)).groupby("day")
        total, count = (
            daily.pad(day=half, mode="wrap")
            .rolling(day=_WINDOW, center=True)
            .sum()
            .isel(day=slice(half, -half))
            for daily in (by_day.sum(), by_day.count())
        )
        return total / count

    baseline_seconds, expected = timed(baseline, repeats=3)
    arguments = mean.values, truth.values, day, np.arange(_DAYS), _WINDOW
    seconds, (found, _) = timed(lambda: window_error(*arguments), repeats=10)
    yield Result(
        work="reforecast bias, 20 years",
        baseline="xarray, groupby and rolling",
        baseline_rate=mean.size / baseline_seconds,
        gridcal_rate=mean.size / seconds,
        target=10,
        error=float(abs(found - expected.values).max()),
        tolerance=1e-4,
        error_unit="K",
        note="both start from paired ensemble means in memory",
    )
