"""A weather service: one recipe of three systems at stations, to which simulated days are delivered."""

import functools
import json
import re
import tomllib
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

import gridcal as gc
from tests.cli.running import run

FIRST, DAY = np.datetime64("2019-01-01", "ns"), np.timedelta64(1, "D")
SYSTEMS = {"gefs": 4, "cmc": 3, "ai": 1}
MEMBERS = sum(SYSTEMS.values())
STATIONS = [f"s{number:02}" for number in range(12)]
RECIPE = (Path(__file__).parents[2] / "workflows/three-systems.toml").read_text()
SIX_VARIABLES = (Path(__file__).parents[2] / "workflows/six-variables.toml").read_text()
#: A quicker job, which is fitted on the first 40 days. Its last table is [health].
ONE_SYSTEM = """\
format = 1
forecast.gefs = {files = "inbox/gefs/*", archive = "gefs.zarr"}
truth = {files = "inbox/truth/*", archive = "truth.zarr"}
apply = {output = "stations.zarr", quantiles = [0.1, 0.5, 0.9]}

[fit]
model = "model.zarr"
method = "mos:seasons=none"
period = "/2019-02-09"
regrid = "nearest"

[health]
page = false
"""


@functools.cache
def world(days, variables=("t2m",)):
    """Each system on a grid, the last as a single run without members; and the truth at stations."""
    sim = gc.simulate(
        start=FIRST,
        end=FIRST + days * DAY,
        leads=["24h", "48h"],
        region=(30, 50, 0, 30),
        members={"gefs": SYSTEMS["gefs"], "cmc": SYSTEMS["cmc"] + 1},
        variables=variables,
        reforecast_years=0,
    )
    forecast = sim.forecast[list(variables)].compute().drop_vars(["system", "member"])
    data = {"gefs": forecast.isel(number=slice(4)), "cmc": forecast.isel(number=slice(4, 7))}
    data["ai"] = forecast.isel(number=7, drop=True)
    listed = (
        sim.truth[list(variables)].compute().stack(station=("latitude", "longitude")).reset_index("station")
    )
    return data | {"truth": listed.assign_coords(station=STATIONS)}


class Service:
    def __init__(self, folder, recipe=RECIPE, days=130):
        self.variables = tuple(tomllib.loads(recipe).get("variables", ()))
        self.folder, self.recipe = folder, folder / "job.toml"
        self.world = world(days, self.variables or ("t2m",))
        self.state = folder / "job.toml.state"
        folder.mkdir(exist_ok=True)
        self.recipe.write_text(recipe)

    def deliver(self, days, names=(*SYSTEMS, "truth"), *, stations=STATIONS, shift=()):
        """Put a file into the inbox of each name, and return the last. `shift` maps names to what is added."""
        path = None
        for name in names if np.size(days) else ():
            data = self.world[name].sel(time=FIRST + np.atleast_1d(days) * DAY)
            data = data.sel(station=stations) if name == "truth" else data
            path = self.folder / "inbox" / name / f"{np.min(days):03d}.nc"
            path.parent.mkdir(parents=True, exist_ok=True)
            data.assign(t2m=data["t2m"].copy(data=data["t2m"].values + dict(shift).get(name, 0))).to_netcdf(
                path
            )
        return path

    def run(self, *options, code=0):
        with dask.config.set(scheduler="synchronous"):  # threads only slow such small tasks
            result = run("run", self.recipe, *options)
        assert code is None or result.code == code, f"status {result.code}\n{result.out}{result.err}"
        return result._replace(
            err=re.sub(r"(?m)^.*: \d+%\n", "", result.err)
        )  # less the progress of slow steps

    def part(self, store, variable="t2m"):
        return self.folder / store / variable if self.variables else self.folder / store

    def output_of(self, variable):
        return xr.open_zarr(self.part("stations.zarr", variable), chunks=None)

    @property
    def output(self):
        return self.output_of("t2m")

    @property
    def history(self):
        return pd.concat(map(pd.read_csv, sorted(self.state.glob("history/*.csv"))), ignore_index=True)

    def model_id(self, name="model.zarr"):
        beside = name.removeprefix("model.zarr")
        return gc.load(f"{self.part('model.zarr')}{beside}").parameters.attrs["model_id"]

    def made_by(self, day):
        start = self.output.sel(time=FIRST + day * DAY)
        return (json.loads(start["provenance"].item()) if "provenance" in start else start.attrs)["model_id"]
