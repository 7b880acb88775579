"""Apply the regression of `auto` to 42 members and 64 leads on a 1° globe, against reading and writing as much."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

import gridcal as gc
from benchmarks._inputs import cycle_stores, rehearse
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup
from gridcal.io.stores.calibrated import write_calibrated
from gridcal.io.stores.identity import open_store
from gridcal.jobs.apply import apply


def run(setup: Setup) -> Iterator[Result]:
    model, forecasts = cycle_stores(setup, "auto:network=false")
    store, copy = setup.fresh("calibrated.zarr"), setup.fresh("copy.zarr")
    rehearse(["auto"])
    paths = {name: str(path) for name, path in forecasts.items()}
    took = cost(partial(apply, model, paths, store), repeats=2, before=partial(setup.fresh, store.name))
    products = open_store(store, kind="calibrated").load()
    members = gc.open_forecast(paths)["t2m"].data
    reading = cost(members.sum().compute, repeats=2)
    writing = cost(
        partial(write_calibrated, products, copy), repeats=2, before=partial(setup.fresh, copy.name)
    )
    floor = reading.seconds + writing.seconds
    median = gc.load(model).predict(gc.open_forecast(paths).isel(step=[-1])).quantile(0.5)
    stored = xr.open_zarr(store)["t2m"].sel(quantile=0.5, step=median["step"])
    yield Result(
        work="apply auto, 42 members, 64 leads",
        baseline="reading the members and writing the products",
        baseline_rate=members.nbytes / 1e6 / floor,
        gridcal_rate=members.nbytes / 1e6 / took.seconds,
        unit="MB/s",
        target=0.5,
        stated=(f"{took.seconds / floor:.2f}× the time", "at most 2×"),
        error=float(abs(stored - median).max()),
        tolerance=1e-3,
        error_unit="K",
        memory=took.memory,
        note=f"{took.seconds:.1f} s, against {reading.seconds:.1f} s to read and {writing.seconds:.1f} s to write",
    )
    setup.fresh(store.name)
    setup.fresh(copy.name)
