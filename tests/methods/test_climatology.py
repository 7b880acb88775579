import numpy as np
import pandas as pd
import pytest

import gridcal as gc
from tests.methods.series import archive, in_window, members_of, pairs, punch_holes

PAST = slice("2019")


def future_of(rain=False):
    return archive("2020-01-05", "2020-12-31", freq="732h", rain=rain)[0]


def windows(forecast, truth, future, window=31):
    """For each future start, the truths of its window and hour."""
    cases = pairs(forecast, truth).dropna(subset="y")
    for valid in future.indexes["time"] + future.indexes["step"][0]:
        yield cases.y[in_window(cases.valid, valid, window) & (cases.valid.dt.hour == valid.hour)].values


@pytest.mark.parametrize("window", [11, 31, 365])
def test_is_the_normal_of_the_window_for_each_valid_hour(window):
    forecast, truth = archive(last="2019-12-31T12", freq="12h")
    truth, future = punch_holes(truth, 0.1), future_of()
    distribution = gc.Climatology(window=window).fit(forecast, truth).predict(future).isel(step=0, station=0)
    expected = list(windows(forecast, truth, future, window))
    np.testing.assert_allclose(distribution.mean(), [y.mean() for y in expected], atol=1e-4)
    np.testing.assert_allclose(distribution.std(), [y.std(ddof=1) for y in expected], rtol=1e-5)


def test_a_bounded_variable_gets_the_truths_of_the_window_as_members():
    forecast, truth = archive(last="2019-12-31T12", freq="12h", rain=True)
    truth, future = punch_holes(truth, 0.1), future_of(rain=True)
    members = members_of(gc.Climatology().fit(forecast, truth).predict(future))[..., 0]
    for found, expected in zip(members, windows(forecast, truth, future), strict=True):
        np.testing.assert_array_equal(found[~np.isnan(found)], np.sort(expected))


@pytest.mark.parametrize("rain", [False, True])
def test_bounded_overrides_the_name_and_a_saved_model_remembers(rain, tmp_path):
    forecast, truth = archive(last="2017-12-31", rain=rain)
    gc.Climatology(bounded=not rain).fit(forecast, truth, store=tmp_path / "model.zarr")
    described = repr(
        gc.load(tmp_path / "model.zarr").predict(
            forecast.isel(time=[0]).assign_coords(time=[pd.Timestamp("2020")])
        )
    )
    assert ("normal" if rain else "members") in described


def test_the_name_of_the_truth_makes_it_bounded():
    forecast, truth = (data.drop_attrs() for data in archive(last="2017-12-31", rain=True))
    model = gc.Climatology().fit(forecast.rename(tp="x"), truth, variable="tp", forecast_variable="x")
    assert "truth" in model.parameters


@pytest.mark.parametrize("rain", [False, True])
def test_the_members_are_never_read(rain):
    def refuse(block):
        raise AssertionError("read the members")

    forecast, truth = archive(rain=rain)
    forecast = gc.open_forecast(forecast.isel(time=slice(None, None, 2)))
    (members,) = forecast.data_vars.values()
    forecast[members.name] = members.copy(data=members.data.map_blocks(refuse, meta=members.data._meta))
    model = gc.Climatology().fit(forecast.sel(time=PAST), truth)
    assert model.predict(forecast.sel(time="2020-06")).to_dataset().compute()[members.name].notnull().all()


def test_days_between_weekly_runs_count_but_a_year_left_out_does_not():
    forecast, truth = archive(last="2021-12-31")
    truth = truth.where(truth["time"].dt.year != 2018, 1000)
    weekly = forecast.isel(time=slice(None, None, 7))
    weekly = weekly.sel(time=(weekly["time"] + weekly["step"][0]).dt.year.isin([2017, 2019]).values)
    future = forecast.sel(time=["2021-06-15"])
    (expected,) = windows(forecast.sel(time=forecast["time"].dt.year.isin([2017, 2019])), truth, future)
    model = gc.Climatology().fit(weekly, truth)
    assert model.parameters["cases"].max() == len(expected) == 62
    assert model.parameters["mean"].max() < 300
    assert model.predict(future).mean().values[0, 0, 0] == pytest.approx(expected.mean())


@pytest.mark.parametrize("bounded", [False, True])
def test_a_window_with_too_few_cases_gives_no_forecast(bounded):
    forecast, truth = archive(lead="0h")
    with pytest.warns(gc.GridcalWarning, match="too few cases"):
        model = gc.Climatology(bounded=bounded).fit(forecast.sel(time="2017-01"), truth)
    days = pd.to_datetime(["2018-02-01", "2018-02-02", "2018-07-01"])  # 15, 14 and no cases
    products = model.predict(forecast.sel(time=days)).to_dataset().isel(step=0, station=0)
    assert products["status"].values.tolist() == [0, 1, 2]
    assert products["t2m_mean"].isnull().values.tolist() == [False, True, True]


def test_a_constant_truth_has_no_spread():
    forecast, truth = archive(last="2017-12-31")
    assert not gc.Climatology().fit(forecast, truth * 0 + 273.15).parameters["sd"].any()
