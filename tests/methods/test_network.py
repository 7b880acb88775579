"""`network`, and its part in `auto`, on simulated stations whose best forecast is known."""

from functools import cache

import numpy as np
import pytest
import scoringrules
import xarray as xr

import gridcal as gc
from gridcal.methods.auto import climate
from gridcal.methods.auto.regression import crps
from gridcal.methods.auto.terms import waves_at
from gridcal.model.related import related
from tests.methods.stations import DAY, at_valid_time, record, split

pytestmark = pytest.mark.filterwarnings("ignore:The running state")
HOUR = np.timedelta64(1, "h")


def score(distribution, truth):
    return float(distribution.crps(truth).mean())


@cache
def bent():
    """The truth follows the size of the anomaly aloft, which no line can."""
    forecast, truth = record(900, stations=4)
    aloft = forecast["t850"].mean("number").values[:, 0] - 270
    truth["t2m"][1:] += 1.5 * abs(aloft)
    past, known, future = split(forecast, truth, 700)
    models = {text: gc.method(text).fit(past, known) for text in ("auto", "auto:network=false", "network")}
    return models, future, truth


def test_it_learns_what_is_not_linear_and_auto_leans_on_it():
    models, future, truth = bent()
    scores = {text: score(model.predict(future, truth), truth) for text, model in models.items()}
    ideal = 1.15 / np.sqrt(np.pi)  # of a normal error whose mean size is the spread's
    assert scores["network"] < 1.15 * ideal < 0.7 * scores["auto:network=false"]
    assert scores["auto"] < 1.03 * scores["network"]
    low, high = (
        models["network"].predict(future, truth).quantile([0.1, 0.9]).transpose("quantile", ...).values
    )
    observed = at_valid_time(truth, future)
    assert ((low < observed) & (observed < high)).mean() == pytest.approx(0.8, abs=0.04)


def test_auto_averages_the_quantiles_of_its_parts():
    models, future, _ = bent()
    both, line, net = (model.predict(future).quantile([0.05, 0.7]).values for model in models.values())
    weight = models["auto"].parameters["weight"].values.mean()
    np.testing.assert_allclose(both, line + weight * (net - line), atol=2e-3)


def test_a_network_that_has_gone_wrong_loses_its_weight():
    models, future, truth = bent()
    parameters = models["auto"].parameters.copy(deep=True)
    parameters["network_first"].values[..., -2, parameters["network_first"].attrs["inputs"].index("1")] += 4
    broken, later = gc.Model(gc.Auto(), parameters), {"time": slice(30, None)}
    line = score(models["auto:network=false"].predict(future, truth).isel(later), truth)
    assert score(broken.predict(future).isel(later), truth) > 3 * line
    assert score(broken.predict(future, truth).isel(later), truth) < 1.02 * line


def test_without_a_year_auto_has_none_and_keeps_the_first_format(tmp_path):
    past, known, _ = split(*record(220), 200)
    model = gc.Auto().fit(past, known, store=tmp_path / "short.zarr")
    assert "weight" not in model.parameters and model.parameters.attrs["gridcal_format"] == 1
    with pytest.warns(gc.GridcalWarning, match="less than a year"):
        gc.Network().fit(past, known)


@pytest.mark.filterwarnings("ignore:The network has less")
def test_a_few_starts_are_enough_and_one_is_refused():
    forecast, truth = record(10, stations=30)
    past, known, future = split(forecast, truth, 4)
    assert score(gc.Network().fit(past, known).predict(future), truth) < 2
    with pytest.raises(gc.GridcalError, match="two starts or more"):
        gc.Network().fit(*split(forecast, truth, 1)[:2])


def hourly(days=500):
    """Two leads of each day's run share a slowly changing error with the run before, at its 24 hours."""
    rng, starts = np.random.default_rng(0), np.datetime64("2019-01-01", "ns") + np.arange(days) * DAY
    steps, shared = np.array([1, 2, 24]) * HOUR, rng.normal(0, 2, (days + 1, 3))
    times = np.unique(np.add.outer(starts, steps))
    truth = xr.DataArray(rng.normal(280, 4, (len(times), 3)), {"time": times, "station": list("abc")})
    error = np.stack([shared[:-1], shared[:-1], shared[1:]], 1) + rng.normal(0, 0.4, (days, 3, 3))
    values = truth.sel(time=xr.DataArray(np.add.outer(starts, steps), dims=("a", "b"))).values + error
    members = values[:, :, None] + rng.normal(0, 0.3, (days, 3, 4, 3))
    labels = {"time": starts, "step": steps, "number": range(4), "station": list("abc")}
    return [
        own.rename("t2m").assign_attrs(units="K").to_dataset()
        for own in (xr.DataArray(members, labels), truth)
    ]


