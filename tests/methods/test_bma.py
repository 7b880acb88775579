import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm

import gridcal as gc
from tests.methods.series import archive, punch_holes, training_table

pytestmark = pytest.mark.filterwarnings("ignore:.*in_sample")


def plain(x, y, groups):
    """NumPy's regressions, and SciPy's maximum of the likelihood: a, b, the weights and σ."""
    lines, centres, shares = [], np.empty_like(x), np.empty_like(x)
    for own in groups:
        present = np.isfinite(x[:, own])
        lines.append(np.polyfit(x[:, own][present], np.broadcast_to(y[:, None], present.shape)[present], 1))
        centres[:, own] = np.polyval(lines[-1], x[:, own])
        shares[:, own] = present / np.maximum(present.sum(1, keepdims=True), 1)

    def loss(free):
        weights = shares * np.repeat(softmax(np.r_[0, free[1:]]), list(map(len, groups)))
        density = np.nansum(weights * norm.pdf(y[:, None], centres, np.exp(free[0])), 1)
        return -np.log(density / weights.sum(1)).mean()

    best = minimize(loss, np.zeros(len(groups)), tol=1e-8).x
    return *np.transpose(lines)[::-1], softmax(np.r_[0, best[1:]]), np.exp(best[0])


def assert_fit(parameters, expected):
    for name, own in zip(("a", "b", "weight", "sd"), expected, strict=True):
        np.testing.assert_allclose(parameters[name].values.ravel(), own, atol=3e-3, err_msg=name)


def unequal_members():
    """The last member is the worst, and a fifth of all are missing."""
    forecast, truth = archive(last="2018-06-30")
    rng, shape = np.random.default_rng(3), forecast["t2m"].shape
    forecast["t2m"].values[:] += rng.normal(size=shape) * np.array([[1], [1], [2.5]])
    return forecast.where(rng.random(shape) > 0.2), punch_holes(truth, 0.1)


@pytest.mark.parametrize(
    ("members", "systems", "groups"),
    [
        ("exchangeable", "aaa", [[0, 1, 2]]),
        ("exchangeable", "aab", [[0, 1], [2]]),
        ("distinct", "aaa", [[0], [1], [2]]),
    ],
)
def test_em_finds_the_greatest_likelihood(members, systems, groups):
    forecast, truth = unequal_members()
    forecast = forecast.assign_coords(system=("number", list(systems)))
    model = gc.BMA(members=members).fit(forecast, truth)
    x, y, valid = training_table(forecast, truth)
    a, b, weight, sd = expected = plain(x, y, groups)
    assert_fit(model.parameters.sel(station="s0"), expected)

    case, sizes = np.isfinite(x).all(1).argmax(), list(map(len, groups))
    centres = np.repeat(a, sizes) + np.repeat(b, sizes) * x[case]
    found = model.predict(forecast.sel(time=[valid[case] - np.timedelta64(48, "h")])).cdf(y[case])
    chance = np.repeat(weight / sizes, sizes) @ norm.cdf(y[case], centres, sd)
    assert found.sel(station="s0").values.item() == pytest.approx(chance, abs=2e-3)


def test_pooling_fits_all_stations_as_one():
    forecast, truth = unequal_members()
    tables = [training_table(forecast, truth, station)[:2] for station in ("s0", "s1")]
    expected = plain(*map(np.concatenate, zip(*tables, strict=True)), [[0, 1, 2]])
    assert_fit(gc.BMA(pool=True).fit(forecast, truth).parameters.sel(station="s1"), expected)


def test_rolling_equals_a_fit_on_the_latest_known_cases():
    forecast, truth = archive(last="2017-04-30")
    truth, past = punch_holes(truth, 0.2), slice("2017-02-28")
    model = gc.BMA(rolling=25).fit(forecast.sel(time=past), truth.sel(time=past))
    found = model.predict(forecast.sel(time=slice("2017-03", None)), truth).quantile(0.9)
    start = np.datetime64("2017-04-10", "ns")
    valid = training_table(forecast, truth)[2]
    window = forecast.sel(time=valid[valid <= start][-25:] - np.timedelta64(48, "h"), station=["s0"])
    fixed = gc.BMA().fit(window, truth).predict(forecast.sel(time=[start], station=["s0"])).quantile(0.9)
    assert found.sel(time=start, station="s0").values.item() == pytest.approx(fixed.values.item(), abs=1e-3)


def test_a_pooled_window_needs_all_its_points():
    forecast, truth = archive(last="2017-03-31")
    model = gc.BMA(pool=True, rolling=10).fit(forecast, truth.sel(time=slice("2017-02")))
    with pytest.raises(gc.GridcalError, match="rolling bma learns from all its 2 points"):
        model.predict(forecast.sel(time="2017-03", station=["s0"]), truth).mean().compute()


def test_a_truth_that_never_varies_is_forecast_as_certain():
    forecast, truth = archive(last="2017-03-31")
    model = gc.BMA().fit(forecast, xr.full_like(truth, 271), checks=False)
    np.testing.assert_allclose(model.predict(forecast).quantile([0.01, 0.99]), 271, atol=1e-3)


def test_the_published_score_of_ensemblebma(real_data):
    folder, day = real_data / "pairs" / "uwme_t2m", "2004-01-29"
    forecast, truth = (
        gc.open_forecast(folder / "forecast.nc").load(),
        gc.open_truth(folder / "truth.nc").load(),
    )
    paper = gc.BMA(members="distinct", pool=True, rolling=25)
    model = paper.fit(forecast.sel(time=slice(day)), truth.sel(time=slice(day)))
    crps = model.predict(forecast.sel(time=[day])).crps(truth).compute()
    assert crps.count() == 712
    assert float(crps.mean()) == pytest.approx(1.380526, rel=5e-4)
