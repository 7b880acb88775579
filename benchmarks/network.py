"""What the network of `auto` costs: training on its largest sample, and one cycle of 64 leads on a 1° globe."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

import gridcal as gc
from benchmarks._inputs import LEADS, cycle_stores, rehearse, simulated
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup
from gridcal.jobs.apply import apply

_SECONDS, _TIMES = 120, 3


def run(setup: Setup) -> Iterator[Result]:
    rehearse(["auto"])
    for row in setup.chosen(["train", "apply"]):
        yield _train() if row == "train" else _apply(setup)


def _train() -> Result:
    """The whole fit of 100 points, two years and six leads, which fill the sample."""
    sim = simulated(
        2.0, start="2018", end="2019", leads=LEADS[3:24:4], region=(40, 58, 0, 18), members={"gefs": 11}
    )
    forecast, truth = sim.forecast.compute(), sim.truth.compute()
    took = cost(partial(gc.Network().fit, forecast, truth))
    return Result(
        work="train the network on its largest sample",
        baseline="the limit",
        baseline_rate=1 / _SECONDS,
        gridcal_rate=1 / took.cpu[0],
        unit="fits/s",
        target=1,
        stated=(f"{took.cpu[0]:.0f} s of CPU", f"at most {_SECONDS} s"),
        error=0,
        tolerance=0,
        error_unit="(not checked)",
        memory=took.memory,
    )


def _apply(setup: Setup) -> Result:
    """Both models repeat the parameters of one lead."""
    plain, forecasts = cycle_stores(setup, "auto:network=false")
    past = simulated(start="2019-01-13", end="2020-01-12", leads=["72h"], members={"gefs": 3, "cmc": 3})
    fitted, steps = (
        gc.Auto().fit(past.forecast, past.truth).parameters,
        gc.load(plain).parameters["step"].values,
    )
    repeated = fitted.chunk().isel(step=[0] * len(steps)).assign_coords(step=steps)
    gc.Model(gc.Auto(), repeated.assign_attrs(related_leads=LEADS)).save(setup.fresh("network.zarr"))
    paths, store = {name: str(path) for name, path in forecasts.items()}, setup.folder / "calibrated.zarr"
    without, took = (
        cost(partial(apply, model, paths, store), before=partial(setup.fresh, store.name))
        for model in (plain, setup.folder / "network.zarr")
    )
    return Result(
        work="apply auto with its network, 42 members, 64 leads",
        baseline="without it",
        baseline_rate=len(steps) / without.seconds,
        gridcal_rate=len(steps) / took.seconds,
        unit="leads/s",
        target=1 / _TIMES,
        stated=(f"{took.seconds / without.seconds:.1f}× the time", f"at most {_TIMES}×"),
        error=float(xr.open_zarr(store)["t2m"].isel(step=-1).isnull().mean()),
        tolerance=0.01,
        error_unit="(share without a forecast)",
        memory=took.memory,
        note=f"CPU: {took.cpu[0]:.1f} s against {without.cpu[0]:.1f} s",
    )
