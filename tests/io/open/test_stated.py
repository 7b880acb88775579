"""`units`, `interval` and `statistic`."""

import re

import numpy as np
import pytest

import gridcal as gc
from gridcal import GridcalError, GridcalWarning
from tests.cli.running import run
from tests.labelled import dates, forecast, hours, truth

WARMTH = forecast()
RAIN = WARMTH.rename(t2m="tp").drop_attrs()
BOTH = WARMTH.merge(RAIN)


def with_units(**units):
    return WARMTH.drop_vars("t2m").assign({n: WARMTH.t2m.assign_attrs(units=u) for n, u in units.items()})


def units_of(data, units):
    return [array.attrs["units"] for array in gc.open_forecast(data, units=units).values()]


def test_units_override_only_odd_ones_unless_the_side_is_named():
    assert units_of(with_units(a="m", b="Grad (absolut)"), {"a": "mm", "b": "K"}) == ["m", "K"]
    assert units_of(with_units(a="m", b="m"), {"forecast.a": "mm", "truth.b": "mm"}) == ["mm", "m"]
    assert units_of(with_units(a="K"), {"forecast": "degC"}) == ["degC"]
    assert units_of(with_units(a="", b="Code table 4"), "K") == ["K", "Code table 4"]
    assert units_of(with_units(a="odd", b="odder"), "K") == ["odd", "odder"]
    with pytest.warns(GridcalWarning, match="Took the units of the forecast's b, 'odd', as K"):
        assert units_of(with_units(a="m", b="odd"), "K") == ["m", "K"]
    with pytest.raises(GridcalError, match=r"units={'forecast\.a': 'K'}"):
        units_of(with_units(a="m", b="m"), {"forecast": "K"})


@pytest.mark.parametrize(
    ("interval", "expected"),
    [("6h", (6, 6)), ("total", (24, 48)), ("daily-total", (24, 24)), ({"truth": "1h", "tp": "2h"}, (2, 2))],
)
def test_an_interval_goes_to_the_amounts(interval, expected):
    found = gc.open_forecast(BOTH, interval=interval)
    np.testing.assert_array_equal(found.tp_interval, hours(*expected))
    assert (found.tp.attrs, found.t2m.attrs) == ({"cell_methods": "time: sum"}, {"units": "K"})
    assert "t2m_interval" not in found.coords
    assert not BOTH.tp.attrs


def test_a_statistic_says_what_a_name_does_not():
    found = gc.open_truth(truth(), interval="24h", statistic="maximum")
    assert found.t2m.attrs["cell_methods"] == "time: maximum"
    assert (found.t2m_interval == hours(24)).all()
    instants = WARMTH.assign(t2m=WARMTH.t2m.assign_attrs(GRIB_stepType="instant"))
    found = gc.open_forecast(instants, interval={"either": "24h"}, statistic={"either": "maximum"})
    assert "t2m_interval" not in found.coords


