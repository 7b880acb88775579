import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from tests.methods.series import archive, pairs, punch_holes

PAST, FUTURE = slice("2019"), slice("2020-01-05", None, 5)
LIMITS = [0, 1, 3, 6, 12]


def plain(past, future):
    """By half-year, least squares of the indicators on the ensemble mean."""
    past, chances = past.dropna(), np.empty((len(future), len(LIMITS)))
    for summer in (False, True):
        own, wanted = (cases.valid.dt.month.between(4, 9) == summer for cases in (past, future))
        slope, intercept = np.polyfit(past.f[own], 1.0 * (past.y[own].values[:, None] <= LIMITS), 1)
        chances[wanted] = intercept + slope * future.f[wanted].values[:, None]
    return np.sort(chances.clip(0, 1))


def test_equals_least_squares_on_the_indicators_averaged_over_systems():
    a, truth = archive(rain=True)
    systems, truth = {"a": a, "b": a**2 / 10}, punch_holes(truth, 0.1)
    past, future = ({name: own.sel(time=when) for name, own in systems.items()} for when in (PAST, FUTURE))
    model = gc.REEP(thresholds=LIMITS, predictors="tp").fit(past, truth)
    expected = [plain(pairs(past[name], truth), pairs(future[name], truth)) for name in systems]
    both, alone = model.predict(future), model.predict({"b": future["b"]}, allow_missing=True)
    np.testing.assert_allclose(both.cdf(LIMITS)[:, 0, :, 0], np.mean(expected, 0), atol=1e-5)
    np.testing.assert_allclose(alone.cdf(LIMITS)[:, 0, :, 0], expected[1], atol=1e-5)


def test_all_thresholds_share_the_screened_predictors():
    forecast, truth = archive(rain=True)
    noise = np.random.default_rng(5).normal(size=forecast["tp"].shape)
    forecast["noise"] = forecast["tp"].copy(data=np.float32(noise))
    model = gc.REEP(thresholds=LIMITS, seasons="none").fit(forecast, truth)
    chosen = model.parameters["coefficient"] != 0
    assert (chosen.all("threshold") == chosen.any("threshold")).all()
    assert chosen.sel(predictor="tp").all()
    assert not chosen.sel(predictor="noise").any()


@pytest.mark.parametrize("lowest", [0, 0.1, 2])
def test_rain_is_never_negative_and_the_last_segment_keeps_the_mean_beyond_it(lowest):
    forecast, truth = archive(rain=True)
    past = forecast.sel(time=PAST)
    model = gc.REEP(thresholds=[lowest, 4, 8], seasons="none").fit(past, truth)
    distribution, y = model.predict(forecast.sel(time=FUTURE)), pairs(past, truth).y
    assert distribution.quantile(1e-6).min() >= 0
    assert (distribution.cdf(0).max() > 0.5) == (lowest == 0)
    assert (model.parameters["upper"].values.flat[0] + 8) / 2 == pytest.approx(y[y > 8].mean(), rel=1e-5)


def test_thresholds_beyond_all_truths_get_no_probability():
    forecast, truth = archive()
    model = gc.REEP(thresholds=[200, 280, 400]).fit(forecast.sel(time=PAST), truth)
    assert (model.predict(forecast.sel(time=FUTURE)).cdf([200, 400]) == [[0], [1]]).all()


def test_thresholds_may_have_units_and_come_in_any_order():
    forecast, truth = archive(last="2017-12-31")
    written = gc.method("reep:thresholds=[10 degC,275,0degC]")
    assert gc.method(str(written)) == written == gc.REEP(thresholds=["10 degC", np.int64(275), "0degC"])
    numbers = gc.REEP(thresholds=np.array([273.15, 275, 283.15]))
    xr.testing.assert_equal(*(method.fit(forecast, truth).parameters for method in (written, numbers)))


@pytest.mark.parametrize(
    ("thresholds", "message"),
    [
        ([], "thresholds"),
        ([1, np.nan], "finite"),
        ([True], "numbers"),
        (["wet"], "not a threshold"),
        (["1 K"], "Threshold '1 K'"),
        ([10, "1 cm"], "more than once"),
        ([-1, 1], "never negative"),
    ],
)
def test_bad_thresholds_are_refused(thresholds, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.REEP(thresholds=thresholds).fit(*archive(last="2017-02-01", rain=True))


def test_beats_the_raw_ensemble_on_real_rain(real_data):
    folder = real_data / "pairs" / "innsbruck_gefs_rain_day5to8"
    forecast, truth = gc.open_forecast(folder / "forecast.nc"), gc.open_truth(folder / "truth.nc")
    scores = [
        method.fit(forecast, truth.sel(time=slice("2008")))
        .predict(forecast.sel(time=slice("2009", None)))
        .crps(truth)
        .mean()
        .values
        for method in (gc.REEP(thresholds=[0, 1, 2, 5, 10, 20, 40]), gc.Climatology(), gc.Raw())
    ]
    assert scores == sorted(scores)
