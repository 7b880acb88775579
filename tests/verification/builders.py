"""Small forecasts whose scores can be worked out independently."""

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.distributions.members import Members
from gridcal.distributions.normal import Normal

LATITUDES = [0.0, 30.0, 60.0]


def cases(values, *, start="2020-01-01", every="1D", units="K"):
    """`values` as (time, step, [number], latitude, longitude). Leads are 0 h, 6 h, ..., so none share a truth."""
    values = np.asarray(values, np.float32)
    dims = ["time", "step", *["number"] * (values.ndim == 5), "latitude", "longitude"]
    coords = {
        "time": pd.date_range(start, periods=len(values), freq=every).as_unit("ns"),
        "step": (np.arange(values.shape[1]) * np.timedelta64(6, "h")).astype("m8[ns]"),
        "latitude": LATITUDES[: values.shape[-2]],
        "longitude": np.arange(values.shape[-1]) * 10.0,
    }
    return xr.DataArray(values, coords, dims, "t2m", {"units": units})


def as_truth(observed):
    """The truth by valid time, from its values on the cases."""
    valid = (observed["time"] + observed["step"]).values.ravel()
    coords = {"time": valid, "latitude": observed["latitude"], "longitude": observed["longitude"]}
    values = observed.values.reshape(-1, *observed.shape[2:])
    return xr.DataArray(values, coords, list(coords), observed.name, observed.attrs)


def calibrated(starts=200, shape=(2, 3, 4), seed=0):
    """A normal, nine members drawn from it, and a tenth as what was observed."""
    rng = np.random.default_rng(seed)
    mean, sd = rng.normal(280, 3, (starts, *shape)), rng.uniform(0.5, 2, (starts, *shape))
    draws = mean[:, :, None] + sd[:, :, None] * rng.normal(size=(starts, shape[0], 10, *shape[1:]))
    return Normal(cases(mean), cases(sd)), Members(cases(draws[:, :, 1:])), cases(draws[:, :, 0])


def one_case(members, truth):
    return Members(cases(np.reshape(members, (1, 1, -1, 1, 1)))), as_truth(cases([[[[truth]]]]))


def area_mean(values, like):
    """By lead."""
    field = like.copy(data=np.asarray(values, float))
    return field.weighted(np.cos(np.deg2rad(like["latitude"]))).mean(["time", "latitude", "longitude"]).values