def test_the_newest_error_of_another_lead_is_used_once_it_is_known():
    forecast, truth = hourly()
    past, known, future = split(forecast, truth, 400)
    model, late = (gc.Auto(truth_delay=delay).fit(past, known) for delay in ("0h", "1h"))
    replayed = model.predict(future, truth)
    assert score(replayed.isel(step=0), truth) < 0.35 * 2 / np.sqrt(np.pi)
    assert score(
        late.predict(future[{"time": slice(1, None)}], truth).isel(step=0), truth
    ) > 0.8 * 2 / np.sqrt(np.pi)
    # In a daily cycle, the model remembers the run before.
    today = future["time"].values[5]
    updated = model.update(future.sel(time=slice(today - DAY)), truth.sel(time=slice(today)))
    np.testing.assert_allclose(
        updated.predict(future.sel(time=[today])).quantile(), replayed.sel(time=[today]).quantile(), atol=2e-3
    )


@pytest.mark.parametrize(
    ("hours", "cycles", "delay", "newest", "previous"),
    [
        (range(1, 49), [0], "0h", (24, 24), 24),
        (range(1, 49), [0], "6h", (24, 18), 24),
        (range(0, 49, 6), [0, 6, 12, 18], "0h", (6, 6), 6),
        ([24, 72], [0, 12], "0h", (24, 24), 48),
        ([30, 36], [0, 6], "0h", (48, 36), None),
    ],
)
def test_which_forecasts_are_related(hours, cycles, delay, newest, previous):
    found = related(np.array(hours) * HOUR.astype("m8[ns]"), cycles, delay)
    assert (found["newest"].before / HOUR, found["newest"].steps.iloc[0] / HOUR) == newest
    assert (found["previous"].before / HOUR if "previous" in found else None) == previous


def test_without_skill_it_is_as_good_as_the_climate_of_all_leads():
    rng, leads = np.random.default_rng(0), np.arange(1, 31)
    starts = np.array([f"{year}-01-01" for year in range(2001, 2021)], "M8[ns]")
    times, usual = np.add.outer(starts, leads * DAY).ravel(), 280 + rng.normal(0, 3, 8)
    places, named = {"station": list("abcdefgh")}, {"name": "t2m", "attrs": {"units": "K"}}
    truth = xr.DataArray(usual + rng.normal(0, 2, (len(times), 8)), {"time": times} | places, **named)
    labels = {"time": starts, "step": leads * DAY, "number": range(3)} | places
    forecast = xr.DataArray(usual + rng.normal(1, 2, (20, 30, 3, 8)), labels, **named)
    model = gc.Auto().fit(forecast[:10], truth[:300], checks=False)
    ideal = score(gc.Normal(0 * forecast[10:, :, 0].drop_vars("number") + usual, 2, name="t2m"), truth)
    assert score(model.predict(forecast[10:], truth, checks=False), truth) < 1.015 * ideal


def test_a_static_field_is_a_predictor():
    forecast, truth = record(440, stations=12)
    land = xr.DataArray(np.arange(12) % 2, forecast["station"].coords)
    past, known, future = split(forecast.assign(lsm=land), truth, 400)
    model = gc.Auto(predictors=["lsm", "t850"]).fit(past, known)
    assert "static lsm" in model.parameters["network_first"].attrs["inputs"]
    assert score(model.predict(future, truth), truth) < 1.1 * 1.15 / np.sqrt(np.pi)
    with pytest.raises(gc.GridcalError, match="no variable 'lsm'"):
        model.predict(future.drop_vars("lsm"))


def test_the_climate_is_a_least_squares_fit():
    rng, times = np.random.default_rng(0), np.datetime64("2000-01-01") + np.arange(20_000) * DAY
    waves = waves_at(times)
    truth = (280 + 8 * waves[1] + rng.normal(0, 2, len(times)))[:, None]
    totals = climate.sums(waves, truth - 1 + waves[2, :, None], truth)
    found = climate.Climate.of(totals, climate.Climate.of(totals))
    np.testing.assert_allclose(found.climate[0], np.linalg.lstsq(waves.T, truth)[0], atol=0.01)
    np.testing.assert_allclose(found.climate[1, :, 0], [1, 0, -1, 0, 0], atol=0.01)
    assert found.variability[0, 0] == pytest.approx(2, abs=0.03)


def test_the_loss_is_the_crps_of_a_censored_logistic():
    rng = np.random.default_rng(0)
    truth, location, scale = rng.normal(1, 2, 50).clip(0, 3), rng.normal(1, 2, 50), rng.uniform(0.2, 2, 50)
    expected = scoringrules.crps_clogistic(truth, location, scale, 0.0, 3.0, backend="numpy")
    np.testing.assert_allclose(crps(truth, location, scale, 0, 3), expected, atol=1e-9)
