"""What every method promises, on simulated data."""

import pickle
from functools import cache

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.model.method import METHODS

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
LEVELS = [0.1, 0.5, 0.9]
PAST, FUTURE = slice("2017", "2018"), slice("2019-01-03", "2019-01-22")

pytestmark = pytest.mark.parametrize("text", TEXTS)


@cache
def data():
    sim = gc.simulate(
        start="2017",
        end="2019-01",
        leads=["24h", "72h"],
        cycles=[0, 12],
        region=(40, 50, 0, 20),
        members={"gefs": 5, "cmc": 4},
    )
    return sim.forecast.compute(), sim.truth.sel(time=slice("2017", None)).compute()


@cache
def fitted(text):
    forecast, truth = data()
    return gc.method(text).fit(forecast.sel(time=PAST), truth.sel(time=PAST))


@cache
def expected(text):
    forecast, truth = data()
    return fitted(text).predict(forecast.sel(time=FUTURE), truth).quantile(LEVELS).compute()


def assert_same(actual, wanted):
    assert actual.dims == wanted.dims
    np.testing.assert_allclose(actual, wanted, atol=2e-3, rtol=0)


def test_every_case_gets_ordered_quantiles_and_a_status(text):
    forecast, truth = data()
    products = fitted(text).predict(forecast.sel(time=FUTURE), truth).to_dataset(quantiles=LEVELS).compute()
    assert products["t2m"].dims == ("time", "step", "quantile", "latitude", "longitude")
    assert products["t2m"].dtype == np.float32
    assert products["t2m"].attrs["units"] == "K"
    assert (products["t2m"].diff("quantile") >= 0).all()
    assert (products["status"] == 0).all()
    assert not products["in_sample"].any()
    observed = truth["t2m"].sel(time=products["valid_time"]).values
    assert abs(products["t2m"].sel(quantile=0.5) - observed).mean() < 5


def test_predict_is_lazy_and_leaves_the_model_alone(text, no_compute):
    forecast, truth = data()
    model = fitted(text)
    before = model.parameters.copy(deep=True)
    lazy = forecast.sel(time=FUTURE).chunk(time=7).assign_coords(forecast["number"].coords)
    observed = truth.chunk(time=100)
    with no_compute():
        distribution = model.predict(lazy, observed)
        assert distribution.quantile(LEVELS).chunks
        assert "t2m" in repr(distribution)
    xr.testing.assert_identical(model.parameters, before)


def test_the_public_check(text):
    gc.check_method(text)


def test_a_point_without_data_changes_no_other(text, recwarn):
    forecast, truth = data()
    land = (truth["latitude"] != 40) | (truth["longitude"] != 0)
    forecast, truth = forecast.where(land), truth.where(land)
    model = gc.method(text).fit(forecast.sel(time=PAST), truth.sel(time=PAST))
    products = model.predict(forecast.sel(time=FUTURE), truth).to_dataset(quantiles=LEVELS).compute()
    if "auto" in text or text == "network":  # every point leans a little on the others
        assert abs(products["t2m"] - expected(text)).mean() < 0.1
    elif "pool=true" not in text:
        assert_same(products["t2m"], expected(text).where(land))
    assert ((products["status"] == 0) == land).all()


def test_updates_day_by_day_equal_one_replay(text):
    forecast, truth = data()
    model = fitted(text)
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
    assert_same(actual, expected(text).sel(time=start))


def test_a_saved_model_gives_the_same_forecasts_in_any_chunks(text, tmp_path):
    forecast, truth = data()
    fitted(text).save(tmp_path / "model.zarr")
    loaded = gc.load(tmp_path / "model.zarr")
    assert loaded.method == gc.method(text)
    assert loaded.known_until == fitted(text).known_until
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "model.zarr").compute(), fitted(text).parameters)
    for parameters in (
        loaded.parameters,
        loaded.parameters.chunk(latitude=1, step=2),
        loaded.parameters.compute(),
    ):
        model = gc.Model(loaded.method, parameters)
        xr.testing.assert_equal(
            model.predict(forecast.sel(time=FUTURE), truth).quantile(LEVELS), expected(text)
        )


def test_settings_are_immutable_and_survive_text_and_pickle(text):
    method = gc.method(text)
    assert gc.method(str(method)) == method == pickle.loads(pickle.dumps(method))
    assert hash(gc.method(text)) == hash(method)
    with pytest.raises(ValueError, match="frozen"):
        method.truth_delay = "1h"
