"""Daily ensemble means and their truth, already paired, as the bias corrections get them."""

import numpy as np
import pandas as pd
import xarray as xr


def paired(days: int, points: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Both are float32 (time, point), by valid time. One truth in a hundred is missing."""
    rng = np.random.default_rng(0)
    truth = 280 + 4 * rng.standard_normal((days, points), np.float32)
    mean = truth + 1 + 2 * rng.standard_normal(truth.shape, np.float32)
    truth[rng.random(truth.shape, np.float32) < 0.01] = np.nan
    coords = {"time": pd.date_range("2001-01-01", periods=days)}
    return xr.DataArray(mean, coords, ("time", "point")), xr.DataArray(truth, coords, ("time", "point"))
