import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import gridcal as gc
from gridcal.methods.seasonal import LEVELS
from tests.methods.series import archive, punch_holes, training_table

pytestmark = pytest.mark.filterwarnings("ignore:.*in_sample")


def plain_cdf(x, y):
    """The paper's fit, one threshold at a time: the forecasts, the thresholds, and (forecast, threshold)."""
    (forecasts, group, count), thresholds = (
        np.unique(x, return_inverse=True, return_counts=True),
        np.unique(y),
    )
    shares = (np.bincount(group, y <= z) / count for z in thresholds)
    fits = [isotonic_regression(own, weights=count, increasing=False).x for own in shares]
    return forecasts, thresholds, np.array(fits).T


@pytest.mark.parametrize(("rain", "decimals"), [(False, 3), (False, 0), (True, 1)])
def test_at_its_knots_it_equals_scipy(rain, decimals):
    forecast, truth = (data.round(decimals) for data in archive(last="2018-03-31", rain=rain))
    forecast, truth = punch_holes(forecast.isel(number=[0]), 0.1, seed=2), punch_holes(truth, 0.1)
    model = gc.IDR(seasons="none").fit(forecast, truth)
    x, y, _ = training_table(forecast, truth)
    forecasts, thresholds, cdf = plain_cdf(x[:, 0], y)
    fitted = model.parameters.sel(station="s0").squeeze()
    knots = fitted["forecast_quantile"].values
    cdf = cdf[np.searchsorted(forecasts, knots)]
    expected = thresholds[(cdf[:, None] >= LEVELS[:, None] - 1e-9).argmax(2)]
    np.testing.assert_array_equal(fitted["fitted_quantile"], expected)

    today = forecast.isel(time=slice(len(knots))).copy(deep=True)
    today[next(iter(today))][:] = knots[:, None, None, None]
    predicted = model.predict(today)
    np.testing.assert_allclose(predicted.quantile(LEVELS).values[:, 0, :, 0], expected, atol=1e-3)
    if rain:
        np.testing.assert_allclose(predicted.cdf(0).values[:, 0, 0], cdf[:, 0], atol=1e-6)
        assert predicted.quantile(1e-4).min() == 0


def test_beyond_its_knots_the_distribution_moves_with_the_forecast():
    forecast, truth = archive()
    model, today = gc.IDR().fit(forecast, truth), forecast.sel(time=["2020-07-01"]) * 0
    hot, hotter = (model.predict(today + value).quantile([0.1, 0.9]) for value in (302, 304))
    np.testing.assert_allclose(hotter - hot, 2, atol=1e-3)


def test_a_missing_system_brings_no_bias():
    sim = gc.simulate(
        start="2017", end="2018", leads=["24h"], region=(40, 50, 0, 10), members={"gefs": 3, "cmc": 3}
    )
    forecast = sim.forecast.compute()
    forecast = forecast.where(forecast["system"] == "gefs", forecast + 4)
    model = gc.IDR().fit(forecast, sim.truth)
    alone = model.predict(forecast.isel(number=forecast["system"].values == "gefs"), allow_missing=True)
    assert abs((alone.mean() - model.predict(forecast).mean()).mean()) < 0.1


def test_frankfurt_rain_scores_between_the_published_regressions_and_bma(real_data):
    folder = real_data / "pairs" / "frankfurt_ecmwf_rain"
    forecast, truth = (
        gc.open_forecast(folder / "forecast.nc")[["tp"]].load(),
        gc.open_truth(folder / "truth.nc"),
    )
    crps = gc.IDR().fit(forecast, truth.sel(time=slice("2014"))).predict(forecast).crps(truth).compute()
    assert 0.79 < crps.where(crps["valid_time"] >= np.datetime64("2015")).mean() < 0.8335
