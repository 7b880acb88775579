"""Small forecasts and truths in which every value is different, so that a misplaced one shows."""

import numpy as np
import pandas as pd
import xarray as xr

GRID = {"latitude": [-10.0, 0.0, 10.0], "longitude": [0.0, 90.0, 180.0, 270.0]}
STATIONS = {"station": ["a", "b", "c", "d"]}


def hours(*values):
    return np.array(values, "m8[h]").astype("m8[ns]")


def dates(periods, start="2020-01-01", freq="D"):
    return pd.date_range(start, periods=periods, freq=freq, unit="ns").values


def numbered(coords, name="t2m", units="K"):
    shape = [len(labels) for labels in coords.values()]
    values = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    return xr.Dataset({name: (tuple(coords), values, {"units": units})}, coords)


def forecast(space=GRID, starts=4, members=3, **labels):
    return numbered(
        {"time": dates(starts), "step": hours(24, 48), "number": range(members), **space} | labels
    )


def truth(space=GRID, times=8, **labels):
    return numbered({"time": dates(times), **space} | labels)


def curved(data):
    """The same fields on a sheared grid with the dimensions y and x."""
    y, x = np.indices((data.sizes["latitude"], data.sizes["longitude"]))
    data = data.drop_vars(["latitude", "longitude"]).rename(latitude="y", longitude="x")
    return data.assign_coords(
        latitude=(("y", "x"), 40 + y + 0.1 * x), longitude=(("y", "x"), x - 2 + 0.1 * y)
    )


def assert_same_fields(found, expected):
    """The same values under the same labels, whatever is known about members."""
    found, expected = (data.drop_vars(["system", "member"], errors="ignore") for data in (found, expected))
    xr.testing.assert_equal(found.compute(), expected.compute())
