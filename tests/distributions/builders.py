"""Small simulated distributions of every kind."""

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.distributions.members import Members
from gridcal.distributions.mixture import Mixture
from gridcal.distributions.normal import Normal
from gridcal.distributions.quantiles import open_calibrated

GRID = {"latitude": [10.0, 20.0, 30.0], "longitude": np.arange(7) * 10.0}
STATIONS = {"station": ["a", "b"]}
ATTRS = {"units": "K", "standard_name": "air_temperature"}


def ensemble(space=GRID):
    """Members of t2m. The first case has none."""
    steps = pd.to_timedelta(["24h", "48h"]).as_unit("ns")
    coords = {
        "time": pd.date_range("2020-01-01", periods=4, unit="ns"),
        "step": steps,
        "number": range(5),
        **space,
    }
    values = np.random.default_rng(0).normal(275, 2, [len(labels) for labels in coords.values()])
    values[(0, 0, slice(None), *[0] * len(space))] = np.nan
    return xr.DataArray(values.astype(np.float32), coords, list(coords), name="t2m", attrs=ATTRS)


def truth(space=GRID):
    """It ends a day before the last forecast's valid time."""
    coords = {"time": pd.date_range("2020-01-01", periods=5, unit="ns"), **space}
    values = np.random.default_rng(1).normal(275, 2, [len(labels) for labels in coords.values()])
    return xr.DataArray(values.astype(np.float32), coords, list(coords), name="t2m", attrs=ATTRS)


def _member(members, number):
    return members.isel(number=number, drop=True)


def _width(members):
    return 1 + abs(_member(members, 1) - 275) / 4


KINDS = {
    "normal": lambda m: Normal(_member(m, 0), _width(m)),
    "student": lambda m: Normal(_member(m, 0), _width(m), xr.where(m.step == m.step[0], 6, np.inf)),
    "steps": Members,
    "tukey": lambda m: Members(m, "tukey"),
    "mixture": lambda m: Mixture(m, _width(m), m.number + 1),
    "stored": lambda m: open_calibrated(KINDS["normal"](m).to_dataset(thresholds=[274])),
}
