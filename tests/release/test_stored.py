"""What each release stored must open whole, give the same numbers, and go on growing."""

import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.model.method import METHODS
from tests.cli.running import run
from tests.release.storing import FUTURE, LEVELS, STORED, opened

RELEASES = sorted(STORED.glob("*.tar.xz"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("stored")
    with tarfile.open(request.param) as archive:
        archive.extractall(unpacked, filter="data")
    return unpacked


def test_every_method_has_a_stored_model():
    names = set()
    for release in RELEASES:
        with tarfile.open(release) as archive:
            names.update(archive.getnames())
    assert [name for name in METHODS if f"./models/{name}.zarr" not in names] == []


def test_archives_and_calibrated_stores_hold_their_values(folder):
    values, (forecast, truth) = np.load(folder / "values.npz"), opened(folder)
    np.testing.assert_array_equal(forecast["t2m"], values["forecast"][:-1])
    np.testing.assert_array_equal(truth["t2m"], values["truth"][:-3])
    calibrated = folder / "recipe-output.zarr"
    np.testing.assert_array_equal(gc.open_calibrated(calibrated).quantile(), values["calibrated"])
    np.testing.assert_array_equal(xr.open_zarr(calibrated)["t2m"], values["calibrated"])
    assert run("info", "--check", *folder.glob("*.zarr"), *folder.glob("models/*.zarr")).code == 0


def test_models_give_the_same_forecasts(folder):
    values, (forecast, truth) = np.load(folder / "values.npz"), opened(folder)
    forecast, truth = forecast.sel(time=FUTURE).compute(), truth.compute()
    for path in sorted(folder.glob("models/*.zarr")):
        quantiles, expected = (
            gc.load(path).predict(forecast, truth).quantile(LEVELS),
            values[f"model {path.stem}"],
        )
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(quantiles, expected, atol=0.01, rtol=0, err_msg=path.stem)


def test_the_recipe_goes_on_with_the_next_day(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "office")
    values, (forecast, truth) = np.load(folder / "values.npz"), opened(folder)
    day = {"time": [np.datetime64("2019-01-06", "ns")]}
    new = forecast["t2m"].isel(time=[-1]).copy(data=values["forecast"][-1:]).assign_coords(day)
    new = new.drop_vars("valid_time", errors="ignore")
    for system in ("gefs", "cmc"):
        gc.ingest(new.isel(number=new["system"].values == system), folder / f"{system}.zarr")
    analysis = truth["t2m"].isel(time=[-1]).copy(data=values["truth"][-3:-2]).assign_coords(day)
    gc.ingest(analysis, folder / "truth.zarr", kind="truth")
    assert run("run", folder / "recipe.toml").code == 0
    grown = gc.open_calibrated(folder / "recipe-output.zarr").quantile().values
    np.testing.assert_array_equal(grown[:-1], values["calibrated"])
    assert np.isfinite(grown[-1]).all()
    assert gc.load(folder / "recipe-model.zarr").known_until == day["time"][0]
