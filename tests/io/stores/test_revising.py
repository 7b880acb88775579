"""Overwrites that take something over from the store that they replace."""

import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError
from gridcal.io.stores.archive import append
from gridcal.io.stores.identity import completeness, open_store
from gridcal.io.stores.model import ModelWriter
from gridcal.io.stores.pruning import drop_until
from gridcal.io.stores.transaction import recover
from tests.io.stores.builders import forecast
from tests.io.stores.test_transaction import snapshots

STEPS = np.array([24], "m8[h]").astype("m8[ns]")


def write(path, revises=None, **values):
    data = xr.Dataset(
        {name: (("step", "x"), [[value] * 3]) for name, value in values.items()}, {"step": STEPS}
    )
    with ModelWriter(path, steps=STEPS, attrs={}, overwrite=True, revises=revises) as writer:
        writer.write(data)
        writer.finish({}, keep=["fixed"] if revises else [])


def edition(path):
    return open_store(path, kind="model").encoding["edition"]


def held(path):
    ours, plain = open_store(path, kind="model"), xr.open_zarr(path)
    xr.testing.assert_equal(ours, plain)
    return float(ours["fixed"][0, 0]), float(ours["state"][0, 0])


def test_revisions_and_a_later_fit_are_each_one_step(path, monkeypatch):
    write(path, fixed=1.0, state=0.0)
    for state in (1.0, 2.0, 3.0):
        write(path, edition(path), state=state)
        assert held(path) == (1, state)
    copies = snapshots(path, monkeypatch, lambda: write(path, fixed=7.0, state=8.0))
    assert {held(copy) for copy in copies} == {(1, 3), (7, 8)}
    assert [len(list((path / name).iterdir())) for name in ("fixed", "state")] == [2, 2]


def test_a_revision_of_a_model_that_has_changed_is_refused(anywhere):
    write(anywhere, fixed=1.0, state=0.0)
    read = edition(anywhere)
    write(anywhere, fixed=2.0, state=0.0)
    with pytest.raises(GridcalError, match="Another job changed"):
        write(anywhere, read, state=5.0)
    assert held(anywhere) == (2, 0)


def test_pruning_is_one_step_and_keeps_the_gaps(path, monkeypatch, small_chunks):
    append(forecast([3, 4], members=range(3)), path, kind="forecast")
    append(forecast([0, 1, 2]), path, kind="forecast")
    before = xr.open_zarr(path).load()
    after = before.sortby("time").isel(time=slice(2, None))
    last = np.datetime64("2020-01-02", "ns")
    for copy in snapshots(path, monkeypatch, lambda: drop_until(path, last, kind="forecast"))[::2]:
        seen = open_store(copy, kind="forecast").load()
        assert seen.equals(before) or seen.equals(after)
        recover(copy, kind="forecast")
        drop_until(copy, last, kind="forecast")
        xr.testing.assert_equal(xr.open_zarr(copy), after)
    assert completeness(path)["t2m"].sum(["step", "number"]).values.tolist() == [2, 3, 3]
