import numpy as np
import pandas as pd
import pytest

import gridcal as gc
from tests.methods.series import archive, pairs, punch_holes, real_crps, subtracted

PAST, FUTURE = slice("2017-01-20"), slice("2017-01-25", None)


def plain(cases, start, weight=0.02, gain="constant", truth_delay="0h"):
    """The bias at one start, from scratch. The Kalman filter is the textbook's, with r = 1."""
    known = (cases.start < start) & (cases.valid <= start - pd.Timedelta(truth_delay))
    bias, variance, before = 0.0, 1e12, None
    for case in cases[known & (cases.start.dt.hour == start.hour)].dropna().itertuples():
        share = weight
        if gain == "kalman":
            variance += weight**2 / (1 - weight) * (case.valid - (before or case.valid)).days
            share = variance / (variance + 1)
            variance, before = variance / (variance + 1), case.valid
        bias = (1 - share) * bias + share * (case.f - case.y)
    return bias


@pytest.mark.parametrize(
    ("lead", "settings"),
    [
        ("48h", {}),
        ("0h", {"weight": 0.3}),
        ("240h", {"weight": 0.3}),
        ("36h", {"weight": 0.3, "truth_delay": "13h"}),
        ("48h", {"gain": "kalman", "weight": 0.1}),
    ],
)
def test_equals_the_plain_recursion_with_gaps_and_two_cycles(lead, settings):
    forecast, truth = archive(last="2017-04-10", lead=lead, freq="12h")
    forecast = punch_holes(forecast.drop_isel(time=range(80, 140)), 0.1, seed=2)
    truth = punch_holes(truth, 0.2)
    model = gc.DecayingAverage(**settings).fit(forecast.sel(time=slice("2017-01-24")), truth.sel(time=PAST))
    future, cases = forecast.sel(time=FUTURE), pairs(forecast, truth, "s1")
    expected = np.array([plain(cases, start, **settings) for start in future.indexes["time"]])
    expected[future["t2m"].isnull().values[:, 0, 0, 1]] = np.nan
    np.testing.assert_allclose(subtracted(model, future, truth)[:, 1], expected, atol=1e-4)


@pytest.mark.parametrize(("days", "bias"), [(1, 0.02), (2, 0.0396), (3, 0.058808), (50, 0.63583)])
def test_a_constant_error_of_one_builds_up_as_at_ncep(days, bias):
    forecast, truth = (data * 0 for data in archive(last="2017-03-01", lead="24h"))
    past = forecast.isel(time=slice(days)) + 1
    model = gc.DecayingAverage().fit(past, truth)
    np.testing.assert_allclose(subtracted(model, forecast.isel(time=[days])), bias, rtol=1e-5)


def test_the_kalman_gain_starts_at_one_settles_at_the_weight_and_rises_after_a_gap():
    forecast, truth = archive(last="2018-06-01")

    def gain(starts):
        model = gc.DecayingAverage(gain="kalman").fit(forecast.isel(time=starts), truth)
        return float(model.parameters["gain"].mean())

    assert gain([0]) == 1
    assert gain(range(400)) == pytest.approx(0.02, rel=1e-4)
    assert gain([*range(400), 500]) > 0.05


def test_each_system_has_its_own_bias():
    forecast, truth = archive(last="2017-02-01")
    model = gc.DecayingAverage(gain="kalman").fit({"a": forecast, "b": forecast + 5}, truth)
    bias = model.parameters["bias"]
    np.testing.assert_allclose(bias.sel(system="b") - bias.sel(system="a"), 5, atol=1e-4)


@pytest.mark.parametrize(
    "text", ["decaying:weight=0.5", "decaying:gain=kalman", "blend:min_cases=1,window=365"]
)
def test_at_lead_zero_a_start_sees_neither_its_own_truth_nor_a_later_one(text):
    forecast, truth = archive(last="2017-02-10", lead="0h")
    model, future = gc.method(text).fit(forecast.sel(time=PAST), truth), forecast.sel(time=FUTURE)
    changed = truth.where(truth["time"] < future["time"].values[5], truth + 30)
    same = subtracted(model, future, truth) == subtracted(model, future, changed)
    assert same[:6].all()
    assert not same[6:].any()


@pytest.mark.parametrize(("case", "crps"), [("magdeburg", 0.9547), ("innsbruck", 2.4759)])
def test_reference_values(real_data, case, crps):
    assert real_crps(real_data, case, gc.DecayingAverage()) == pytest.approx(crps, rel=2e-3)
