"""The decaying average over a year on a 1° global grid, against a loop over days in xarray."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks._measure import Result, timed
from benchmarks._mixtures import GLOBE
from benchmarks._pairs import paired
from gridcal.kernels.recursions import decaying_average

_DAYS, _WEIGHT = 365, 0.02


def run() -> Iterator[Result]:
    mean, truth = paired(_DAYS, GLOBE)

    def baseline() -> xr.DataArray:
        error, issued = mean - truth, []
        bias = xr.zeros_like(error.isel(time=0, drop=True))
        for time in error["time"].values:
            issued.append(bias)
            bias = ((1 - _WEIGHT) * bias + _WEIGHT * error.sel(time=time, drop=True)).fillna(bias)
        return xr.concat(issued, "time")

    days, cold = np.arange(_DAYS), np.zeros((2, GLOBE))
    arguments = mean.values, truth.values, days.astype(float), days, cold, _WEIGHT, False
    baseline_seconds, expected = timed(baseline, repeats=3)
    seconds, (found, _) = timed(lambda: decaying_average(*arguments), repeats=10)
    yield Result(
        work="decaying average, 365 days",
        baseline="xarray, loop over days",
        baseline_rate=mean.size / baseline_seconds,
        gridcal_rate=mean.size / seconds,
        target=10,
        error=float(abs(found - expected.values).max()),
        tolerance=1e-4,
        error_unit="K",
        note="both start from paired ensemble means in memory",
    )
