import numpy as np
import pandas as pd
import pytest

import gridcal as gc
from tests.methods.series import archive, in_window, pairs, punch_holes, real_crps, subtracted


def plain(cases, start, valid, window=31, every=1, first="1900", min_cases=15):
    sampled = ((cases.start - cases.start[0]).dt.days % every == 0) & (cases.start >= first)
    near = in_window(cases.valid, valid, window) & (cases.start.dt.hour == start.hour)
    errors = (cases.f - cases.y)[sampled & near].dropna()
    return errors.mean() if len(errors) >= min_cases else np.nan


@pytest.mark.parametrize(
    ("settings", "plainly"),
    [
        ({}, {}),
        ({"window": 365}, {"window": 365}),
        ({"every": 7, "min_cases": 3}, {"every": 7, "min_cases": 3}),
        ({"years": 2}, {"first": "2017-01-01"}),
        ({"years": 9}, {}),
    ],
)
def test_equals_the_plain_window_mean(settings, plainly):
    old, truth = archive("2015-01-03", "2018-12-31T12", freq="12h", lead="60h")
    old, truth = punch_holes(old, 0.1, seed=2), punch_holes(truth, 0.1)
    future = archive("2019-12-20", "2020-03-20", freq="60h", lead="60h")[0]
    model, cases = gc.ReforecastBias(**settings).fit(old, truth), pairs(old, truth)
    expected = [plain(cases, t, t + pd.Timedelta("60h"), **plainly) for t in future.indexes["time"]]
    np.testing.assert_allclose(subtracted(model, future)[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("method", [gc.ReforecastBias(), gc.ReforecastBias(window=1, min_cases=2)])
def test_a_constant_bias_holds_on_leap_day_and_on_the_366th_day(method):
    forecast, truth = (data * 0 for data in archive(lead="24h"))
    model = method.fit(forecast.sel(time=slice("2019")) + 2, truth)
    days = pd.to_datetime(["2020-02-28", "2020-02-29", "2020-12-30", "2020-12-31"])
    np.testing.assert_array_equal(subtracted(model, forecast.sel(time=days)), 2)


def test_a_reforecast_is_used_in_place_of_the_forecast():
    forecast, truth = (data * 0 for data in archive())
    old = forecast.sel(time="2017").isel(number=[0, 1]) + 3
    model = gc.ReforecastBias().fit(forecast.sel(time="2019") + 1, truth, reforecast=old)
    np.testing.assert_array_equal(subtracted(model, forecast.sel(time="2020-06")), 3)


def test_a_window_with_too_few_cases_gives_no_forecast():
    forecast, truth = archive(lead="0h")
    with pytest.warns(gc.GridcalWarning, match="too few cases"):
        model = gc.ReforecastBias().fit(forecast.sel(time="2017-01"), truth)
    days = pd.to_datetime(["2018-02-01", "2018-02-02", "2018-07-01"])  # 15, 14 and no cases
    products = model.predict(forecast.sel(time=days)).to_dataset().isel(step=0, station=0)
    assert products["status"].values.tolist() == [0, 1, 2]
    assert products["t2m_mean"].isnull().values.tolist() == [False, True, True]


@pytest.mark.parametrize(("case", "crps"), [("magdeburg", 0.9597), ("innsbruck", 2.4185)])
def test_reference_values(real_data, case, crps):
    assert real_crps(real_data, case, gc.ReforecastBias()) == pytest.approx(crps, rel=2e-3)
