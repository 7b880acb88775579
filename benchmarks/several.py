"""Six simulated variables: what one cycle of all costs against six single ones, and what their agreement costs."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import gridcal as gc
from benchmarks._measure import Result, timed
from benchmarks._setup import Setup
from tests.cli.running import run as in_this_process

_WIND = "emos:distribution=truncated-normal"
_METHODS = {"t2m": "emos", "d2m": "emos", "si10": _WIND, "i10fg": _WIND}
_METHODS |= {
    "tp": "emos:distribution=censored-logistic,transform=sqrt",
    "tcc": "emos:distribution=censored-logistic",
}
_MOST_LOSS = 0.005


def run(setup: Setup) -> Iterator[Result]:
    for part in setup.chosen(["cycle", "agreement"]):
        yield from _cycle(setup.fresh("several")) if part == "cycle" else _agreement()


def _simulated(names: list[str], start: str, end: str, resolution: float) -> tuple[xr.Dataset, xr.Dataset]:
    sim = gc.simulate(
        start=start,
        end=end,
        leads=["24h", "72h", "120h"],
        region=(30, 70, -20, 40),
        resolution=resolution,
        members={"gefs": 21},
        variables=names,
        reforecast_years=0,
    )
    return sim.forecast[names].compute(), sim.truth[names].compute()


def _fitted(forecast: xr.Dataset, truth: xr.Dataset) -> gc.Models:
    return gc.Models(
        gc.method(_METHODS[str(name)]).fit(forecast, truth, variable=str(name)) for name in truth
    )


def _cycle(folder: Path) -> Iterator[Result]:
    forecast, truth = _simulated(list(_METHODS), "2019-01-01", "2019-01-31", 1)
    _fitted(forecast.isel(time=slice(25)), truth).save(folder / "model.zarr")
    gc.ingest(forecast.isel(time=[-1]), folder / "gefs.zarr")

    def as_command(*arguments: str) -> None:
        subprocess.run([sys.executable, "-m", "gridcal", *arguments], check=True, capture_output=True)

    def applied(how: Callable[..., object], model: str, output: str) -> None:
        places = [str(folder / name) for name in (model, "gefs.zarr", output)]
        how("apply", places[0], "--forecast", places[1], "-o", places[2], "--overwrite")

    for where, how, repeats in (("as commands", as_command, 1), ("in one process", in_this_process, 3)):
        together, _ = timed(lambda how=how: applied(how, "model.zarr", "all.zarr"), repeats=repeats)
        apart, _ = timed(
            lambda how=how: [applied(how, f"model.zarr/{name}", f"{name}.zarr") for name in _METHODS],
            repeats=repeats,
        )
        errors = (
            abs(
                xr.open_zarr(folder / "all.zarr" / name)[name] - xr.open_zarr(folder / f"{name}.zarr")[name]
            ).max()
            for name in ("t2m", "si10", "tp", "tcc")
        )
        yield Result(
            work=f"one cycle of six variables, {where}",
            baseline="six cycles of one",
            baseline_rate=1 / apart,
            gridcal_rate=1 / together,
            target=1,
            unit="cycles/s",
            error=float(max(errors)),
            tolerance=0,
            error_unit="in the variables that do not give way",
            note=f"{together:.2f} s against {apart:.2f} s",
        )


def _agreement() -> Iterator[Result]:
    forecast, truth = _simulated(["t2m", "d2m", "si10", "i10fg"], "2018", "2019", 10)
    models, new = _fitted(forecast.sel(time="2018"), truth.sel(time="2018")), forecast.sel(time="2019")
    together = models.predict(new)
    for name, other, sign in (("d2m", "t2m", 1), ("i10fg", "si10", -1)):
        alone, limit = models[name].predict(new), together[other]
        pairs = {
            "distribution": (alone, together[name]),
            "members": (gc.Members(alone.members(like=new)), gc.Members(together[name].members(like=new))),
        }
        for form, pair in pairs.items():
            before, after = (float(own.crps(truth[name]).mean()) for own in pair)
            values = [
                own.quantile() if form == "distribution" else own.members(like=new)
                for own in (alone, together[name], limit)
            ]
            crossed = [float((sign * (own - values[2]) > 0).mean()) for own in values[:2]]
            yield Result(
                work=f"the CRPS of {name}'s {form}, in agreement with {other}",
                baseline="by itself",
                baseline_rate=1 / before,
                gridcal_rate=1 / after,
                target=1 / (1 + _MOST_LOSS),
                unit="1/CRPS",
                stated=(f"{after / before - 1:+.2%}", f"under +{_MOST_LOSS:.1%}"),
                error=crossed[1],
                tolerance=0,
                error_unit="share out of order",
                note=f"{np.round(100 * crossed[0], 1)}% were out of order",
            )
