"""Ten folds of a method with their verification, against one fit and one verification, from Zarr stores."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import dask
import xarray as xr

import gridcal as gc
from benchmarks._measure import Result, timed
from gridcal.io.stores.archive import append

_YEARS = range(2010, 2020)


def run() -> Iterator[Result]:
    simulated = gc.simulate(
        start=str(_YEARS[0]), end=str(_YEARS[-1]), leads=["48h"], resolution=6, members={"gefs": 21}
    )
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        stores = Path(folder) / "forecast.zarr", Path(folder) / "truth.zarr"
        append(simulated.forecast.drop_vars(["system", "member"]), stores[0], kind="forecast")
        append(simulated.truth.sel(time=slice(str(_YEARS[0]), None)), stores[1], kind="truth")
        for method in (gc.MOS(), gc.ReforecastBias()):
            yield _compare(method, gc.open_forecast(stores[0]), gc.open_truth(stores[1]))


def _compare(method: gc.Method, forecast: xr.Dataset, truth: xr.Dataset) -> Result:
    def once(truth_to_learn: xr.Dataset, tested: xr.Dataset) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=gc.GridcalWarning):  # the starts are in sample
            return gc.verify(method.fit(forecast, truth_to_learn).predict(tested), truth)

    baseline_seconds, scores = timed(lambda: once(truth, forecast), repeats=2)
    seconds, _ = timed(lambda: gc.verify(gc.cross_validate(method, forecast, truth), truth), repeats=2)
    last = str(_YEARS[-1])
    expected = once(truth.sel(time=slice(str(_YEARS[-2]))), forecast.sel(time=last))["crps"].item()
    found = gc.verify(gc.cross_validate(method, forecast, truth).sel(time=last), truth)["crps"].item()
    cases = scores["cases"].item()
    return Result(
        work=f"Ten folds of {method}",
        baseline="one fit and one verification",
        baseline_rate=cases / baseline_seconds,
        gridcal_rate=cases / seconds,
        target=1 / 3,
        error=abs(found / expected - 1),
        tolerance=1e-5,
        error_unit="relative",
    )