def test_what_a_source_states_holds_unless_the_side_is_named():
    daily = gc.open_forecast(RAIN, interval="24h")
    with pytest.warns(GridcalWarning, match=r"covers 24h, not total.*'forecast\.tp': 'total'"):
        np.testing.assert_array_equal(gc.open_forecast(daily, interval="total").tp_interval, hours(24, 24))
    with pytest.warns(GridcalWarning, match="is a sum, not a mean"):
        gc.open_forecast(daily, statistic="mean")
    found = gc.open_forecast(daily, interval={"forecast": "total"}, statistic={"forecast": "mean"})
    np.testing.assert_array_equal(found.tp_interval, hours(24, 48))
    assert found.tp.attrs["cell_methods"] == "time: mean"
    with pytest.warns(GridcalWarning, match="given for rain, but those without are tp"):
        gc.open_forecast(RAIN, interval={"rain": "1h"})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"interval": "0h"}, "no interval"),
        ({"interval": "daily"}, "daily-total"),
        ({"interval": 1}, "takes text"),
        ({"interval": "1h"}, "Say what t2m is"),
        ({"statistic": "maximum"}, "Say what time"),
        ({"statistic": "maximun"}, "Did you mean 'maximum'"),
        ({"interval": "total", "statistic": "sum"}, "has no leads"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(GridcalError, match=words):
        gc.open_truth(truth(), **settings)


def test_a_window_within_a_forecast_that_serves_as_the_truth(tmp_path):
    store = tmp_path / "a.zarr"
    gc.ingest(RAIN, store, kind="truth", member=1, lead="48h", window="24h", interval={"truth": "total"})
    np.testing.assert_array_equal(gc.open_truth(store).tp, RAIN.tp[:, 1, 1] - RAIN.tp[:, 0, 1])


RECIPE = """\
format = 1
forecast.ens = {files = "ens.nc", archive = "ens.zarr", interval = "total", window = "24h"}
truth = {files = "obs-*.nc", archive = "obs.zarr", window = "24h", interval = {tp = "6h"}, statistic = "maximum"}
fit = {model = "model.zarr", method = "raw", variable = "tp"}
apply = {output = "out.zarr"}
"""


def test_a_recipe_makes_windows_of_files_that_arrive_apart(tmp_path):
    observed = truth(time=dates(20, "2020-01-01T06", "6h"))
    observed = observed.assign(t2m=observed.t2m / 8 + 270, tp=observed.t2m.drop_attrs() * 0 + 9)
    RAIN.to_netcdf(tmp_path / "ens.nc")
    (tmp_path / "job.toml").write_text(RECIPE)
    for name, times in (("a", slice(10)), ("b", slice(10, None))):
        observed.isel(time=times).to_netcdf(tmp_path / f"obs-{name}.nc")
        assert "Error" not in run("run", tmp_path / "job.toml").err
    assert (gc.open_forecast(tmp_path / "ens.zarr").tp.isel(step=1) == 36).all()
    stored = gc.open_truth(tmp_path / "obs.zarr")
    assert (stored.tp == 36).all()
    np.testing.assert_array_equal(stored.t2m, observed.t2m[3:])
    (tmp_path / "job.toml").write_text(RECIPE.replace('"total"', '"totl"'))
    code, _, err = run("run", tmp_path / "job.toml")
    assert code == 2 and "no interval" in err


def test_totals_since_the_start_are_scored_over_the_truth_s_interval(tmp_path):
    totals = 0 * RAIN + RAIN.step / hours(24)[0]
    daily = gc.open_truth(0 * truth().rename(t2m="tp").drop_attrs() + 1, interval="24h")
    np.testing.assert_array_equal(gc.verify(gc.open_forecast(totals, interval="total"), daily).bias, [0, 0])
    totals.to_netcdf(tmp_path / "ens.nc")
    gc.ingest(daily, tmp_path / "obs.zarr", kind="truth")
    data = (tmp_path / "ens.nc", "--truth", tmp_path / "obs.zarr", "--interval", "total")
    code, out, err = run("verify", *data, "--leads", "48h", "--json")
    assert (code, err) == (0, "") and re.search(r'"bias": \[?\s*0\.0\b', out)
    code, _, err = run("fit", "raw", "--forecast", *data, "-o", tmp_path / "model.zarr")
    assert code == 2 and "covers 48h" in err and "--window" in err


def test_amounts_that_fall_are_no_totals():
    rng = np.random.default_rng(0)
    showers = RAIN.copy(data={"tp": rng.gamma(0.5, 4, RAIN.tp.shape)})
    with pytest.warns(GridcalWarning, match="tp often falls"):
        gc.open_forecast(showers, interval="total")
    totals = showers.copy(data={"tp": showers.tp.values.cumsum(1) - 0.01 * rng.random(RAIN.tp.shape)})
    gc.open_forecast(totals, interval="total")

    hourly = truth(time=dates(48, "2020-01-01T01", "h")).rename(t2m="tp")
    hourly = hourly.copy(data={"tp": rng.gamma(0.5, 4, hourly.tp.shape)}).drop_attrs()
    with pytest.warns(GridcalWarning, match="tp often falls"):
        gc.open_truth(hourly, interval="daily-total")
    daily = hourly.tp.values.reshape(2, 24, -1).cumsum(1).reshape(hourly.tp.shape)
    gc.open_truth(hourly.copy(data={"tp": daily}), interval="daily-total")
