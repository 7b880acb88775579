"""A forecast office's folder, into which simulated runs and analyses are delivered."""

import functools
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import gridcal as gc
from gridcal.io.open.opening import open_source
from tests.cli.running import run

FIRST = np.datetime64("2019-01-01", "ns")
DAY = np.timedelta64(1, "D")
SYSTEMS = ("gefs", "cmc")
RECIPE = """\
format = 1

[forecast.gefs]
files = "inbox/gefs/*"
archive = "gefs.zarr"

[forecast.cmc]
files = "inbox/cmc/*"
archive = "cmc.zarr"

[health]
page = false

[truth]
files = "inbox/truth/*"
archive = "truth.zarr"

[fit]
model = "model.zarr"
method = "decaying:weight=0.2,grace=4"

[apply]
output = "out.zarr"
quantiles = [0.1, 0.5, 0.9]
"""


@functools.cache
def simulated():
    """Each system's members and the truth, in memory."""
    sim = gc.simulate(
        start="2019-01-01",
        end="2019-05-31",
        leads=["24h", "72h"],
        region=(40, 50, 0, 20),
        members=dict.fromkeys(SYSTEMS, 4),
    )
    forecast = sim.forecast.compute()
    own = {name: forecast.isel(number=forecast["system"].values == name) for name in SYSTEMS}
    data = {name: open_source(members, kind="forecast").compute() for name, members in own.items()}
    return data | {"truth": sim.truth.sel(time=slice(FIRST, None)).compute()}


def part(name, days, **indexers):
    return simulated()[name].sel(time=FIRST + np.atleast_1d(days) * DAY, **indexers)


def forecasts(days):
    return {name: part(name, days) for name in SYSTEMS}


def snapshot(folder):
    """What tells whether any file was written."""
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_state(model, expected):
    """The running states and the open cases agree."""
    assert model.known_until == expected.known_until
    assert set(model.parameters) == set(expected.parameters)
    for name, array in expected.parameters.drop_dims("checked").items():  # limits stay as the fit left them
        xr.testing.assert_allclose(model.parameters[name].transpose(*array.dims), array, rtol=1e-6, atol=1e-6)


class Office:
    def __init__(self, folder, recipe=RECIPE):
        self.folder, self.recipe = folder, folder / "job.toml"
        folder.mkdir(exist_ok=True)
        self.recipe.write_text(recipe)

    def deliver(self, days, names=(*SYSTEMS, "truth"), **indexers):
        """Put a file into the inbox of each name, and return the last."""
        for name in names:
            path = self.folder / "inbox" / name / f"{np.min(days):03d}{'-some' * bool(indexers)}.nc"
            path.parent.mkdir(parents=True, exist_ok=True)
            part(name, days, **indexers).to_netcdf(path)
        return path

    def run(self, *options, code=0):
        with dask.config.set(scheduler="synchronous"):  # threads only slow such small tasks
            result = run("run", self.recipe, *options)
        assert result.code == code, result
        return result

    @property
    def model(self):
        return gc.load(self.folder / "model.zarr")

    @property
    def output(self):
        return xr.open_zarr(self.folder / "out.zarr").sortby("time").compute()

    def days(self, store="out.zarr"):
        return sorted(((xr.open_zarr(self.folder / store)["time"].values - FIRST) // DAY).tolist())
