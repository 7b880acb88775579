"""A fit on simulated data, to disturb and to compare."""

import functools
import sys

import xarray as xr

import gridcal as gc
from tests.cluster.hosts import wait_for

METHOD = "decaying+ekdmos"
GRIDCAL = (sys.executable, "-m", "gridcal")


@functools.cache
def archives(place):
    """Store three years of six leads in a folder or bucket, and fit them here. Returns the arguments of `fit`."""
    leads = [f"{day}d" for day in range(1, 7)]
    world = {"resolution": 3.0, "region": (-60, 90, 0, 357)}  # the checks disbelieve its Antarctic winter
    sim = gc.simulate(start="2016", end="2018", leads=leads, members={"gefs": 4}, reforecast_years=0, **world)
    forecast, truth = f"{place}/forecast.zarr", f"{place}/truth.zarr"
    gc.ingest(sim.forecast, forecast)
    gc.ingest(sim.truth, truth, kind="truth")
    gc.method(METHOD).fit(forecast, truth, store=f"{place}/undisturbed.zarr")
    return METHOD, "--forecast", forecast, "--truth", truth


def assert_undisturbed(place, name):
    """The model `name` is the one that this process fitted alone, up to the order of sums."""
    found, expected = (
        gc.load(f"{place}/{store}").parameters.compute() for store in (name, "undisturbed.zarr")
    )
    assert len(expected) > 0
    xr.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def in_mid_fit(client, node, fit):
    """Wait until the node's worker has finished a task and has another."""
    seen = set()

    def busy():
        assert fit.poll() is None, "the fit ended too soon"
        tasks = {
            key for worker, keys in client.processing().items() if node.address in worker for key in keys
        }
        seen.update(tasks)
        return tasks and seen - tasks

    wait_for(busy, f"{node.name} to work")


def assert_ends(head, fit, status=0, seconds=500):
    wait_for(lambda: fit.poll() is not None, "the fit to end", seconds)
    assert fit.returncode == status, head.log("fit")
