"""Small labelled inputs whose values follow from their labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.data.status import status_attrs

ORIGIN = pd.Timestamp("2020-01-01")


def forecast(days=(0,), hours=(24,), members=(0, 1), *, name="t2m", shift=0.0, units="K"):
    day, hour, member, row, column = np.ix_(days, hours, members, range(2), range(3))
    values = 1000 * day + 10 * hour + member + row / 2 + column / 8 + shift
    return xr.Dataset(
        {name: (("time", "step", "number", "latitude", "longitude"), values.astype("f4"), {"units": units})},
        {
            "time": (ORIGIN + pd.to_timedelta(list(days), "D")).as_unit("ns"),
            "step": pd.to_timedelta(list(hours), "h").as_unit("ns"),
            "number": list(members),
            "latitude": ("latitude", [10.0, 20.0], {"units": "degrees_north"}),
            "longitude": [0.0, 5.0, 10.0],
        },
    )


def products(days=(0,), hours=(24,), *, members=20, model="a", shift=0.0, quantiles=(0.1, 0.5, 0.9)):
    levels = forecast(days, hours, range(len(quantiles)), shift=shift).t2m
    levels = levels.rename(number="quantile").assign_coords(quantile=list(quantiles))
    mean = levels.isel(quantile=0, drop=True)
    data = xr.Dataset(
        {
            "t2m": levels if members else levels * np.nan,
            "t2m_mean": mean,
            "status": xr.full_like(mean, 0 if members else 3, "int8").drop_attrs(deep=False),
            "member_count": xr.full_like(mean, members, "int16").drop_attrs(deep=False),
        },
        attrs={"variable": "t2m", "method": "ekdmos", "model_id": model},
    )
    data.t2m.attrs, data.status.attrs = {"units": "K"}, status_attrs()
    data = data.assign_coords(valid_time=data.time + data.step, in_sample=("time", np.less(days, 0)))
    return data.assign({name: array.variable.chunk({"time": 1, "step": 1}) for name, array in data.items()})


def files(path):
    """All that lies under a folder."""
    return {str(f.relative_to(path)): f.is_file() and f.read_bytes() for f in Path(path).rglob("*")}


def failing(array, where=lambda block: True):
    """A lazy array that raises when a chosen block is computed."""

    def check(block):
        if where(block):
            raise RuntimeError("corrupt field")
        return block

    return array.copy(data=array.data.map_blocks(check, meta=array.data._meta))
