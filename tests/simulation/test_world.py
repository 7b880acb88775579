"""The statistics that the simulator promises, measured from its output alone."""

from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scoringrules import crps_normal

import gridcal as gc

# At 30° the points are independent of each other.
SETTINGS = {
    "start": "2008",
    "end": "2019",
    "leads": ["1d", "4d", "10d"],
    "resolution": 30,
    "region": (-60, 60, 0, 180),
}
CASES = ("time", "latitude", "longitude")


def load(**changes):
    sim = gc.simulate(**SETTINGS | changes)
    forecast = sim.forecast.compute()
    truth = sim.truth["t2m"].compute().sel(time=forecast["time"] + forecast["step"]).variable
    mean, sd = dask.compute(sim.ideal.mean(), sim.ideal.std())
    means = forecast.groupby("system").mean()
    return SimpleNamespace(
        members=forecast["t2m"],
        means=means,
        errors=means["t2m"] - truth,
        truth=truth,
        mean=mean,
        sd=sd,
    )


@pytest.fixture(scope="module")
def world():
    return load(variables=["t2m", "t850"], members={"gefs": 11, "cmc": 11})


@pytest.fixture(scope="module")
def lone():
    return load(members={"cmc": 11})


@pytest.fixture(params=["world", "lone"])
def either(request):
    return request.getfixturevalue(request.param)


def crps(world, mean, sd):
    return xr.apply_ufunc(lambda *a: crps_normal(*a, backend="numpy"), world.truth, mean, sd).mean(CASES)


def residual(target, *predictors):
    """What is left after a least-squares fit at each lead and point, with two seasonal waves."""
    angle = 2 * np.pi * target["time"].dt.dayofyear / 365.25
    waves = [f(k * angle) for k in (1, 2) for f in (np.sin, np.cos)]

    def fit(y, *x):
        design = np.column_stack([np.ones_like(y), *x]).astype(np.float64)
        return y - design @ np.linalg.lstsq(design, y)[0]

    arrays = [target, *waves, *predictors]
    dims = {"input_core_dims": [["time"]] * len(arrays), "output_core_dims": [["time"]]}
    return xr.apply_ufunc(fit, *arrays, vectorize=True, **dims)


def system_means(world, name):
    return [mean.squeeze("system", drop=True) for _, mean in world.means[name].groupby("system")]


def test_ideal_pit_is_flat_at_every_lead_and_spread(either):
    z = (either.truth - either.mean) / either.sd
    sharp = either.sd < either.sd.median("time")
    for lead in range(3):
        for group in (sharp, ~sharp):
            pit = stats.norm.cdf(z.isel(step=lead).values[group.isel(step=lead).values])
            heights = np.histogram(pit, 10, (0, 1), density=True)[0]
            np.testing.assert_allclose(heights, 1, atol=0.05)


def test_ideal_errors_cannot_be_predicted_from_the_forecasts(either):
    z = (either.truth - either.mean) / either.sd
    for name in either.means:
        for mean in system_means(either, name):
            for hint in (mean, mean - either.mean):
                assert abs(xr.corr(z, residual(hint), CASES)).max() < 0.015
    assert abs(xr.corr(z**2, either.members.std("number"), CASES)).max() < 0.015


def test_no_shift_or_stretch_improves_the_ideal(either):
    best = crps(either, either.mean, either.sd)
    for shift, stretch in [(0.1, 1), (-0.1, 1), (0, 0.9), (0, 1.1)]:
        assert (crps(either, either.mean + shift * either.sd, either.sd * stretch) > best).all()


def test_regression_comes_near_the_ideal_but_not_past_it(either):
    truth = either.mean.copy(data=either.truth.transpose(*either.mean.dims).values)
    error = residual(truth, *(mean for name in either.means for mean in system_means(either, name)))
    ratio = crps(either, truth - error, error.std("time")) / crps(either, either.mean, either.sd)
    assert ((ratio > 1) & (ratio < 1.25)).all()


def test_t850_and_a_second_system_help(world):
    truth = world.mean.copy(data=world.truth.transpose(*world.mean.dims).values).isel(step=0)
    t2m, t850 = ([mean.isel(step=0) for mean in system_means(world, name)] for name in ("t2m", "t850"))
    one, two, both = (residual(truth, *given).std() for given in (t2m[1:], t2m, t2m + t850))
    assert two < 0.98 * one
    assert both < 0.98 * two


def test_skill_falls_and_spread_is_too_small_but_informative(world):
    for system, members in world.members.groupby("system"):
        error, spread = residual(world.errors.sel(system=system)), members.std("number", ddof=1)
        rmse = error.std(CASES)
        assert (rmse.diff("step") > 0.2).all()
        ratio = np.sqrt((spread**2).mean(CASES)) / rmse
        assert ((ratio > 0.45) & (ratio < 0.95)).all()
        assert xr.corr(abs(error), spread, "time").isel(step=1).mean() > 0.15


def test_errors_are_partly_shared(world):
    errors = residual(world.errors).isel(step=1)
    assert 0.5 < xr.corr(errors.sel(system="gefs"), errors.sel(system="cmc")) < 0.85


def test_control_starts_nearest_the_mean(world):
    gefs = world.members.isel(step=0, number=slice(11))
    assert (gefs - gefs.mean("number")).std(CASES).argmin("number") == 0


def test_bias_varies_by_place_and_season_and_wanders(world):
    error = world.errors.sel(system="gefs").isel(step=0)
    monthly = error.groupby("time.month").mean()
    north, south = (monthly.sel(latitude=latitude).mean("longitude") for latitude in (60, -60))
    assert north.sel(month=7) > 0.3 > -0.3 > north.sel(month=1)
    assert south.sel(month=1) > 0.3 > -0.3 > south.sel(month=7)
    assert error.mean("time").std() > 0.15
    left = residual(error)
    assert xr.corr(left, left.shift(time=20)) > 0.02 > abs(xr.corr(left, left.shift(time=200)))


def test_climate_has_seasons_days_and_continents():
    truth = gc.simulate(start="2016", end="2019", cycles=[0, 12], leads="0h", reforecast_years=0).truth["t2m"]
    truth = truth.compute()
    assert 175 < truth.min() < truth.max() < 325
    months = truth.groupby("time.month").mean()
    swing = months.sel(month=7) - months.sel(month=1)
    hours = truth.groupby("time.hour").mean()
    noon = hours.sel(hour=12) - hours.sel(hour=0)
    siberia, atlantic, australia, sahara = (
        {"latitude": north, "longitude": east} for north, east in [(60, 100), (60, 330), (-30, 140), (20, 10)]
    )
    assert swing.sel(siberia) > 2 * swing.sel(atlantic) > 0 > swing.sel(australia)
    assert noon.sel(sahara) > 5 > 1 > abs(noon.sel(atlantic))


def test_weather_and_perturbations_are_correlated_nearby_only():
    sim = gc.simulate(leads="3d", resolution=2.5, region=(-50, -45, 180, 280), members={"gefs": 3})
    members = sim.forecast["t2m"].isel(step=0).compute()
    weather = residual(sim.truth["t2m"].sel(time=members["time"]).compute())
    for field in (weather, members.sel(number=1) - members.sel(number=2)):
        assert xr.corr(field, field.shift(latitude=1, longitude=1)) > 0.8
        assert abs(xr.corr(field, field.shift(longitude=16))) < 0.1
    assert xr.corr(weather, weather.shift(time=1)) > 0.7 > 0.1 > abs(xr.corr(weather, weather.shift(time=8)))
