"""The main job on real forecasts, through the command line."""

import json

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from tests.cli.running import run

MAGDEBURG = ("--region", "52,53,11,12", "--leads", "48h")


def calibrate(pair, folder, method, training, test, *selection):
    """Fit and apply. Returns the model, the store, and the warnings of the fit."""
    folder.mkdir(exist_ok=True)
    model, store = folder / "model.zarr", folder / "calibrated.zarr"
    data = ("--forecast", pair / "forecast.nc", *selection)
    fitted = run("fit", method, *data, "--truth", pair / "truth.nc", "--period", training, "-o", model)
    assert fitted.code == 0, fitted.err
    applied = run("apply", model, *data, "--period", test, "-o", store)
    assert applied.code in (0, 3), applied.err  # real archives lack some runs
    assert xr.open_zarr(model).attrs["gridcal_kind"] == "model"
    assert (xr.open_zarr(store)["status"] == 0).any()
    return model, store, fitted.err


def stored_crps(store, pair):
    code, out, err = run("verify", store, "--truth", pair / "truth.nc", "--json")
    assert code == 0, err
    return [row["crps_quantiles"] for row in json.loads(out)["scores"]]


@pytest.mark.parametrize(
    ("name", "spread", "reference"),
    [
        ("germany_ecmwf_t2m", None, 1.0037),
        ("germany_ecmwf_t2m", "skill", 0.8855),
        ("germany_ecmwf_t2m", "adjust", 0.8936),
        ("germany_ecmwf_t2m", "none", 0.9045),
        ("innsbruck_gefs", None, 8.4058),
        ("innsbruck_gefs", "skill", 1.7943),
        ("innsbruck_gefs", "adjust", 1.7933),
        ("innsbruck_gefs", "none", 1.7921),
    ],
)
def test_scores_match_an_independent_implementation(real_data, tmp_path, name, spread, reference):
    pair = real_data / "pairs" / name
    variable, selection = ("tmin", ()) if name == "innsbruck_gefs" else ("t2m", MAGDEBURG)
    method = f"ekdmos:predictors=[{variable}],seasons=none,spread={spread}" if spread else "raw"
    model, store, _ = calibrate(pair, tmp_path, method, "/2010", "2011/", "--variable", variable, *selection)
    forecast = (
        gc.open_forecast(pair / "forecast.nc").sel(time=slice("2011", None)).isel(station=[0], step=[-1])
    )
    exact = gc.verify(gc.load(model).predict(forecast), pair / "truth.nc")["crps"].item()
    (stored,) = stored_crps(store, pair)
    print(f"{name} {spread}: exact {exact:.4f}, stored {stored:.4f}, reference {reference}")
    assert exact == pytest.approx(reference, rel=0.002)
    assert stored == pytest.approx(reference, rel=0.015)


@pytest.mark.parametrize(
    ("name", "training", "test"),
    [
        ("germany_ecmwf_t2m", "/2010", "2011/"),
        ("toulouse_tigge_multimodel", "/2020-03", "2020-04/"),
        ("uwme_t2m", "/2004-02-10", "2004-02-11/"),
    ],
)
def test_default_ekdmos_beats_raw_on_held_out_dates(real_data, tmp_path, name, training, test):
    pair = real_data / "pairs" / name
    stores = [calibrate(pair, tmp_path / method, method, training, test)[1] for method in ("raw", "ekdmos")]
    scores = [gc.open_calibrated(store).crps(pair / "truth.nc").compute() for store in stores]
    both = scores[0].notnull() & scores[1].notnull()
    raw, calibrated = (score.where(both).mean().item() for score in scores)
    print(
        f"{name}: raw {raw:.4f}, ekdmos {calibrated:.4f}, {both.sum().item()} of {scores[0].count().item()} cases"
    )
    assert both.sum() > 0.6 * scores[0].count()
    assert calibrated < 0.95 * raw


def test_a_rain_grid_has_the_sea_masked_and_a_warning(real_data, tmp_path):
    pair = real_data / "pairs" / "iberia_cfs_grid_rain"
    _, store, err = calibrate(pair, tmp_path, "ekdmos", "/2000-06", "2000-07/", "--leads", "50d/52d")
    assert "tp is bounded" in err
    missing = xr.open_dataset(pair / "truth.nc")["tp"].isnull()
    sea, land = missing.all("time").values, ~missing.any("time").values
    found = xr.open_zarr(store)
    assert min(sea.sum(), land.sum()) > 40
    assert np.isnan(found["tp"].values[..., sea]).all()
    assert (found["tp"].diff("quantile").values[..., land] > 0).all()
    assert (found["status"].values[..., sea] == 2).all()


def test_six_cases_a_point_are_too_few(real_data, tmp_path):
    pair = real_data / "pairs" / "mediterranean_seas5_grid_t2m"
    data = ("--forecast", pair / "forecast.nc", "--truth", pair / "truth.nc")
    code, _, err = run("fit", "ekdmos", *data, "-o", tmp_path / "model.zarr")
    assert code == 2
    assert "Too few cases" in err
    assert not list(tmp_path.iterdir())
