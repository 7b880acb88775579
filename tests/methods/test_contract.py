"""What every method promises, on simulated data."""

import pickle

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.model.method import METHODS
from gridcal.verification.conformance import LEVELS, Fits, check

#: The settings without which a method cannot run.
REQUIRED = {"reep": "reep:thresholds=[255,265,270,275,280,285,290,305]"}
VARIANTS = [
    "ekdmos:spread=adjust,weights=[gefs=2,cmc=1]",
    "mos:output=members,basis=control",
    "decaying:gain=kalman,truth_delay=1d",
    "decaying+ekdmos",
    "blend+emos:rolling=30",
    "decaying+auto:truth_delay=1d",
    "emos:pool=true,members=distinct,nonnegative=true",
    "mapping+bma:rolling=20",
]
TEXTS = [REQUIRED.get(name, name) for name in METHODS] + VARIANTS


@pytest.fixture(scope="module", params=TEXTS)
def text(request):
    return request.param


@pytest.fixture(scope="module")
def fits(text):
    own = Fits(gc.method(text))
    assert own.products  # here, a warning is an error
    return own


def assert_same(actual, wanted):
    assert actual.dims == wanted.dims
    np.testing.assert_allclose(actual, wanted, atol=2e-3, rtol=0)


def test_every_case_gets_ordered_quantiles_and_a_status(fits):
    products, truth = fits.products, fits.truth
    assert products["t2m"].dims == ("time", "step", "quantile", "latitude", "longitude")
    assert products["t2m"].dtype == np.float32
    assert products["t2m"].attrs["units"] == "K"
    assert (products["t2m"].diff("quantile") >= 0).all()
    assert (products["status"] == 0).all()
    assert not products["in_sample"].any()
    observed = truth["t2m"].sel(time=products["valid_time"]).values
    assert abs(products["t2m"].sel(quantile=0.5) - observed).mean() < 5


def test_predict_is_lazy_and_leaves_the_model_alone(fits, no_compute):
    model = fits.model
    before = model.parameters.copy(deep=True)
    lazy = fits.future.chunk(time=7).assign_coords(fits.future["number"].coords)
    observed = fits.truth.chunk(time=100)
    with no_compute():
        distribution = model.predict(lazy, observed)
        assert distribution.quantile(LEVELS).chunks
        assert "t2m" in repr(distribution)
    xr.testing.assert_identical(model.parameters, before)


def test_the_public_check(fits):
    check(fits, tolerance=0.002)


def test_a_point_without_data_changes_no_other(text, fits, recwarn):
    products, land = fits.products_on_land, fits.land
    if "auto" in text or text == "network":  # every point leans a little on the others
        assert abs(products["t2m"] - fits.products["t2m"]).mean() < 0.1
    elif "pool=true" not in text:
        assert_same(products["t2m"], fits.products["t2m"].where(land))
    assert ((products["status"] == 0) == land).all()


def test_updates_day_by_day_equal_one_replay(text, fits):
    forecast, truth, model = fits.forecast, fits.truth, fits.model
    for first, last in [
        ("2019-01-03", "2019-01-03"),
        ("2019-01-04", "2019-01-18"),
        ("2019-01-17", "2019-01-21"),
    ]:
        model = model.update(forecast.sel(time=slice(first, last)), truth.sel(time=slice("2019", last)))
    model = model.update(forecast.sel(time="2019-01-21"), truth.sel(time=slice("2019", "2019-01-22T00")))
    start = [np.datetime64("2019-01-22T00")]
    with pytest.warns(gc.GridcalWarning, match="in_sample") if "truth_delay" in text else np.errstate():
        actual = model.predict(forecast.sel(time=start)).quantile(LEVELS)
    assert_same(actual, fits.products["t2m"].sel(time=start))


def test_a_saved_model_gives_the_same_forecasts_in_any_chunks(text, fits, tmp_path):
    fits.model.save(tmp_path / "model.zarr")
    loaded = gc.load(tmp_path / "model.zarr")
    assert loaded.method == gc.method(text)
    assert loaded.known_until == fits.model.known_until
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "model.zarr").compute(), fits.model.parameters)
    # The public check takes them as they are stored.
    for parameters in (loaded.parameters.chunk(latitude=1, step=2), loaded.parameters.compute()):
        model = gc.Model(loaded.method, parameters)
        xr.testing.assert_equal(model.predict(fits.future, fits.truth).quantile(LEVELS), fits.products["t2m"])


def test_settings_are_immutable_and_survive_text_and_pickle(text):
    method = gc.method(text)
    assert gc.method(str(method)) == method == pickle.loads(pickle.dumps(method))
    assert hash(gc.method(text)) == hash(method)
    with pytest.raises(ValueError, match="frozen"):
        method.truth_delay = "1h"
