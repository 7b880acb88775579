"""`auto` on simulated stations whose best forecast is known, and on awkward records."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gridcal as gc
from tests.methods.series import archive, punch_holes
from tests.methods.stations import DAY, at_valid_time, record, split

pytestmark = pytest.mark.filterwarnings("ignore:The running state")


def score(distribution, truth):
    return float(distribution.crps(truth).mean())


def moments(distribution):
    return np.stack([distribution.mean().values, distribution.std().values])


@cache
def long_record():
    forecast, truth = record(1400, members=20, stations=3)
    past, known, future = split(forecast, truth, 1000)
    return gc.Auto().fit(past, known), past, known, future, truth


def test_it_finds_the_useful_predictor_and_the_spread():
    model, past, known, future, truth = long_record()
    effect = abs(model.parameters["location"]).max(["step", "cycle", "station"]).to_series()
    assert effect["t850"] > 0.4 and effect["noise"] < 0.05
    assert (model.parameters["scale"].sel(scale_term="ensemble spread") > 0.7).all()
    issued = model.predict(future, truth)
    # With t850 known, the error is about the spread, whose mean is 1.15.
    assert score(issued, truth) < 1.05 * 1.15 / np.sqrt(np.pi)
    assert score(issued, truth) < 0.8 * score(gc.EMOS().fit(past, known).predict(future), truth)
    low, high = issued.quantile([0.1, 0.9]).transpose("quantile", ...).values
    observed = at_valid_time(truth, future)
    assert ((low < observed) & (observed < high)).mean() == pytest.approx(0.8, abs=0.035)


def test_predictors_can_be_named_or_left_out():
    _, past, known, future, truth = long_record()
    alone = gc.method("auto:predictors=[]").fit(past, known)
    assert alone.parameters["field"].values.tolist() == ["ensemble mean", "ensemble spread"]
    assert gc.method(str(alone.method)) == alone.method
    named = gc.Auto(predictors="t850").fit(past, known)
    assert score(named.predict(future[["t2m", "t850"]]), truth) < score(alone.predict(future[["t2m"]]), truth)
    with pytest.raises(gc.GridcalError, match="no variable 't85'"):
        gc.Auto(predictors="t85").fit(past, known)


def test_a_missing_predictor_widens_the_forecast_by_what_it_would_have_told():
    model, _, _, future, truth = long_record()
    issued = model.predict(future.assign(t850=future["t850"] * np.nan))
    errors = (at_valid_time(truth, future) - issued.mean().values) / issued.std().values
    assert abs(errors.mean()) < 0.1 and errors.std() == pytest.approx(1, abs=0.1)


def test_a_predictor_that_explains_nearly_everything_gives_a_narrow_forecast():
    forecast, truth = record(700, stations=3)
    aloft = np.roll(forecast["t850"].mean("number").values[:, 0] - 270, 1, axis=0)
    truth["t2m"][:700] += 50 * aloft
    past, known, future = split(forecast.isel(time=slice(699)), truth, 400)
    issued = gc.Auto().fit(past, known, checks=False).predict(future)
    errors = at_valid_time(truth, future) - issued.mean().values
    assert errors.std() < 2 and (errors / issued.std().values).std() == pytest.approx(1, abs=0.2)


def test_a_false_report_does_no_harm():
    model, past, known, future, truth = long_record()
    spoilt, truth_spoilt = known.copy(deep=True), truth.copy(deep=True)
    spoilt["t2m"][[100, 500], 0], truth_spoilt["t2m"][1100, 0] = [9999, 0], 9999
    issued = gc.Auto().fit(past, spoilt, checks=False).predict(future, truth_spoilt, checks=False)
    assert score(issued, truth) == pytest.approx(score(model.predict(future, truth), truth), rel=0.01)


def test_training_without_any_error_leaves_the_ensemble_as_it_is():
    forecast, truth = archive(last="2017-03-01", rain=True)
    past = {"time": slice("2017-01-30")}
    model = gc.Auto().fit(forecast.sel(past) * 0, truth.sel(past) * 0)
    later = forecast.sel(time="2017-03")
    issued = model.predict(later)
    np.testing.assert_allclose(issued.mean(), later["tp"].mean("number"), rtol=0.1, atol=0.1)
    assert (issued.std() > 0.05).all()


def test_summaries_stand_in_for_members():
    model, _, _, future, _ = long_record()
    summaries = xr.Dataset(
        {f"{name}_mean": future[name].mean("number", keep_attrs=True) for name in future}
        | {f"{name}_sd": future[name].std("number", ddof=1, keep_attrs=True) for name in future}
    )
    np.testing.assert_allclose(moments(model.predict(summaries)), moments(model.predict(future)), atol=1e-3)


def test_a_single_run_is_enough():
    _, past, known, future, truth = long_record()
    past, future = (data.isel(number=0, drop=True) for data in (past, future))
    issued = gc.Auto().fit(past, known).predict(future)
    errors = (at_valid_time(truth, future) - issued.mean().values) / issued.std().values
    assert errors.std() == pytest.approx(1, abs=0.1)


def test_recent_errors_follow_a_new_bias_and_fade_without_truth():
    forecast, steady = record(1400, stations=3)
    drift = np.cumsum(np.random.default_rng(1).normal(0, 0.3, steady["t2m"].shape), 0).astype("f4")
    truth = steady + drift
    past, known, future = split(forecast, truth, 700)
    model = gc.Auto().fit(past, known)
    assert score(model.predict(future, truth), truth) < 0.6 * score(model.predict(future), truth)
    stale, fixed = (
        model.predict(future),
        gc.Model(model.method, model.parameters.assign(sums=model.parameters["sums"] * 0)),
    )
    gap = abs(moments(stale) - moments(fixed.predict(future))).max((0, 2, 3))
    assert gap[0] > 0.5 and gap[30] < 0.5 * gap[0] and gap[-1] < 1e-3


def test_a_seasonal_bias_is_learnt_only_from_a_year_or_more():
    forecast, truth = archive()
    for end, seasonal in (("2018", True), ("2017-06", False)):
        model = gc.Auto().fit(forecast, truth.sel(time=slice(end)))
        wave = model.parameters["location"].sel(location_term=["sin1", "cos1", "sin2", "cos2"])
        assert bool(wave.any()) == seasonal


@pytest.mark.parametrize("starts", [1, 2, 6])
def test_a_short_record_is_pooled(starts):
    forecast, truth = record(60, stations=150)
    past, known, future = split(forecast, truth, starts)
    issued = gc.Auto().fit(past, known).predict(future)
    assert issued.mean().notnull().all()
    assert score(issued, truth) < 0.8 * score(gc.Raw().fit(past, known).predict(future), truth)
    errors = (at_valid_time(truth, future) - issued.mean().values) / issued.std().values
    assert errors.std() == pytest.approx(1, abs=0.3)


def test_an_odd_point_outside_the_sample_keeps_its_own_bias():
    forecast, truth = record(400, stations=1600)  # the sample is every third, from the first
    truth["t2m"][:, 1] += 15
    past, known, future = split(forecast, truth, 200)
    issued = gc.Auto().fit(past, known).predict(future)
    assert abs((at_valid_time(truth, future) - issued.mean().values).mean(0)).ravel()[1] < 0.5


def test_blocks_of_points_do_not_matter(shrink):
    forecast, truth = record(120, stations=50)
    past, known, future = split(forecast, punch_holes(truth, 0.2), 80)
    whole = moments(gc.Auto().fit(past, known).predict(future, truth))
    shrink("20kB")
    np.testing.assert_allclose(moments(gc.Auto().fit(past, known).predict(future, truth)), whole, atol=1e-3)


def test_a_station_without_training_gets_a_forecast_once_it_reports():
    forecast, truth = record(100, stations=20)
    truth["t2m"][:70, 0] = np.nan
    past, known, future = split(forecast, truth, 50)
    with pytest.warns(gc.GridcalWarning, match="1 have no data"):
        model = gc.Auto().fit(past, known)
    products = model.predict(future, truth).to_dataset().isel(station=0, step=0)
    assert products["status"].values.tolist() == [2] * 20 + [0] * 30
    assert abs(products["t2m_mean"].values - at_valid_time(truth, future)[:, 0, 0])[20:].mean() < 2


def test_a_cycle_without_training_stops_no_other():
    forecast, truth = archive(last="2017-03-31", freq="12h")
    forecast = forecast.isel(time=(forecast["time"].dt.hour == 0) | (forecast["time"].dt.month == 3))
    with pytest.warns(gc.GridcalWarning, match="2 have no data"):
        model = gc.Auto().fit(forecast, truth.sel(time=slice("2017-02-10")))
    status = model.predict(forecast.sel(time="2017-03-05")).to_dataset()["status"]
    assert status.isel(step=0, station=0).values.tolist() == [0, 2]


def test_systems_are_weighted_and_one_may_be_absent():
    forecast, truth = record(700, stations=2)
    good = forecast[["t2m"]]
    poor = good + xr.DataArray(np.random.default_rng(2).normal(6, 4, 700).astype("f4"), dims="time")
    both = gc.open_forecast({"good": good, "poor": poor.assign(t2m=poor["t2m"].assign_attrs(units="K"))})
    past, known, future = split(both, truth, 400)
    model, alone = gc.Auto().fit(past, known), gc.Auto().fit(good.isel(time=slice(400)), known)
    later = good.isel(time=slice(400, None))
    assert score(model.predict(future), truth) < 1.05 * score(alone.predict(later), truth)
    left = model.predict({"good": later}, allow_missing=True)
    assert abs((at_valid_time(truth, later) - left.mean().values).mean()) < 0.3
    assert score(left, truth) < 1.15 * score(alone.predict(later), truth)
    left = model.predict({"poor": future.isel(number=slice(6, None))}, allow_missing=True)
    errors = (at_valid_time(truth, later) - left.mean().values) / left.std().values
    assert abs(errors.mean()) < 0.3 and errors.std() == pytest.approx(1, abs=0.3)


def test_a_reforecast_lengthens_the_record_even_without_a_predictor():
    forecast, truth = record(700, stations=2)
    old = forecast[["t2m"]].isel(time=slice(500), number=slice(3))
    past, known, future = split(forecast.isel(time=slice(500, None)), truth, 100)
    model = gc.Auto().fit(past, known, reforecast=old)
    assert (model.parameters["cases"] == 600).all()
    assert score(model.predict(future), truth) < score(gc.EMOS().fit(old, known).predict(future), truth)


@pytest.mark.parametrize(
    ("name", "units", "text", "shape"),
    [
        ("tp", "mm", "auto", "square of a censored logistic"),
        ("tp", "m", "decaying+auto", "square of a censored logistic"),
        ("si10", "m s-1", "auto", "censored logistic"),
        ("flow", "m3 s-1", "auto:bounded=true", "censored logistic"),
    ],
)
@pytest.mark.parametrize("end", ["2017-01-20", "2018"])
def test_bounded_variables_are_never_negative_and_a_dry_point_stays_dry(name, units, text, shape, end):
    forecast, truth = (data.rename(tp=name) for data in archive(last="2019-06-30", stations=4, rain=True))
    truth[name][:, :2], forecast[name][..., 0] = 0, 0
    for data in (forecast, truth):
        data[name] *= 1e-3 if units == "m" else 1
        data[name].attrs["units"] = units
    model = gc.method(text).fit(forecast, truth.sel(time=slice(end)))
    issued = model.predict(forecast.sel(time="2019"), truth)
    assert issued._describe() == shape
    quantiles = issued.quantile([0.001, 0.5, 0.9]).compute()
    assert (quantiles >= 0).all()
    assert not quantiles.sel(station="s0", quantile=0.5).any()
    if end == "2018":
        assert not issued.mean().sel(station=["s0", "s1"]).any()
        wet = {"station": ["s2", "s3"]}
        raw = gc.Raw().fit(forecast, truth).predict(forecast.sel(time="2019"))
        assert score(issued.sel(wet), truth) < 0.9 * score(raw.sel(wet), truth)


def test_the_transform_needs_a_bound():
    with pytest.raises(gc.GridcalError, match="transform=sqrt needs"):
        gc.Auto(transform="sqrt", bounded=False)


@pytest.mark.parametrize(("level", "unit"), [(0, 1e-6), (1e5, 100)])
def test_units_do_not_matter(level, unit):
    forecast, truth = (data[["t2m"]].drop_attrs() for data in record(300, level=0))
    results = []
    for a, b in ((0, 1), (level, unit)):
        past, known, future = split(a + b * forecast, a + b * truth, 200)
        mean, sd = moments(gc.Auto().fit(past, known).predict(future, a + b * truth))
        results.append([(mean - a) / b, sd / b])
    np.testing.assert_allclose(*results, atol=5e-3)


@settings(max_examples=8)
@given(
    starts=st.sampled_from([1, 3, 12, 400]),
    holes=st.sampled_from([0, 0.5]),
    rain=st.booleans(),
    fault=st.sampled_from(["no spread", "constant forecast", "constant truth", "perfect", "outlier"]),
)
def test_degenerate_records_give_finite_forecasts(starts, holes, rain, fault):
    forecast, truth = archive(last="2018-04-01", lead="24h", stations=3, rain=rain)
    (name,) = forecast.data_vars
    members, observed = forecast[name].values, truth[name].values
    if fault == "no spread":
        members[:] = members[:, :, :1]
    elif fault == "constant forecast":
        members[:] = members.flat[0]
    elif fault == "constant truth":
        observed[:] = observed.flat[0]
    elif fault == "perfect":
        members[:] = observed[2::2, None, None]
    else:
        observed[4, 1] = 9999
    truth[name][:, 1:] = punch_holes(truth, holes)[name][:, 1:]
    with warnings.catch_warnings(action="ignore", category=gc.GridcalWarning):
        model = gc.Auto().fit(forecast, truth.sel(time=slice(forecast["time"].values[0] + starts * DAY)))
    issued = model.predict(forecast.sel(time="2018-03"), truth).sel(station="s0")
    assert np.isfinite(moments(issued)).all()
    assert score(issued, truth.sel(station="s0")) < (
        0.1 if fault == "perfect" else 3 if starts == 400 else 30
    )
