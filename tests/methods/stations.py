"""Small simulated station records whose truth is a known function of the forecast."""

import numpy as np
import pandas as pd
import xarray as xr

DAY = np.timedelta64(1, "D")


def record(starts=200, members=6, stations=2, *, seed=0, first="2019-01-01", leads=(1,), level=280.0):
    """A forecast of t2m, t850 and noise, with daily starts, and its truth. Errors grow with the spread."""
    rng = np.random.default_rng(seed)
    time, step = pd.date_range(first, periods=starts), np.array(leads) * DAY
    days = starts + max(leads)
    weather, aloft = rng.normal(0, 4, (days, stations)), rng.normal(0, 2, (days, stations))
    rows = np.add.outer(np.arange(starts), leads)
    shape = (starts, len(leads), members, stations)
    spread = rng.uniform(0.3, 2, (starts, len(leads), 1, stations))
    error = spread * rng.normal(size=spread.shape)
    fields = {
        "t2m": level + 1.5 + weather[rows][:, :, None] + error + 0.7 * spread * rng.normal(size=shape),
        "t850": 270 + aloft[rows][:, :, None] + 0.5 * rng.normal(size=shape),
        "noise": rng.normal(size=shape),
    }
    names = {"station": [f"{i:05d}" for i in range(stations)]}
    dims = ("time", "step", "number", "station")
    forecast = xr.Dataset(
        {name: (dims, values.astype("f4"), {"units": "K"}) for name, values in fields.items()},
        {"time": time, "step": step, "number": range(members), **names},
    )
    observed = (level + weather + 0.5 * aloft).astype("f4")
    truth = xr.Dataset(
        {"t2m": (("time", "station"), observed, {"units": "K"})},
        {"time": pd.date_range(first, periods=days), **names},
    )
    return forecast, truth


def split(forecast, truth, starts):
    """The first `starts` for training, with no truth after the first test start; and the other starts."""
    cut = forecast["time"].values[starts]
    return (
        forecast.isel(time=slice(starts)),
        truth.sel(time=slice(cut)),
        forecast.isel(time=slice(starts, None)),
    )


def at_valid_time(truth, forecast):
    return truth["t2m"].sel(time=forecast["time"] + forecast["step"]).values.astype(float)
